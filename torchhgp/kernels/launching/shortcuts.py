"""Shortcuts through Triton's interpreter, which spends most of its time on working out types.

The first time that an operation meets operands of given types and shapes, Triton's *original* function runs.
That `earlier` result has the type and shape of every later one, so from then on a *shortcut* makes only the
NumPy call. A shortcut takes the earlier result's handle, and the operands with arrays in place of tensors.
The tests run every kernel both with and without these.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
import triton.language as tl

from torchhgp.kernels.launching import triton_internals

_Function = Callable[..., Any]
interpreter = triton_internals.interpreter_with_hooks()


@contextlib.contextmanager
def shortcuts() -> Iterator[None]:
    """Take the shortcuts in an interpreted launch. This changes Triton's modules for every thread."""
    if interpreter is None:
        yield
        return
    patch_language = interpreter._patch_lang
    interpreter._patch_lang = functools.partial(_patch_with_shortcuts, patch_language)
    try:
        yield
    finally:
        interpreter._patch_lang = patch_language


def as_argument(value: Any) -> Any:
    """An operand as the interpreter holds it. Left to itself, it would take a small number for an int32."""
    if isinstance(value, int):
        return _tensor_like(_scalar(None), np.array([value], np.int64))
    if isinstance(value, torch.Tensor) and not value.is_cuda:
        return _tensor_like(_scalar(value.dtype), np.array([value.data_ptr()], np.uint64))
    if not isinstance(value, tuple):
        return value
    fields = type(value)(*map(as_argument, value))
    if any(isinstance(each, torch.Tensor | tuple) for each in fields):
        return fields  # it holds CUDA tensors, which the interpreter must find to copy them to the host
    return SimpleNamespace(**fields._asdict())  # type: ignore[attr-defined]


@functools.cache
def _scalar(pointee: torch.dtype | None) -> tl.tensor:
    """A scalar of the interpreter's: a pointer to `pointee`, or for None an int64."""
    sample = 2**62 if pointee is None else torch.empty(0, dtype=pointee, device="cpu")
    return triton_internals.interpreted_scalar(sample)


def _tensor_like(earlier: tl.tensor, data: np.ndarray) -> tl.tensor:
    """A tensor of the type and shape of `earlier` that holds `data`. It skips the constructor's checks."""
    result = object.__new__(tl.tensor)
    result.__dict__ = earlier.__dict__.copy()
    handle = object.__new__(type(earlier.handle))
    handle.data = data
    handle.dtype = earlier.handle.dtype
    handle.attr = {}
    result.handle = handle
    return result


def _patch_with_shortcuts(patch_language: _Function, function: _Function) -> Any:
    """Stands in for the interpreter's `_patch_lang`. Returns the scope that undoes the changes."""
    scope = interpreter._LangPatchScope()
    for change in _changes(patch_language):
        scope.set_attr(*change)
    return scope


@functools.cache
def _changes(patch_language: _Function) -> list[tuple[object, str, object]]:
    """The (owner, name, new value) of all that a launch replaces in `triton.language`, shortcuts included."""
    scope = patch_language(as_argument)  # any function will do whose module imports `tl`
    try:
        members = {(owner, name): getattr(owner, name) for owner, name, _ in scope._changes}
    finally:
        scope.restore()
    for owner, table in ((tl.tensor, _OPERATORS), (tl, _FUNCTIONS)):
        for name, shortcut in table.items():
            members[owner, name] = _with_shortcut(members[owner, name], shortcut)
    members[tl, "store"] = functools.partial(_store, members[tl, "store"])
    members[tl.tensor, "__index__"] = lambda number: number.handle.data.item()
    return [(*place, member) for place, member in members.items()]


def _with_shortcut(original: _Function, shortcut: _Function) -> _Function:
    """An operation that calls `original` for operands of a new kind, and `shortcut` for a known kind."""
    first_results: dict[tuple, tl.tensor] = {}
    tensor, constexpr = tl.tensor, tl.constexpr  # local names are quicker to look up

    def operation(*operands: Any, **options: Any) -> tl.tensor:
        if options and options.keys() != {"keep_dims"}:
            return original(*operands, **options)
        kinds = [*options.values()]
        values = []
        for each in operands:
            value = each.value if type(each) is constexpr else each
            if type(value) is tensor:
                kinds.append(value.type.name)
                values.append(value.handle.data)
            else:
                kinds.append(value if type(value) is int else repr(value))
                values.append(value)
        key = tuple(kinds)
        earlier = first_results.get(key)
        if earlier is None:
            return first_results.setdefault(key, original(*operands, **options))
        return _tensor_like(earlier, shortcut(earlier.handle, *values))

    return operation


