"""The decorators for Numba code, which is compiled on first use, cached on disk, and releases the GIL."""

import functools
import hashlib
import logging
import re
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import llvmlite
import numba.extending
import numpy as np

from torchhgp.runtime import cache, numba_internals, progress, workers
from torchhgp.runtime.fingerprint import fingerprint, type_names
from torchhgp.runtime.numba_internals import compiler_options, ignore_constants, known_options
from torchhgp.runtime.numba_room import require_room

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's own annotations describe neither its rarer options nor calls from compiled code.
_numba: Any = numba
intrinsic: Any = numba.extending.intrinsic
BOUNDSCHECK = bool(_numba.config.BOUNDSCHECK)

_COMMON = {"error_model": "numpy", **known_options(no_cfunc_wrapper=True, no_rewrites=True, _nrt=True)}
_KERNEL = {**_COMMON, "nogil": True, **compiler_options(is_kernel=True)}
_HELPER = {**_COMMON, **known_options(no_cpython_wrapper=True), **compiler_options(is_kernel=False)}
_NO_REFERENCE_COUNTS = known_options(_nrt=False)
_INLINED = {**_HELPER, **_NO_REFERENCE_COUNTS, **known_options(forceinline=True)}
_VERSIONS = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__

MISSES_FOR_WORKERS = 3  # compiling a rare kernel or two takes less time than starting a worker process

COMPILING = "Compiling CPU kernels. This happens once: later runs load them from the cache."
COMPILING_UNCACHED = (
    "Compiling CPU kernels. No cache folder is writable, so every run does this: "
    "set NUMBA_CACHE_DIR to a folder that is."
)
CANNOT_CACHE = (
    f"With Numba {numba.__version__}, kernels cannot be cached, so every run compiles them. "
    f'Install a release that works: pip install "{numba_internals.WORKING_VERSIONS}".'
)

_missed: list[str] = []  # the keys of the kernels that this process did not find in the cache
_kernels: list[Any] = []  # the dispatchers of all that are defined


def loaded_kernels() -> int:
    """How many kernels are ready in this process. Each counts once for each set of argument types."""
    return sum(len(getattr(each, "signatures", ())) for each in _kernels)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It writes into arguments and returns at most one number.

    If it returned a tuple, Ctrl-C during it would surface as a `SystemError`.
    It may allocate arrays, unless it is `inlined` too, which makes it quicker to compile and to call.
    """
    body = getattr(function, "py_func", function)
    is_inlined = body is not function
    options = _KERNEL | _NO_REFERENCE_COUNTS if is_inlined else _KERNEL
    compiled = _numba.njit(**options)(body)
    is_cached = numba_internals.attach_cache(compiled, _KernelCache(compiled))
    if not is_cached and not _numba.config.DISABLE_JIT:
        _log_once(CANNOT_CACHE, logging.WARNING)
    _kernels.append(compiled)
    return compiled


def inlined(function: Function) -> Function:
    """Compile a helper that only other compiled code calls. It may not allocate arrays.

    It keeps no reference counts, so passing arrays costs nothing and threads share no counter. For the same
    reason it may return arrays only to other `inlined` code: any other caller would release them.
    """
    return ignore_constants(_numba.njit(**_INLINED)(function))


def allocating(function: Function) -> Function:
    """Compile a helper that only other compiled code calls, and that may allocate arrays."""
    return ignore_constants(_numba.njit(**_HELPER)(function))


def by_class(helpers: dict[type, Callable[..., Any]]) -> Callable[..., Any]:
    """A helper that calls `helpers[type(first argument)]`. Only the chosen one is compiled."""

    def choose(typing: Any, *arguments: Any) -> Any:
        helper = typing.resolve_value_type(helpers[arguments[0].instance_class])
        call = helper.get_call_type(typing, arguments, {})

        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = [builder.extract_value(packed[0], at) for at in range(len(arguments))]
            return context.get_function(helper, call)(builder, values)

        return call.return_type(numba.types.StarArgTuple(arguments)), generate

    return intrinsic(choose)


class _KernelCache:
    """The cache of one kernel, with the two methods that Numba calls before and after it compiles.

    It replaces Numba's own cache, which overlooks changes in other source files and trusts damaged files.
    """

    cache_path = None  # Numba's statistics ask for it

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._name = re.sub(r"\W", "_", dispatcher.__name__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        key = self._key(signature)
        stored = cache.read(self._name, key) or _from_worker(self._name, key)
        require_room(context, compiling=stored is None)
        return None if stored is None else numba_internals.deserialised(context, stored)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        key = self._key(signature)
        if contents := numba_internals.serialised(compiled):
            cache.write(self._name, key, contents)
        workers.mark_done(key)
        _show_progress()

    def _key(self, signature: Any) -> str:
        machine = numba_internals.processor_of(self._dispatcher)
        settings = _VERSIONS, machine, BOUNDSCHECK, int(_numba.config.OPT), self._dispatcher.targetoptions
        description = fingerprint(self._dispatcher.py_func), type_names(signature), settings
        return hashlib.sha256(repr(description).encode()).hexdigest()[:32]


def _from_worker(name: str, key: str) -> bytes | None:
    """Wait for a missing kernel if another process has claimed it. None means: compile it here."""
    _log_once(COMPILING if cache.writable_folder() else COMPILING_UNCACHED)
    _missed.append(key)
    if len(_missed) >= MISSES_FOR_WORKERS:
        workers.start()
    _show_progress()
    if workers.claim(key):
        return None
    workers.wait_until_done(key, on_poll=_show_progress)
    return cache.read(name, key)


def _show_progress() -> None:
    done = max(len(_missed) - 1, workers.kernels_done())
    total = max(workers.kernels_expected(), done + 1)
    progress.show_inner_bar("compiling", done, total, "kernel")


@functools.cache
def _log_once(message: str, level: int = logging.INFO) -> None:
    logging.getLogger("torchhgp").log(level, message)
