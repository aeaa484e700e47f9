"""Check the arrays that users pass, and copy them into the types that bundles use.

In every function, `name` is what error messages call the array.
"""

import operator
from typing import Any

import numpy as np
import torch

from torchhgp.errors import InputError
from torchhgp.graph.bundles import MAX_NODES, MAX_TOTAL_SIZE, MAX_TOTAL_WEIGHT, require_room


def device_of(*values: Any) -> torch.device:
    """The device of the first tensor among `values`, or the CPU."""
    return next((each.device for each in values if isinstance(each, torch.Tensor)), torch.device("cpu"))


def first_true(mask: np.ndarray) -> int | None:
    """The flat position of the first true value, or None if there is none."""
    return int(mask.argmax()) if mask.any() else None


def numbers(values: Any, name: str) -> np.ndarray:
    """`values` as real numbers on the host, in any shape. It may be a view: read it only."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Fill them first, with {name}.filled(0).")
    try:
        array = _on_host(values)
        if array.dtype == object:
            array = _on_host(array.tolist())
        if array.dtype == object and all(isinstance(each, int | float) for each in array.flat):
            array = array.astype(np.float64)  # It holds integers past 64 bits.
    except (TypeError, ValueError, RuntimeError, OverflowError) as error:
        raise InputError(f"{name} is not a regular array of numbers ({error}).") from None
    if array.dtype.kind not in "biuf":
        found = "text" if array.dtype.kind in "US" else f"{array.dtype} values"
        raise InputError(f"{name} must hold real numbers, but this {type(values).__name__} holds {found}.")
    return array


def node_ids(values: Any, name: str) -> np.ndarray:
    """A new one-dimensional int32 array of ids. `count_nodes` checks them against the number of nodes."""
    array = numbers(values, name)
    if array.ndim > 1:
        raise InputError(f"{name} must be one-dimensional, but its shape is {array.shape}. Flatten it.")
    array = array.reshape(-1)
    if isinstance(values, torch.Tensor) and values.dtype == torch.bfloat16:
        _refuse(array >= 256, array, name, "bfloat16 rounds numbers this large: pass integers.")
    if array.dtype == np.bool_ and array.size:
        raise InputError(f"{name} holds booleans, not node ids. For a mask, pass its nonzero() positions.")
    return _checked_whole(array, name, "Node ids", MAX_NODES - 1).astype(np.int32)


def count_nodes(ids: dict[str, np.ndarray], num_nodes: Any = None, **per_node: np.ndarray | None) -> int:
    """The number of nodes, which all `ids` must be below. Their keys name them in messages.

    It is `num_nodes`, or else the length of an array with a value `per_node`, or else what the ids need.
    """
    largest_ids = {name: int(each.max(initial=-1)) for name, each in ids.items()}
    origin = "num_nodes is"
    for name, values in per_node.items():
        if num_nodes is None and values is not None and values.ndim == 1:
            num_nodes = len(values)
            origin = f"the length of {name} is"
    count = max(largest_ids.values()) + 1 if num_nodes is None else _checked_num_nodes(num_nodes)
    for name, largest in largest_ids.items():
        if largest >= count:
            raise InputError(
                f"{name} include node {largest:,}, but {origin} {count:,}. Node ids count from 0, "
                f"so that takes {largest + 1:,} nodes."
            )
    require_room("The graph", count)
    return count


def weights(values: Any, name: str, count: int, owner: str) -> np.ndarray:
    """A new float64 array with a finite weight, zero or more, for each of `count` owners.

    `owner` is what messages call one of them, such as "edge". If `values` is None, all weights are 1.
    """
    array = _one_each(values, name, count, owner).astype(np.float64)
    _refuse(~(np.isfinite(array) & (array >= 0)), array, name, "They must be finite, and zero or more.")
    with np.errstate(over="ignore"):
        if array.sum() > MAX_TOTAL_WEIGHT:
            raise InputError(f"{name} add up to more than {MAX_TOTAL_WEIGHT:g}. Scale them down.")
    return array + 0.0  # This turns −0.0 into 0.0.


def node_sizes(values: Any, count: int) -> np.ndarray:
    """A new int64 array with a size, zero or more, for each of `count` nodes."""
    array = _one_each(values, "node_sizes", count, "node")
    array = _checked_whole(array, "node_sizes", "Sizes", MAX_TOTAL_SIZE)
    if array.sum(dtype=np.float64) > MAX_TOTAL_SIZE:
        raise InputError(f"node_sizes add up to more than {MAX_TOTAL_SIZE:,}. Scale them down.")
    return array.astype(np.int64)


def _on_host(values: Any) -> np.ndarray:
    if isinstance(values, torch.Tensor):
        tensor = values.detach().to_dense().cpu()
        if tensor.is_quantized:
            tensor = tensor.dequantize()
        if tensor.is_floating_point() and tensor.dtype not in (torch.float16, torch.float32, torch.float64):
            tensor = tensor.float()  # NumPy has no bfloat16.
        return tensor.numpy(force=True)
    if hasattr(values, "__next__"):
        values = list(values)
    if isinstance(values, list | tuple) and values and isinstance(values[0], torch.Tensor):
        values = [_on_host(each) for each in values]
    return np.asarray(values)


def _checked_num_nodes(value: Any) -> int:
    try:
        count = operator.index(value)
    except TypeError:
        count = int(value) if isinstance(value, float) and value.is_integer() else -1
    if count < 0 or isinstance(value, bool):
        raise InputError(f"num_nodes must be a whole number, zero or more, but it is {value!r}.")
    return count


def _one_each(values: Any, name: str, count: int, owner: str) -> np.ndarray:
    """A read-only array of `count` numbers, from as many `values`, from one, or from None for ones."""
    array = numbers(1 if values is None else values, name)
    if array.ndim and array.shape != (count,):
        found = f"has {len(array):,} values" if array.ndim == 1 else f"has the shape {array.shape}"
        raise InputError(
            f"{name} {found}, but there are {count:,} {owner}s. Give one number for each {owner}, "
            "or one for all."
        )
    return np.broadcast_to(array, count)


def _checked_whole(array: np.ndarray, name: str, noun: str, most: int) -> np.ndarray:
    """`array`, if it holds whole numbers from 0 to `most` that its type cannot have rounded."""
    rule = f"{noun} are whole numbers from 0 to {most:,}."
    if array.dtype.kind == "f":
        first_rounded = 2.0 ** (np.finfo(array.dtype).nmant + 1)
        advice = f"{array.dtype} rounds numbers this large: pass integers."
        array = array.astype(np.float64)
        _refuse(~((array >= 0) & (array <= most) & (array == np.floor(array))), array, name, rule)
        _refuse(array >= first_rounded, array, name, advice)
    elif array.size and (int(array.min()) < 0 or int(array.max()) > most):
        _refuse((array < 0) | (array.astype(np.float64) > most), array, name, rule)
    return array


def _refuse(wrong: np.ndarray, array: np.ndarray, name: str, rule: str) -> None:
    if (at := first_true(wrong)) is not None:
        raise InputError(f"{name}[{at}] is {array[at]}. {rule}")
