"""Copies between the host and a device, made so that the host waits as seldom as possible."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

ALIGNMENT = 16  # bytes; Triton compiles a kernel anew for a tensor whose address is no multiple of this
MOST_PACKED = 1 << 24  # bytes; packing more into one tensor would cost device memory, and save little time


def sent(array: np.ndarray, device: torch.device) -> Tensor:
    """A small array as a tensor on `device`. It goes through pinned memory, so the host need not wait."""
    tensor = torch.from_numpy(array)
    if device == tensor.device:
        return tensor
    if device.type == "cuda":
        tensor = tensor.pin_memory()
    return tensor.to(device, non_blocking=True)


def tensors_in(value: Any) -> Iterator[Tensor]:
    """The tensors in `value`, which is a tensor or tuples nested to any depth."""
    if isinstance(value, tuple):
        for each in value:
            yield from tensors_in(each)
    elif isinstance(value, Tensor):
        yield value


def fetched(value: Any) -> Any:
    """`value` with its tensors on the host. If they are small, they come in one copy."""
    tensors = list(tensors_in(value))
    if tensors[0].device == torch.device("cpu"):
        return value
    if sum(each.nbytes for each in tensors) > MOST_PACKED:
        return _map_tensors(lambda each: each.cpu(), value)
    return _unpacked(_packed(tensors).cpu(), value)


def returned(value: Any, device: torch.device) -> Any:
    """`value` with its tensors, which are on the host, on `device`. They go in one copy."""
    tensors = list(tensors_in(value))
    if not tensors:
        return value
    return _unpacked(sent(_packed(tensors).numpy(), device), value)


def _packed(tensors: list[Tensor]) -> Tensor:
    """The bytes of `tensors`, one after another, each padded to a multiple of `ALIGNMENT`."""
    padding = tensors[0].new_empty(ALIGNMENT, dtype=torch.uint8)
    pieces = [padding[:0]]
    for each in filter(Tensor.numel, tensors):
        # A single element counts as contiguous with any stride, but a view as bytes needs a stride of 1.
        flat = each.contiguous().as_strided((each.numel(),), (1,))
        pieces += [flat.view(torch.uint8), padding[: _padding_after(each)]]
    return torch.cat(pieces)


def _unpacked(packed: Tensor, value: Any) -> Any:
    """`value`, with views of `packed` in place of the tensors that were packed into it."""
    start = 0

    def next_view(original: Tensor) -> Tensor:
        nonlocal start
        piece = packed.narrow(0, start, original.nbytes)
        start += original.nbytes + _padding_after(original)
        typed = piece.view(original.dtype) if original.numel() else piece.to(original.dtype)
        return typed.view(original.shape)

    return _map_tensors(next_view, value)


def _padding_after(tensor: Tensor) -> int:
    return -tensor.nbytes % ALIGNMENT


def _map_tensors(function: Callable[[Tensor], Tensor], value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), [_map_tensors(function, each) for each in value])
    return function(value) if isinstance(value, Tensor) else value
