"""Conversions between torch tensors and the NumPy views of them that Numba takes, and new rows."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchhgp.kernels.common.primitives_cpu import uint64
from torchhgp.kernels.level import Rows
from torchhgp.runtime.jit import inlined, kernel


def host(value: Any) -> Any:
    """The NumPy view of a tensor, or a named tuple with views in place of its tensors.

    Ids become unsigned, so that indexing needs no sign check. A tensor remembers its view: on small levels,
    making the views again took a tenth of the time.
    """
    if type(value) is not Tensor and isinstance(value, tuple):  # `isinstance` is slow on a tensor
        views = [getattr(each, "_view", None) for each in value]
        fields = [host(each) if view is None else view for each, view in zip(value, views)]
        return tuple.__new__(type(value), fields)
    view = getattr(value, "_view", None)
    return _new_view(value) if view is None else view


def _new_view(value: Any) -> Any:
    """A tensor that is not contiguous is copied. It does not remember the copy, which could go stale."""
    if not isinstance(value, Tensor):
        return value
    shares_memory = value.is_contiguous()
    array = value.numpy() if shares_memory else value.numpy().copy()
    view = array.view(np.uint32) if array.dtype == np.int32 else array
    if shares_memory:
        value.__dict__["_view"] = view
    return view


def tensor(array: np.ndarray) -> Tensor:
    """The reverse of `host`."""
    value = torch.from_numpy(array.view(np.int32) if array.dtype == np.uint32 else array)
    if array.dtype != np.int32 and array.flags.c_contiguous:
        value.__dict__["_view"] = array
    return value


def tensor_rows(rows: Rows[np.ndarray]) -> Rows[Tensor]:
    return Rows(tensor(rows.offsets), tensor(rows.ids), tensor(rows.shares))


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    """The CSR offsets of rows with these lengths."""
    offsets = np.empty(len(lengths) + 1, np.int64)
    _accumulate(lengths, offsets)
    return offsets


@kernel
@inlined
def _accumulate(lengths: np.ndarray, offsets: np.ndarray) -> None:
    """The running sum of `lengths`, from 0. This is several times as fast as `np.cumsum`."""
    offsets[0] = total = 0
    for index, length in enumerate(lengths):
        total += length
        offsets[uint64(index + 1)] = total


def blank_rows(offsets: np.ndarray, with_shares: bool) -> Rows[np.ndarray]:
    """Rows with these offsets, whose ids and shares are not initialised."""
    total = int(offsets[-1])
    return Rows(offsets, np.empty(total, np.uint32), np.empty(total if with_shares else 0, np.int64))
