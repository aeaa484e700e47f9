"""Between host and device, with as few waits as can be."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

ALIGNMENT = 16  # bytes
MOST_PACKED = 1 << 24  # bytes; a second copy of more would cost memory, and save little


def sent(array: np.ndarray, device: torch.device) -> Tensor:
    """A small array on the device. From pinned memory the copy joins the queue, and the host goes on."""
    tensor = torch.from_numpy(array)
    if device == tensor.device:
        return tensor
    return (tensor.pin_memory() if device.type == "cuda" else tensor).to(device, non_blocking=True)


def tensors_in(value: Any) -> Iterator[Tensor]:
    if isinstance(value, tuple):
        for each in value:
            yield from tensors_in(each)
    elif isinstance(value, Tensor):
        yield value


def fetched(value: Any) -> Any:
    """`value`, with the tensors in its tuples on the host. Small ones come in one copy."""
    tensors = list(tensors_in(value))
    if tensors[0].device == torch.device("cpu"):
        return value
    if sum(each.nbytes for each in tensors) > MOST_PACKED:
        return _mapped(value, lambda each: each.cpu())
    return _unpacked(value, tensors, _packed(tensors).cpu())


def returned(value: Any, device: torch.device) -> Any:
    """The reverse of `fetched`."""
    tensors = list(tensors_in(value))
    return _unpacked(value, tensors, sent(_packed(tensors).numpy(), device)) if tensors else value


def _packed(tensors: list[Tensor]) -> Tensor:
    padding = tensors[0].new_empty(ALIGNMENT, dtype=torch.uint8)
    pieces = [padding[:0]]
    for each in filter(Tensor.numel, tensors):
        flat = each.contiguous().as_strided((each.numel(),), (1,))
        pieces += [flat.view(torch.uint8), padding[: -each.nbytes % ALIGNMENT]]
    return torch.cat(pieces)


def _unpacked(value: Any, tensors: list[Tensor], packed: Tensor) -> Any:
    starts = itertools.accumulate((each.nbytes + -each.nbytes % ALIGNMENT for each in tensors), initial=0)

    def piece(like: Tensor) -> Tensor:
        bytes_ = packed.narrow(0, next(starts), like.nbytes)
        return (bytes_.view(like.dtype) if like.numel() else bytes_.to(like.dtype)).view(like.shape)

    return _mapped(value, piece)


def _mapped(value: Any, function: Callable[[Tensor], Tensor]) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), [_mapped(each, function) for each in value])
    return function(value) if isinstance(value, Tensor) else value
