"""The values of a tensor as spikes."""

import numpy as np
import torch
from torch import Tensor


def events(tensor: Tensor) -> np.ndarray:
    """Where the value is not zero."""
    return _plain(tensor).to(torch.bool, copy=True).cpu().numpy()


def heights(tensor: Tensor) -> np.ndarray:
    """The size of each value if all are whole numbers, which may be counts. If not, its `events`."""
    tensor = _plain(tensor)
    if not is_whole(tensor):
        return events(tensor)
    sizes = tensor.float().abs().cpu().numpy()
    return sizes if sizes.max(initial=0) > 255 else sizes.astype(np.uint8)


def is_whole(tensor: Tensor) -> bool:
    return not tensor.is_floating_point() or not tensor.frac().any()


def is_binary(tensor: Tensor) -> bool:
    return not ((tensor != 0) & (tensor != 1)).any()


def _plain(tensor: Tensor) -> Tensor:
    return tensor.dequantize() if tensor.is_quantized else tensor.detach()
