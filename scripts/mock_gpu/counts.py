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

# These read a value, copy from pageable memory, or have a result whose size depends on values.
_WAITING = {"item", "tolist", "cpu", "__bool__", "__int__", "__float__", "__index__", "equal", "tensor"}
_WAITING |= {"nonzero", "bincount", "unique", "unique_consecutive", "isin", "masked_select"}
_ALLOCATING = {"empty", "new_empty", "empty_like", "empty_strided"}


@dataclass
class Counts:
    launches: int = 0  # of Triton kernels
    operations: int = 0  # calls of torch that would launch a kernel, which views and bare allocations do not
    waits: int = 0  # of the host for the device
    critical_path: int = 0  # the PTX instructions of each launch's longest warp, added up
    peak_bytes: int = 0  # of all tensors, without the scratch inside torch's operations


@contextlib.contextmanager
def counting(driver: ctypes.CDLL) -> Iterator[Counts]:
    """Yields the counts of the block, which are complete once it has ended."""
    counts = Counts()
    launches = ctypes.c_long.in_dll(driver, "launches")
    critical_path = ctypes.c_long.in_dll(driver, "critical_path")
    launches.value = critical_path.value = 0
    with _WaitCounter(counts), _OperationCounter(counts):
        yield counts
    counts.launches = launches.value
    counts.critical_path = critical_path.value


def makes_host_wait(name: str, arguments: tuple, options: dict[str, Any]) -> bool:
    """Whether this call of torch, on a GPU's tensors, would make the host wait for the GPU."""
    if name in ("__getitem__", "__setitem__"):
        return any(each.dtype == torch.bool for each in tensors_among(arguments[1]))
    return name in _WAITING or (name == "repeat_interleave" and "output_size" not in options)


def tensors_among(*values: Any) -> list[torch.Tensor]:
    """The tensors in nested tuples and lists. Torch's `tree_leaves` is too slow to run at every call."""
    found = []
    for each in values:
        if isinstance(each, torch.Tensor):
            found.append(each)
        elif isinstance(each, tuple | list):
            found += tensors_among(*each)
    return found


class _WaitCounter(TorchFunctionMode):
    def __init__(self, counts: Counts) -> None:
        super().__init__()
        self.counts = counts

    def __torch_function__(
        self, function: Any, types: Any, arguments: tuple = (), options: Any = None
    ) -> Any:
        options = options or {}
        if makes_host_wait(function.__name__, arguments, options):
            self.counts.waits += 1
        return function(*arguments, **options)


class _OperationCounter(TorchDispatchMode):
    """Counts operations, and follows the memory of every tensor that one takes or returns."""

    def __init__(self, counts: Counts) -> None:
        super().__init__()
        self.counts = counts
        self.sizes: dict[int, int] = {}  # the bytes of each live storage, by its address
        self.live_bytes = 0

    def __torch_dispatch__(
        self, function: Any, types: Any, arguments: tuple = (), options: Any = None
    ) -> Any:
        result = function(*arguments, **(options or {}))
        given = {self._follow(each) for each in tensors_among(arguments)}
        returned = {self._follow(each) for each in tensors_among(result) if each.numel()}
        written = returned if function._schema.is_mutable else returned - given
        if written and function._opname not in _ALLOCATING:
            self.counts.operations += 1
        return result

    def _follow(self, tensor: torch.Tensor) -> int:
        """Count the tensor's storage as live until it is freed. Returns its address."""
        storage = tensor.untyped_storage()
        address = storage.data_ptr()
        if address not in self.sizes:
            self.sizes[address] = storage.nbytes()
            self.live_bytes += storage.nbytes()
            self.counts.peak_bytes = max(self.counts.peak_bytes, self.live_bytes)
            weakref.finalize(storage, self._release, address)
        return address

    def _release(self, address: int) -> None:
        self.live_bytes -= self.sizes.pop(address)
