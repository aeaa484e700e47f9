"""The values of a tensor as spikes."""

import numpy as np
import torch
from torch import Tensor


def events(tensor: Tensor) -> np.ndarray:
    """Where the value is not zero."""
    return _plain(tensor).to(torch.bool, copy=True).cpu().numpy()


def heights(tensor: Tensor) -> np.ndarray:
    """The size of each value if all are whole numbers, which may be counts. If not, its `events`."""
    values = _plain(tensor).float().cpu().numpy()
    fired = values != 0
    if np.array_equal(values == 1, fired):
        return np.asarray(fired).view(np.uint8)
    return np.abs(values) if is_whole(_plain(tensor)) else np.asarray(fired)


def is_whole(tensor: Tensor) -> bool:
    return not tensor.is_floating_point() or not tensor.frac().any()


def is_binary(tensor: Tensor) -> bool:
    return not ((tensor != 0) & (tensor != 1)).any()


def _plain(tensor: Tensor) -> Tensor:
    return tensor.dequantize() if tensor.is_quantized else tensor.detach()
