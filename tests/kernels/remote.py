"""A stand-in for a GPU's memory: CPU tensors that are marked, and held to the rules of another device.

Marked and unmarked tensors may not meet in one operation, a marked one has no NumPy view, and whatever
would make the host wait for a GPU is counted.
"""

import contextlib
import sys
from unittest import mock

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._device import _device_constructors

from torchhgp.kernels.launching import launch

REMOTE = torch.device("cpu", 1)

# These read a value, copy from pageable memory, or have a result whose size depends on values.
WAITING = {"item", "tolist", "cpu", "__bool__", "__int__", "__float__", "__index__", "equal", "tensor"}
WAITING |= {"nonzero", "bincount", "unique", "unique_consecutive", "isin", "masked_select"}


def is_remote(tensor):
    return getattr(tensor, "remote", False)


def _tensors(*values):
    """Many times as quick as `tree_leaves`, and every call of torch comes through here twice."""
    found = []
    for each in values:
        if isinstance(each, Tensor):
            found.append(each)
        elif isinstance(each, tuple | list):
            found += _tensors(*each)
    return found


class RemoteMemory(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.waits = 0

    def __torch_function__(self, function, types, arguments=(), options=None):
        options, name = options or {}, function.__name__
        given = _tensors(*arguments, *options.values())
        remote = any(map(is_remote, given))
        if function == Tensor.device.__get__ and remote:
            return REMOTE
        if function in _device_constructors() and not given:
            caller = sys._getframe(1).f_globals["__name__"]
            assert "device" in options or not caller.startswith("torchhgp"), f"torch.{name} without device="
        if remote:
            assert all(is_remote(each) or each.dim() == 0 for each in given), f"{name} mixes devices"
            assert name not in ("numpy", "__array__"), "a NumPy view of a tensor on the device"
        result = function(*arguments, **options)
        named = [each for each in (*arguments, *options.values()) if isinstance(each, torch.device)]
        if name == "cpu" or options.get("device") == "cpu" or (name == "to" and "cpu" in arguments[1:]):
            named = [torch.device("cpu")]
        ends_remote = REMOTE in named if named else remote
        crosses = bool(given) and ends_remote != remote
        if crosses:
            result = result.clone()
        queued = ends_remote and options.get("non_blocking", False)  # an upload that the host does not await
        self.waits += (crosses and not queued) or (ends_remote and _waits(name, arguments, options))
        for tensor in _tensors(result):
            tensor.remote = ends_remote
        return result


def _waits(name, arguments, options):
    if name in ("__getitem__", "__setitem__"):
        return any(each.dtype == torch.bool for each in _tensors(arguments[1]))
    return name in WAITING or (name == "repeat_interleave" and "output_size" not in options)


@contextlib.contextmanager
def remote_memory():
    run = launch.kernel.run_interpreted

    def run_remotely(kernel, tile, operands):
        assert all(map(is_remote, _tensors(operands))), "a kernel is given a tensor on the host"
        run(kernel, tile, operands)

    with mock.patch.object(launch.kernel, "run_interpreted", run_remotely), RemoteMemory() as memory:
        yield memory
