"""A digest of all that a kernel's machine code depends on: its helpers and constants, from whatever file.

Paths, dates, comments and line numbers do not count, so a cache stays valid in a copy of the package.
"""

import functools
import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}  # their versions stand for them


def fingerprint(function: FunctionType) -> str:
    digest, reached = hashlib.sha256(), [function]
    for each in reached:
        words, callees = _summary(each)
        digest.update(words)
        reached += [callee for callee in callees if callee not in reached]
    return digest.hexdigest()


def type_names(numba_type: Any) -> str:
    """A Numba type in words. Its own name leaves out the fields of a named tuple, and so their order."""
    kind = getattr(numba_type, "instance_class", None)
    if kind is None and not isinstance(numba_type, tuple) and not hasattr(numba_type, "types"):
        return str(numba_type)
    return f"{_class_name(kind) if kind else ''}({', '.join(map(type_names, numba_type))})"


@functools.cache
def _summary(function: FunctionType) -> tuple[bytes, list[FunctionType]]:
    """A digest of the function's own code and constants, and the functions that it names."""
    codes = [function.__code__]
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    names = list(dict.fromkeys(name for code in codes for name in code.co_names))
    values: list[Any] = [function.__module__, function.__qualname__, function.__defaults__]
    values += [(code.co_code, code.co_names, code.co_varnames, code.co_consts) for code in codes]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    values += [function.__globals__.get(name) for name in names]
    for module in [each for each in values if isinstance(each, ModuleType) and _is_ours(each.__name__)]:
        values += [vars(module).get(name) for name in names]
    callees: list[FunctionType] = []
    return hashlib.sha256(repr(list(_words(values, callees))).encode()).digest(), callees


def _words(value: Any, callees: list[FunctionType]) -> Iterator[object]:
    function = getattr(value, "__wrapped__", value)  # of a dispatcher or an intrinsic
    if isinstance(function, FunctionType):
        yield function.__module__, function.__qualname__, sorted(getattr(value, "targetoptions", {}).items())
        callees += [function] * _is_ours(function.__globals__["__name__"])
    elif isinstance(value, tuple | list | dict):
        yield _class_name(type(value)), len(value)
        for each in value.items() if isinstance(value, dict) else value:
            yield from _words(each, callees)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, type):
        yield _class_name(value)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif not isinstance(value, CodeType):
        yield type(value).__name__, str(value)


def _class_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}{getattr(kind, '_fields', '')}"


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] not in _LIBRARIES
