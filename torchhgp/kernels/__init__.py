"""The inner loops, which exist twice: `cpu` in Numba and `cuda` in Triton."""

from torchhgp.kernels.devices import DeviceChoice, Job, choose
from torchhgp.kernels.obstacles import cuda_problem

__all__ = ["DeviceChoice", "Job", "choose", "cuda_problem"]