def _arithmetic(function: np.ufunc) -> _Function:
    return lambda earlier, *values: function(*values, dtype=earlier.data.dtype, casting="unsafe")


def _comparison(function: np.ufunc) -> _Function:
    return lambda earlier, one, other: function(one, other)


def _pointer_arithmetic(function: np.ufunc) -> _Function:
    """Addition or subtraction. If the first operand is a pointer, the second counts whole elements."""

    def shortcut(earlier: Any, one: Any, other: Any) -> np.ndarray:
        if type(earlier.dtype) is tl.pointer_type:
            element_bytes = max(earlier.dtype.element_ty.primitive_bitwidth // 8, 1)
            other = np.multiply(other, element_bytes, dtype=np.int64)
        return function(one, other, dtype=earlier.data.dtype, casting="unsafe")

    return shortcut


def _subtract_from(earlier: Any, one: Any, other: Any) -> np.ndarray:
    return np.subtract(other, one, dtype=earlier.data.dtype, casting="unsafe")


def _broadcast(values: Any, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    if type(values) is np.ndarray and values.shape == shape and values.dtype == dtype:
        return values
    out = np.empty(shape, dtype)
    out[...] = values
    return out


def _load(earlier: Any, pointers: np.ndarray, mask: Any = True, other: Any = 0) -> np.ndarray:
    shape, dtype = earlier.data.shape, earlier.data.dtype
    addresses = _broadcast(pointers, shape, np.uint64)
    defaults = _broadcast(other, shape, dtype)
    return interpreter._interpreter.load(addresses, _broadcast(mask, shape, bool), defaults, dtype)


def _store(original: _Function, *operands: Any, **options: Any) -> None:
    """The shortcut of `tl.store(pointers, values, mask)`. It takes its types from the pointers."""
    if options or [*map(type, operands)] != [tl.tensor] * 3:
        original(*operands, **options)
        return
    pointers, values, mask = operands
    addresses = pointers.handle.data
    data = _broadcast(values.handle.data, addresses.shape, _numpy_type(pointers.dtype.element_ty.name))
    interpreter._interpreter.store(addresses, data, _broadcast(mask.handle.data, addresses.shape, bool))


@functools.cache
def _numpy_type(name: str) -> np.dtype:
    return interpreter._get_np_dtype(tl.dtype(name))


def _reduce(earlier: Any, values: np.ndarray, axis: int | None, combine: object) -> np.ndarray:
    function = _REDUCTIONS[id(combine)]
    return function.reduce(values, axis, earlier.data.dtype, keepdims=True).reshape(earlier.data.shape)


_REDUCTIONS = {id(triton_internals.maximum): np.maximum, id(triton_internals.add): np.add}
_OPERATORS: dict[str, _Function] = {
    "__add__": _pointer_arithmetic(np.add),
    "__radd__": _pointer_arithmetic(np.add),
    "__sub__": _pointer_arithmetic(np.subtract),
    "__rsub__": _subtract_from,
    "__mul__": _arithmetic(np.multiply),
    "__rmul__": _arithmetic(np.multiply),
    "__mod__": _arithmetic(np.fmod),
    "__and__": _arithmetic(np.bitwise_and),
    "__or__": _arithmetic(np.bitwise_or),
    "__xor__": _arithmetic(np.bitwise_xor),
    "__invert__": _arithmetic(np.invert),
    "__lshift__": _arithmetic(np.left_shift),
    "__rshift__": _arithmetic(np.right_shift),
    "__eq__": _comparison(np.equal),
    "__ne__": _comparison(np.not_equal),
    "__lt__": _comparison(np.less),
    "__le__": _comparison(np.less_equal),
    "__gt__": _comparison(np.greater),
    "__ge__": _comparison(np.greater_equal),
    "__getitem__": lambda earlier, values, index: values.reshape(earlier.data.shape),
    "to": lambda earlier, values, dtype: values.astype(earlier.data.dtype),
}
_FUNCTIONS: dict[str, _Function] = {
    "arange": lambda earlier, start, stop: earlier.data,
    "full": lambda earlier, shape, value, dtype: np.full_like(earlier.data, value),
    "load": _load,
    "maximum": _arithmetic(np.maximum),
    "minimum": _arithmetic(np.minimum),
    "reduce": _reduce,
    "where": lambda earlier, flags, one, other: np.asarray(np.where(flags, one, other), earlier.data.dtype),
}
