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

from scripts.mock_gpu.counts import makes_host_wait, tensors_among
from torchhgp.kernels.launching import launch

REMOTE = torch.device("cpu", 1)


def is_remote(tensor):
    return getattr(tensor, "remote", False)


class RemoteMemory(TorchFunctionMode):
    """Marks the tensors that are made on `REMOTE` or from marked ones, and counts the host's `waits`."""

    def __init__(self):
        super().__init__()
        self.waits = 0

    def __torch_function__(self, function, types, arguments=(), options=None):
        options = options or {}
        name = function.__name__
        given = tensors_among(*arguments, *options.values())
        starts_remote = any(map(is_remote, given))
        if function == Tensor.device.__get__ and starts_remote:
            return REMOTE
        if function in _device_constructors() and not given:
            caller = sys._getframe(1).f_globals["__name__"]
            assert "device" in options or not caller.startswith("torchhgp"), f"torch.{name} without device="
        if starts_remote:
            assert all(is_remote(each) or each.dim() == 0 for each in given), f"{name} mixes devices"
            assert name not in ("numpy", "__array__"), "a NumPy view of a tensor on the device"
        result = function(*arguments, **options)
        ends_remote = _ends_remote(name, arguments, options, starts_remote)
        is_transfer = bool(given) and ends_remote != starts_remote
        if is_transfer:
            result = result.clone()
        is_queued_upload = ends_remote and options.get("non_blocking", False)
        awaits_transfer = is_transfer and not is_queued_upload
        if awaits_transfer or (ends_remote and makes_host_wait(name, arguments, options)):
            self.waits += 1
        for tensor in tensors_among(result):
            tensor.remote = ends_remote
        return result


def _ends_remote(name, arguments, options, starts_remote):
    """Whether a call's result is on the device. A call that names none leaves it where the arguments are."""
    if name == "cpu" or options.get("device") == "cpu" or (name == "to" and "cpu" in arguments[1:]):
        return False
    named = [each for each in (*arguments, *options.values()) if isinstance(each, torch.device)]
    return REMOTE in named if named else starts_remote


@contextlib.contextmanager
def remote_memory():
    """Yields a `RemoteMemory`. Inside, kernels refuse tensors that are not on `REMOTE`."""
    run = launch.kernel.run_interpreted

    def run_remotely(kernel, tile, operands):
        assert all(map(is_remote, tensors_among(operands))), "a kernel is given a tensor on the host"
        run(kernel, tile, operands)

    with mock.patch.object(launch.kernel, "run_interpreted", run_remotely), RemoteMemory() as memory:
        yield memory
