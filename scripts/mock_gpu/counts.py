"""What a search asks of the host and of the device's memory, counted from torch's calls on CPU tensors."""

import contextlib
import ctypes
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

# These read a value, copy from pageable memory, or have a result whose size depends on values.
WAITING = {"item", "tolist", "cpu", "__bool__", "__int__", "__float__", "__index__", "equal", "tensor"}
WAITING |= {"nonzero", "bincount", "unique", "unique_consecutive", "isin", "masked_select"}
ALLOCATING = {"empty", "new_empty", "empty_like", "empty_strided"}


@dataclass
class Counts:
    launches: int = 0
    operations: int = 0  # of torch, that would launch a kernel: no view, and no bare allocation
    waits: int = 0
    critical_path: int = 0  # the PTX instructions of each launch's longest warp, added up
    peak_bytes: int = 0  # of all tensors, without the scratch inside torch's operations


@contextlib.contextmanager
def counting(driver: ctypes.CDLL) -> Iterator[Counts]:
    counts = Counts()
    launches, path = (ctypes.c_long.in_dll(driver, name) for name in ("launches", "critical_path"))
    launches.value = path.value = 0
    with _Waits(counts), _Operations(counts):
        yield counts
    counts.launches, counts.critical_path = launches.value, path.value


def _tensors(values: Any) -> list[torch.Tensor]:
    return [each for each in tree_leaves(values) if isinstance(each, torch.Tensor)]


class _Waits(TorchFunctionMode):
    def __init__(self, counts: Counts) -> None:
        super().__init__()
        self.counts = counts

    def __torch_function__(
        self, function: Any, types: Any, arguments: tuple = (), options: Any = None
    ) -> Any:
        name, options = function.__name__, options or {}
        if name in ("__getitem__", "__setitem__"):
            self.counts.waits += any(each.dtype == torch.bool for each in _tensors(arguments[1]))
        self.counts.waits += name in WAITING or (name == "repeat_interleave" and "output_size" not in options)
        return function(*arguments, **options)


class _Operations(TorchDispatchMode):
    def __init__(self, counts: Counts) -> None:
        super().__init__()
        self.counts, self.held, self.sizes = counts, 0, dict[int, int]()

    def __torch_dispatch__(
        self, function: Any, types: Any, arguments: tuple = (), options: Any = None
    ) -> Any:
        result = function(*arguments, **(options or {}))
        given = {self._noted(each) for each in _tensors(arguments)}
        made = {self._noted(each) for each in _tensors(result) if each.numel()}
        writes = bool(made if function._schema.is_mutable else made - given)
        self.counts.operations += writes and function._opname not in ALLOCATING
        return result

    def _noted(self, tensor: torch.Tensor) -> int:
        storage = tensor.untyped_storage()
        if (address := storage.data_ptr()) not in self.sizes:
            self.sizes[address] = storage.nbytes()
            self.held += storage.nbytes()
            self.counts.peak_bytes = max(self.counts.peak_bytes, self.held)
            weakref.finalize(storage, self._freed, address)
        return address

    def _freed(self, address: int) -> None:
        self.held -= self.sizes.pop(address)
