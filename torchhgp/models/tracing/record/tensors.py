"""Find the tensors in a nested value, and read a tensor's values as spikes."""

from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor


def tensors_in(value: Any) -> Iterator[Tensor]:
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, list | tuple):
        for each in value:
            yield from tensors_in(each)
    elif isinstance(value, Mapping):
        yield from tensors_in(list(value.values()))
    elif is_dataclass(value) or type(value) is SimpleNamespace:
        names = getattr(value, "__slots__", None) or vars(value)
        yield from tensors_in([getattr(value, name) for name in names])


def nonzero_mask(tensor: Tensor) -> np.ndarray:
    return _dequantised(tensor).to(torch.bool, copy=True).cpu().numpy()


def numbers_of(tensor: Tensor, copy: bool = True) -> np.ndarray:
    """The values of a real tensor, in a type that NumPy has. Without `copy`, they may share its memory."""
    tensor = _dequantised(tensor).to_dense()
    dtype = torch.float64 if tensor.dtype == torch.float64 else torch.float32
    return tensor.to("cpu", dtype, copy=copy).numpy()


def spike_heights(tensor: Tensor) -> np.ndarray:
    """The magnitude of each value if all are whole numbers, and otherwise a bool mask of the nonzero ones.

    Only whole numbers can be counts of spikes, and callers tell the two cases apart by the result's type.
    A tensor of zeros and ones comes back as uint8, to save memory.
    """
    tensor = _dequantised(tensor)
    if tensor.is_complex():
        tensor = tensor.abs()
    values = tensor.float().cpu().numpy()
    fired = np.asarray(values != 0)
    if np.array_equal(values == 1, fired):
        return fired.view(np.uint8)
    return np.abs(values) if is_whole(tensor) else fired


def is_whole(tensor: Tensor) -> bool:
    if tensor.is_complex():
        return False
    return not tensor.is_floating_point() or not tensor.frac().any()


def is_binary(tensor: Tensor) -> bool:
    return not ((tensor != 0) & (tensor != 1)).any()


def _dequantised(tensor: Tensor) -> Tensor:
    return tensor.dequantize() if tensor.is_quantized else tensor.detach()
