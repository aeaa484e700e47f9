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

# The code of these is not read. The cache's key holds their versions instead.
_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}


def fingerprint(function: FunctionType) -> str:
    """The digest of `function` and of all the functions that it reaches."""
    digest = hashlib.sha256()
    reached = [function]
    for each in reached:  # the list grows meanwhile
        own_digest, callees = _summary(each)
        digest.update(own_digest)
        reached += [callee for callee in callees if callee not in reached]
    return digest.hexdigest()


def type_names(numba_type: Any) -> str:
    """A Numba type or a signature as text. Unlike `str`, it gives the fields of named tuples, in order."""
    tuple_class = getattr(numba_type, "instance_class", None)
    if tuple_class is None and not isinstance(numba_type, tuple) and not hasattr(numba_type, "types"):
        return str(numba_type)
    name = _class_name(tuple_class) if tuple_class else ""
    return f"{name}({', '.join(map(type_names, numba_type))})"


@functools.cache
def _summary(function: FunctionType) -> tuple[bytes, list[FunctionType]]:
    """A digest of the function's own code and constants, and the functions that it names."""
    codes = [function.__code__]
    for code in codes:  # the list grows by the nested functions
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    names = list(dict.fromkeys(name for code in codes for name in code.co_names))
    values: list[Any] = [function.__module__, function.__qualname__, function.__defaults__]
    values += [(code.co_code, code.co_names, code.co_varnames, code.co_consts) for code in codes]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    values += [function.__globals__.get(name) for name in names]
    modules = [each for each in values if isinstance(each, ModuleType) and _is_ours(each.__name__)]
    for module in modules:  # any of the names may be an attribute of one
        values += [vars(module).get(name) for name in names]
    callees: list[FunctionType] = []
    description = list(_describe(values, callees))
    return hashlib.sha256(repr(description).encode()).digest(), callees


def _describe(value: Any, callees: list[FunctionType]) -> Iterator[object]:
    """Describe `value` in terms that are the same in every process. Our functions in it go to `callees`."""
    function = getattr(value, "__wrapped__", value)  # Numba's dispatchers and intrinsics wrap a function
    if isinstance(function, FunctionType):
        yield function.__module__, function.__qualname__, sorted(getattr(value, "targetoptions", {}).items())
        if _is_ours(function.__globals__["__name__"]):
            callees.append(function)
    elif isinstance(value, tuple | list | dict):
        yield _class_name(type(value)), len(value)
        items = value.items() if isinstance(value, dict) else value
        for each in items:
            yield from _describe(each, callees)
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
