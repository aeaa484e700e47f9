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
NODE_WORK = 10  # in pins
# A thread gets through this much work in about a second, which is the host's own time in a search on a GPU.
WORK_A_THREAD = 2_000_000
MOST_THREADS = 8  # more than this many are not counted on to make the CPU faster
PIN_MEMORY, NODE_MEMORY = 12, 100  # bytes: the least that any search takes on its device

_PACKAGES = {"numba": "cpu", "triton": "cuda"}


class Job(NamedTuple):
    """What is known of a search before it starts."""

    home: torch.device  # the graph's
    nodes: int
    pins: int  # as stored: edges that share their destinations count them once
    passes: int = 1

    def pays_on_a_gpu(self) -> bool:
        work = self.passes * (self.pins + NODE_WORK * self.nodes)
        return work >= WORK_A_THREAD * min(thread_count(), MOST_THREADS)


class DeviceChoice:
    """The arguments `device` and `kernels`. What they ask for and cannot work is refused at once.

    Attributes:
        device: the one asked for. Where none was, that of the latest search.
    """

    def __init__(self, device: str | torch.device | None, kernels: str | None) -> None:
        self._automatic, self._kernels = device is None and kernels != "numba", kernels
        self.device = choose(device, kernels)[0]

    def run(self, job: Job, search: Callable[[torch.device, Kernels], Result]) -> Result:
        """`search(device, kernels)`. If a GPU that nobody asked for fails, it starts again on the CPU."""
        if self._automatic:
            self.device = _device_for(job, self._kernels)
        if self.device.type == "cpu":
            return search(self.device, _kernels_on(self.device, self._kernels))
        name, problem = repr(str(self.device)), obstacles.cuda_problem(self.device.index)
        try:
            size = PIN_MEMORY * job.pins + NODE_MEMORY * job.nodes
            if not (problem := problem or obstacles.memory_problem(self.device, size)):
                with torch.cuda.device(self.device):  # Triton launches on the current device
                    return search(self.device, _kernels_on(self.device, self._kernels))
        except Exception as error:
            if isinstance(error, Error) or is_exhaustion(error):
                raise  # the CPU would do no better
            problem = obstacles.explained(error)
            if not self._automatic:
                raise _refusal(self.device, problem) from error
        if not self._automatic:
            raise _refusal(self.device, problem)
        warnings.warn(
            f"Cannot use device {name}: {problem}. The search runs on the CPU, with the same result. "
            'Pass device="cpu" to go there at once.',
            RuntimeWarning,
            stacklevel=3,
        )
        with contextlib.suppress(RuntimeError):  # after some faults, every call to the device fails
            torch.cuda.empty_cache()
        self.device = CPU
        return search(CPU, _kernels_on(CPU, None))


def choose(device: str | torch.device | None, kernels: str | None) -> tuple[torch.device, Kernels]:
    """The device and the kernels that the arguments of the same names ask for. No device means the CPU."""
    if kernels not in (None, *_PACKAGES):
        raise InputError(f"Unknown kernels {kernels!r}. Use 'numba', 'triton', or None to follow the device.")
    chosen = CPU if device is None else _parse_device(device)
    if chosen.type == "cuda" and kernels == "numba":
        raise InputError("The Numba kernels run on the CPU only. Use device='cpu', or leave kernels unset.")
    if chosen.type == "cuda" and 0 < (count := torch.cuda.device_count()) <= (chosen.index or 0):
        raise InputError(f"Cannot use device {str(chosen)!r}: torch finds {count}. Use a lower index.")
    if chosen.type == "cuda" and (problem := obstacles.cuda_problem(chosen.index)):
        raise _refusal(chosen, problem)
    if kernels == "triton" and (problem := obstacles.triton_problem()):
        raise InputError(f"Cannot use kernels='triton': {problem}, or leave kernels unset.")
    return chosen, _kernels_on(chosen, kernels)


def _device_for(job: Job, kernels: str | None) -> torch.device:
    """A small graph on the host never starts CUDA, which alone takes longer than its search."""
    if job.home.type == "cuda":
        return job.home
    wanted = kernels == "triton" or job.pays_on_a_gpu()
    return torch.device("cuda") if wanted and torch.cuda.is_available() else CPU


def _kernels_on(device: torch.device, kernels: str | None) -> Kernels:
    name = _PACKAGES[kernels] if kernels else "mixed" if device.type == "cuda" else "cpu"
    return cast(Kernels, importlib.import_module(f"torchhgp.kernels.backends.{name}"))


def _refusal(device: torch.device, problem: str | None) -> InputError:
    return InputError(f'Cannot use device {str(device)!r}: {problem}. Use device="cpu" for the same result.')


def _parse_device(device: str | torch.device) -> torch.device:
    try:
        parsed = torch.device(device)
    except (RuntimeError, TypeError):
        parsed = None
    if parsed is None or parsed.type not in ("cpu", "cuda"):
        raise InputError(f"Cannot partition on device {device!r}. Use 'cpu', 'cuda' or 'cuda:N'.")
    return parsed
