"""The inner loops, which exist twice: `cpu` in Numba and `cuda` in Triton."""

import contextlib
import importlib
import importlib.util
from typing import cast

import torch

from torchhgp.errors import InputError
from torchhgp.kernels.interface import Kernels

_PACKAGES = {"numba": "cpu", "triton": "cuda"}


def cuda_problem() -> str | None:
    """Why `device="cuda"` would not work here, or None if it would."""
    if not torch.cuda.is_available():
        return "torch finds no CUDA device" if torch.version.cuda else "this build of torch has no CUDA"
    return _triton_problem()


def _triton_problem() -> str | None:
    try:
        return None if importlib.util.find_spec("triton") else "Triton is not installed"
    except ImportError:
        return "Triton cannot be imported"


def choose(device: str | torch.device | None, kernels: str | None) -> tuple[torch.device, Kernels]:
    """The device and the kernels that the arguments of the same names ask for."""
    if kernels not in (None, *_PACKAGES):
        raise InputError(f"Unknown kernels {kernels!r}. Use 'numba', 'triton', or None to follow the device.")
    if device is None:
        device = "cpu" if kernels == "numba" or cuda_problem() else "cuda"
    chosen = _parse_device(device)
    name = kernels or ("triton" if chosen.type == "cuda" else "numba")
    if chosen.type == "cuda" and name == "numba":
        raise InputError("The Numba kernels run on the CPU only. Use device='cpu', or leave kernels unset.")
    if chosen.type == "cuda" and (problem := cuda_problem()):
        raise InputError(f'Cannot use device {str(chosen)!r}: {problem}. Use device="cpu".')
    if chosen.type == "cuda" and (chosen.index or 0) >= (count := torch.cuda.device_count()):
        raise InputError(f"Cannot use device {str(chosen)!r}: torch finds {count}. Use a lower index.")
    if name == "triton" and (problem := _triton_problem()):
        raise InputError(f"Cannot use kernels='triton': {problem}. Install triton, or leave kernels unset.")
    return chosen, cast(Kernels, importlib.import_module(f"torchhgp.kernels.{_PACKAGES[name]}"))


def running_on(device: torch.device) -> contextlib.AbstractContextManager[None]:
    """What a search on this device runs within."""
    if device.type == "cpu":
        return contextlib.nullcontext()
    return importlib.import_module("torchhgp.kernels.cuda.launch").on_device(device)


def _parse_device(device: str | torch.device) -> torch.device:
    try:
        parsed = torch.device(device)
    except (RuntimeError, TypeError):
        parsed = None
    if parsed is None or parsed.type not in ("cpu", "cuda"):
        raise InputError(f"Cannot partition on device {device!r}. Use 'cpu', 'cuda' or 'cuda:N'.")
    return parsed
