"""Where a search runs: the choice of device and kernels, and the way back to the CPU if a GPU fails."""

import contextlib
import importlib
import warnings
from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import torch

from torchhgp.errors import Error, InputError
from torchhgp.kernels.backends import obstacles
from torchhgp.kernels.interface import Kernels
from torchhgp.runtime.memory import is_exhaustion
from torchhgp.runtime.threads import thread_count

Result = TypeVar("Result")

CPU = torch.device("cpu")
NODE_WORK = 10  # work is counted in pins, and a node takes about as long as this many
# A CPU thread does this much work in about a second. Launches alone would take a GPU's host much of that.
WORK_PER_THREAD = 2_000_000
MOST_USEFUL_THREADS = 8  # more threads are not counted on to make the CPU faster
PIN_BYTES = 12  # the least device memory that any search takes for a stored pin
NODE_BYTES = 100  # and for a node

_BACKENDS = {"numba": "cpu", "triton": "cuda"}  # the module for each value of the argument `kernels`


class Job(NamedTuple):
    """What is known of a search before it starts."""

    home: torch.device  # where the graph is
    nodes: int
    pins: int  # as stored: edges that share their destinations count them once
    passes: int = 1  # how many times the preset searches

    def is_worth_a_gpu(self) -> bool:
        work = self.passes * (self.pins + NODE_WORK * self.nodes)
        return work >= WORK_PER_THREAD * min(thread_count(), MOST_USEFUL_THREADS)


class DeviceChoice:
    """Runs searches where the arguments `device` and `kernels` ask. It refuses at once what cannot work.

    Attributes:
        device: the one that was asked for, or else that of the latest search.
    """

    def __init__(self, device: str | torch.device | None, kernels: str | None) -> None:
        self._automatic = device is None and kernels != "numba"
        self._kernels = kernels
        self.device = choose(device, kernels)[0]

    def run(self, job: Job, search: Callable[[torch.device, Kernels], Result]) -> Result:
        """Call `search(device, kernels)`. If a GPU that nobody asked for fails, call it again for the CPU."""
        if self._automatic:
            self.device = _device_for(job, self._kernels)
        if self.device.type == "cpu":
            return search(self.device, _kernels_on(self.device, self._kernels))
        problem = obstacles.cuda_problem(self.device.index)
        try:
            if problem is None:
                problem = obstacles.memory_problem(self.device, PIN_BYTES * job.pins + NODE_BYTES * job.nodes)
            if problem is None:
                with torch.cuda.device(self.device):  # Triton launches on the current device
                    return search(self.device, _kernels_on(self.device, self._kernels))
        except Exception as error:
            if isinstance(error, Error) or is_exhaustion(error):
                raise  # the CPU would do no better
            problem = obstacles.problem_behind(error)
            if not self._automatic:
                raise _refusal(self.device, problem) from error
        if not self._automatic:
            raise _refusal(self.device, problem)
        warnings.warn(
            f"Cannot use device {str(self.device)!r}: {problem}. "
            'The search runs on the CPU, with the same result. Pass device="cpu" to go there at once.',
            RuntimeWarning,
            stacklevel=3,
        )
        with contextlib.suppress(RuntimeError):  # after some faults, every call to the device fails
            torch.cuda.empty_cache()
        self.device = CPU
        return search(CPU, _kernels_on(CPU, None))


def choose(device: str | torch.device | None, kernels: str | None) -> tuple[torch.device, Kernels]:
    """The device and the kernels that the arguments of the same names ask for. No device means the CPU."""
    if kernels not in (None, *_BACKENDS):
        raise InputError(f"Unknown kernels {kernels!r}. Use 'numba', 'triton', or None to follow the device.")
    chosen = CPU if device is None else _parse_device(device)
    if chosen.type == "cuda":
        _check_gpu(chosen, kernels)
    elif kernels == "triton":
        problem = obstacles.triton_problem()
        if problem:
            raise InputError(f"Cannot use kernels='triton': {problem}, or leave kernels unset.")
    return chosen, _kernels_on(chosen, kernels)


def _check_gpu(device: torch.device, kernels: str | None) -> None:
    if kernels == "numba":
        raise InputError("The Numba kernels run on the CPU only. Use device='cpu', or leave kernels unset.")
    count = torch.cuda.device_count()
    if 0 < count <= (device.index or 0):
        raise InputError(f"Cannot use device {str(device)!r}: torch finds {count}. Use a lower index.")
    if problem := obstacles.cuda_problem(device.index):
        raise _refusal(device, problem)


def _device_for(job: Job, kernels: str | None) -> torch.device:
    """The device where none was asked for. A small job does not even start CUDA, which would outlast it."""
    if job.home.type == "cuda":
        return job.home
    wanted = kernels == "triton" or job.is_worth_a_gpu()
    return torch.device("cuda") if wanted and torch.cuda.is_available() else CPU


def _kernels_on(device: torch.device, kernels: str | None) -> Kernels:
    """The module of kernels. It is imported only here, since Triton may be missing."""
    default = "mixed" if device.type == "cuda" else "cpu"
    name = _BACKENDS[kernels] if kernels else default
    return cast(Kernels, importlib.import_module(f"torchhgp.kernels.backends.{name}"))


def _refusal(device: torch.device, problem: str) -> InputError:
    return InputError(f'Cannot use device {str(device)!r}: {problem}. Use device="cpu" for the same result.')


def _parse_device(device: str | torch.device) -> torch.device:
    try:
        parsed = torch.device(device)
    except (RuntimeError, TypeError):
        parsed = None
    if parsed is None or parsed.type not in ("cpu", "cuda"):
        raise InputError(f"Cannot partition on device {device!r}. Use 'cpu', 'cuda' or 'cuda:N'.")
    return parsed
