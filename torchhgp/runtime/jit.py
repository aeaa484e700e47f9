"""The decorators for Numba code: compiled on first use, cached on disk, free of the GIL."""

import functools
import hashlib
import logging
import pickle
import re
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import llvmlite
import numba.extending
import numpy as np

from torchhgp.runtime import cache, numba_internals
from torchhgp.runtime.fingerprint import fingerprint, type_names
from torchhgp.runtime.numba_internals import known_options

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's own annotations describe neither its rarer options nor calls from compiled code.
_numba: Any = numba
intrinsic: Any = numba.extending.intrinsic
BOUNDSCHECK = bool(_numba.config.BOUNDSCHECK)

_KERNEL = {"nogil": True, "error_model": "numpy", **known_options(no_cfunc_wrapper=True)}
_HELPER = {"error_model": "numpy", **known_options(no_cpython_wrapper=True, no_cfunc_wrapper=True)}
_INLINED = {**_HELPER, **known_options(forceinline=True, _nrt=False)}
_TOOLS = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__

COMPILING = "Compiling CPU kernels. This happens once: later runs load them from the cache."
COMPILING_UNCACHED = (
    "Compiling CPU kernels. No cache folder is writable, so every run does this: "
    "set NUMBA_CACHE_DIR to a folder that is."
)
CANNOT_CACHE = (
    f"With Numba {numba.__version__}, kernels cannot be cached, so every run compiles them. "
    f'Install a release that works: pip install "{numba_internals.WORKING_VERSIONS}".'
)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It writes into arguments and returns at most one number.

    Ctrl-C in a kernel that returns a tuple would surface as a `SystemError`.
    """
    compiled = _numba.njit(**_KERNEL)(function)
    if not numba_internals.attach_cache(compiled, _Cache(compiled)) and not _numba.config.DISABLE_JIT:
        _announce(CANNOT_CACHE, logging.WARNING)
    return compiled


def inlined(function: Function) -> Function:
    """Compile a helper that only other compiled code calls. It may not allocate arrays.

    Without Numba's reference counts, passing arrays costs nothing and threads share no counter.
    So it may return arrays only to other `inlined` code: any other caller would release them.
    """
    return _numba.njit(**_INLINED)(function)


def allocating(function: Function) -> Function:
    """Compile a helper that only other compiled code calls, and that makes arrays."""
    return _numba.njit(**_HELPER)(function)


class _Cache:
    """In place of Numba's cache, which overlooks helpers and constants in other files, and trusts its own."""

    cache_path = None  # Numba's statistics ask for it

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._name = re.sub(r"\W", "_", dispatcher.__name__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        stored = cache.read(self._name, self._key(signature))
        if stored is None:
            return _announce(COMPILING if cache.is_writable() else COMPILING_UNCACHED)
        return numba_internals.rebuilt(context, pickle.loads(stored))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if contents := numba_internals.serialised(compiled):
            cache.write(self._name, self._key(signature), contents)

    def _key(self, signature: Any) -> str:
        machine = numba_internals.processor_of(self._dispatcher)
        settings = _TOOLS, machine, BOUNDSCHECK, int(_numba.config.OPT), self._dispatcher.targetoptions
        words = fingerprint(self._dispatcher.py_func), type_names(signature), settings
        return hashlib.sha256(repr(words).encode()).hexdigest()[:32]


@functools.cache
def _announce(message: str, level: int = logging.INFO) -> None:
    logging.getLogger("torchhgp").log(level, message)
