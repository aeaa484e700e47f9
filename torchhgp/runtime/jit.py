"""The decorators for Numba code: compiled on first use, cached on disk, free of the GIL."""

import functools
import hashlib
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, TypeVar

import numba.extending
from numba.core.caching import FunctionCache, NullCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's own annotations describe neither its rarer options nor calls from compiled code.
_numba: Any = numba
intrinsic: Any = numba.extending.intrinsic
BOUNDSCHECK = bool(_numba.config.BOUNDSCHECK)

_INTERNAL = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

COMPILING = "Compiling CPU kernels. This happens once: later runs load them from the cache."
COMPILING_UNCACHED = (
    "Compiling CPU kernels. No cache folder is writable, so every run does this: "
    "set NUMBA_CACHE_DIR to a folder that is."
)


def kernel(function: Function, cached_as: Any = None) -> Function:
    """Compile a function that Python calls. It writes into arguments and returns at most one number.

    Ctrl-C in a kernel that returns a tuple would surface as a `SystemError`.
    A wrapper is cached under the name and the sources of the function `cached_as` that it wraps.
    """
    compiled = _numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    try:
        compiled._cache = _Cache(cached_as or function, function)
    except RuntimeError:  # Numba found no writable folder
        compiled._cache = _NoCache()
    return compiled


def inlined(function: Function) -> Function:
    """Compile a helper that only other compiled code calls. It may not allocate arrays.

    Without Numba's reference counts, passing arrays costs nothing and threads share no counter.
    So it may return arrays only to other `inlined` code: any other caller would release them.
    """
    return _numba.njit(forceinline=True, _nrt=False, **_INTERNAL)(function)


def allocating(function: Function) -> Function:
    """Compile a helper that only other compiled code calls, and that makes arrays."""
    return _numba.njit(**_INTERNAL)(function)


class _Cache(FunctionCache):
    """Numba's cache, keyed also by the files of the helpers that a kernel calls, which it overlooks."""

    def __init__(self, function: Any, wrapper: Any) -> None:
        super().__init__(function)
        self._wrapper = wrapper

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        digests = sorted(map(_digest, _modules_used(self._py_func) | _modules_used(self._wrapper)))
        return (*super()._index_key(signature, codegen), *digests, BOUNDSCHECK)

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = super().load_overload(signature, context)
        if found is None:
            _announce(COMPILING)
        return found


class _NoCache(NullCache):
    def load_overload(self, signature: Any, context: Any) -> None:
        _announce(COMPILING_UNCACHED)


@functools.cache
def _announce(message: str) -> None:
    logging.getLogger("torchhgp").info(message)


def _modules_used(function: FunctionType) -> set[str]:
    modules, codes = {function.__globals__["__name__"]}, [function.__code__]
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
        values += [function.__globals__.get(name) for name in code.co_names]
    for value in values:
        callee = getattr(value, "py_func", None) or getattr(value, "_defn", None)
        if isinstance(callee, FunctionType) and callee is not function:
            modules |= _modules_used(callee)
    return modules


@functools.cache
def _digest(module: str) -> str:
    return hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes()).hexdigest()
