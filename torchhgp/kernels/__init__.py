"""The inner loops, which exist twice: `cpu` in Numba and `cuda` in Triton."""

from torchhgp.kernels.backends.devices import DeviceChoice, Job, choose
from torchhgp.kernels.backends.obstacles import cuda_problem

__all__ = ["DeviceChoice", "Job", "choose", "cuda_problem"]
