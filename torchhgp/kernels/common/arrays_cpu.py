"""Between torch tensors and the NumPy views of them that Numba takes."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchhgp.kernels.common.primitives_cpu import uint64
from torchhgp.kernels.level import Rows
from torchhgp.runtime.jit import inlined, kernel

NO_SHARES = np.empty(0, np.int64)


def host(value: Any) -> Any:
    """View a tensor, or those in a named tuple. Ids become unsigned: indexing then needs no sign check."""
    if type(value) is not Tensor and isinstance(value, tuple):  # torch's own `isinstance` is slow
        views = [getattr(each, "_view", None) for each in value]
        return tuple.__new__(
            type(value), [host(each) if view is None else view for each, view in zip(value, views)]
        )
    # A tensor remembers its view: on small levels, making them again took a tenth of the time.
    view = getattr(value, "_view", None)
    return _viewed(value) if view is None else view


def _viewed(value: Any) -> Any:
    if not isinstance(value, Tensor):
        return value
    is_own = value.is_contiguous()
    array = value.numpy() if is_own else value.numpy().copy()
    view = array.view(np.uint32) if array.dtype == np.int32 else array
    if is_own:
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
    offsets = np.empty(len(lengths) + 1, np.int64)
    _accumulate(lengths, offsets)
    return offsets


@kernel
@inlined
def _accumulate(lengths: np.ndarray, offsets: np.ndarray) -> None:
    """Several times as fast as `np.cumsum`."""
    offsets[0] = total = 0
    for index, length in enumerate(lengths):
        offsets[uint64(index + 1)] = total = total + length


def blank_rows(offsets: np.ndarray, with_shares: bool) -> Rows[np.ndarray]:
    total = int(offsets[-1])
    return Rows(offsets, np.empty(total, np.uint32), np.empty(total if with_shares else 0, np.int64))
