"""The compiled inner loops, in a folder for each phase.

An operation of `interface.Kernels` exists twice: in Numba in NAME_cpu.py, and in Triton in NAME_cuda.py.
NAME_host.py holds Numba kernels that have no Triton form, and run on the host for any device.
"""

from torchhgp.kernels.backends.devices import DeviceChoice, Job, choose
from torchhgp.kernels.backends.obstacles import cuda_problem

__all__ = ["DeviceChoice", "Job", "choose", "cuda_problem"]
