"""The inner loops, which exist twice: `cpu` in Numba and `cuda` in Triton."""

import contextlib

import torch

from torchhgp.kernels.devices import DeviceChoice, Job, choose
from torchhgp.kernels.obstacles import cuda_problem

__all__ = ["DeviceChoice", "Job", "choose", "cuda_problem"]


def running_on(device: torch.device) -> contextlib.AbstractContextManager[None]:
    """What a search on this device runs within."""
    return contextlib.nullcontext() if device.type == "cpu" else torch.cuda.device(device)
