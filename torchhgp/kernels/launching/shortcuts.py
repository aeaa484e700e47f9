"""Shortcuts through Triton's interpreter, which spends most of its time on working out types.

An operation takes Triton's own way the first time that it meets operands of given types and shapes. Its
result shows what such operands yield, so from then on only the NumPy call is left to make.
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
    """Surround an interpreted launch. It changes Triton's modules, so only one thread may be inside."""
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
        return _holding(_scalar(None), np.array([value], np.int64))
    if isinstance(value, torch.Tensor) and not value.is_cuda:
        return _holding(_scalar(value.dtype), np.array([value.data_ptr()], np.uint64))
    if not isinstance(value, tuple):
        return value
    fields = type(value)(*map(as_argument, value))
    on_gpu = any(isinstance(each, torch.Tensor | tuple) for each in fields)  # for the interpreter to fetch
    return fields if on_gpu else SimpleNamespace(**fields._asdict())  # type: ignore[attr-defined]


@functools.cache
def _scalar(pointee: torch.dtype | None) -> tl.tensor:
    """An int64, or a pointer."""
    return triton_internals.interpreted_scalar(
        2**62 if pointee is None else torch.empty(0, dtype=pointee, device="cpu")
    )


def _holding(like: tl.tensor, data: np.ndarray) -> tl.tensor:
    """A tensor of the same type and shape, made without the checks of its constructor."""
    result = object.__new__(tl.tensor)
    result.__dict__ = like.__dict__.copy()
    result.handle = handle = object.__new__(type(like.handle))
    handle.data, handle.dtype, handle.attr = data, like.handle.dtype, {}
    return result


def _patch_with_shortcuts(patch_language: _Function, function: _Function) -> Any:
    scope = interpreter._LangPatchScope()
    for change in _changes(patch_language):
        scope.set_attr(*change)
    return scope


@functools.cache
def _changes(patch_language: _Function) -> list[tuple[object, str, object]]:
    """What the interpreter swaps in `triton.language` at a launch, with the shortcuts in place."""
    scope = patch_language(_remembering)
    try:
        members = {(owner, name): getattr(owner, name) for owner, name, _ in scope._changes}
    finally:
        scope.restore()
    for owner, table in ((tl.tensor, _OPERATORS), (tl, _FUNCTIONS)):
        for name, quick in table.items():
            members[owner, name] = _remembering(members[owner, name], quick)
    members[tl, "store"] = functools.partial(_store, members[tl, "store"])
    members[tl.tensor, "__index__"] = lambda number: number.handle.data.item()
    return [(*place, member) for place, member in members.items()]


def _remembering(slow: _Function, quick: _Function) -> _Function:
    """`quick` takes an earlier result, and the operands with arrays in place of tensors."""
    earlier: dict[tuple, tl.tensor] = {}
    tensor, constexpr = tl.tensor, tl.constexpr

    def operation(*operands: Any, **options: Any) -> tl.tensor:
        if options and options.keys() != {"keep_dims"}:
            return slow(*operands, **options)
        kinds, values = [*options.values()], []
        for each in operands:
            value = each.value if type(each) is constexpr else each
            if type(value) is tensor:
                kinds.append(value.type.name)
                values.append(value.handle.data)
            else:
                kinds.append(value if type(value) is int else repr(value))
                values.append(value)
        like = earlier.get(key := tuple(kinds))
        if like is None:
            return earlier.setdefault(key, slow(*operands, **options))
        return _holding(like, quick(like.handle, *values))

    return operation


def _arithmetic(function: np.ufunc) -> _Function:
    return lambda like, *values: function(*values, dtype=like.data.dtype, casting="unsafe")


def _comparison(function: np.ufunc) -> _Function:
    return lambda like, one, other: function(one, other)


def _sum(function: np.ufunc) -> _Function:
    """A pointer, which must come first, moves by whole elements."""

    def quick(like: Any, one: Any, other: Any) -> np.ndarray:
        if type(like.dtype) is tl.pointer_type:
            other = np.multiply(other, max(like.dtype.element_ty.primitive_bitwidth // 8, 1), dtype=np.int64)
        return function(one, other, dtype=like.data.dtype, casting="unsafe")

    return quick


def _spread(values: Any, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    if type(values) is np.ndarray and values.shape == shape and values.dtype == dtype:
        return values
    out = np.empty(shape, dtype)
    out[...] = values
    return out


def _load(like: Any, pointers: np.ndarray, mask: Any = True, other: Any = 0) -> np.ndarray:
    shape, dtype = like.data.shape, like.data.dtype
    operands = _spread(pointers, shape, np.uint64), _spread(mask, shape, bool), _spread(other, shape, dtype)
    return interpreter._interpreter.load(*operands, dtype)


def _store(slow: _Function, *operands: Any, **options: Any) -> None:
    """It has no result to learn from, and needs none."""
    if options or [*map(type, operands)] != [tl.tensor] * 3:
        slow(*operands, **options)
        return
    pointers, values, mask = operands
    places, dtype = pointers.handle.data, _numpy_type(pointers.dtype.element_ty.name)
    data = _spread(values.handle.data, places.shape, dtype)
    interpreter._interpreter.store(places, data, _spread(mask.handle.data, places.shape, bool))


@functools.cache
def _numpy_type(name: str) -> np.dtype:
    return interpreter._get_np_dtype(tl.dtype(name))


def _reduce(like: Any, values: np.ndarray, axis: int | None, combine: object) -> np.ndarray:
    function = _REDUCTIONS[id(combine)]
    return function.reduce(values, axis, like.data.dtype, keepdims=True).reshape(like.data.shape)


_REDUCTIONS = {id(triton_internals.maximum): np.maximum, id(triton_internals.add): np.add}
_OPERATORS: dict[str, _Function] = {
    "__add__": _sum(np.add),
    "__radd__": _sum(np.add),
    "__sub__": _sum(np.subtract),
    "__rsub__": lambda like, one, other: np.subtract(other, one, dtype=like.data.dtype, casting="unsafe"),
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
    "__getitem__": lambda like, values, index: values.reshape(like.data.shape),
    "to": lambda like, values, dtype: values.astype(like.data.dtype),
}
_FUNCTIONS: dict[str, _Function] = {
    "arange": lambda like, start, stop: like.data,
    "full": lambda like, shape, value, dtype: np.full_like(like.data, value),
    "load": _load,
    "maximum": _arithmetic(np.maximum),
    "minimum": _arithmetic(np.minimum),
    "reduce": _reduce,
    "where": lambda like, flags, one, other: np.asarray(np.where(flags, one, other), like.data.dtype),
}
