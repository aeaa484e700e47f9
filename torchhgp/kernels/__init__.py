"""The inner loops, which exist twice: `cpu` in Numba and `cuda` in Triton."""

import contextlib
import importlib
import os
import shutil
from typing import cast

import torch

from torchhgp.errors import InputError
from torchhgp.kernels.interface import Kernels

_PACKAGES = {"numba": "cpu", "triton": "cuda"}
OLDEST_TRITON = 3, 6
OLDEST_GPU = 7, 0  # the first compute capability whose atomics take a memory order


def cuda_problem(index: int | None = None) -> str | None:
    """Why `device="cuda"` would not work here, or None if it would."""
    if not torch.cuda.is_available():
        return "torch finds no CUDA device" if torch.version.cuda else "this build of torch has no CUDA"
    if torch.version.hip:
        return "the kernels are built for NVIDIA GPUs only"
    if problem := _triton_problem():
        return problem
    if not any(map(shutil.which, [os.environ["CC"]] if "CC" in os.environ else ["gcc", "clang"])):
        return "Triton needs a C compiler to launch kernels, and finds no gcc, clang or $CC"
    try:
        capability = torch.cuda.get_device_capability(index)
    except RuntimeError as error:
        return f"the GPU does not start ({error})"
    if capability < OLDEST_GPU:
        return (
            f"the GPU is sm_{capability[0]}{capability[1]}, and the kernels need sm_{OLDEST_GPU[0]}0 or newer"
        )
    return None


def _triton_problem() -> str | None:
    try:
        version = importlib.import_module("triton").__version__
    except ModuleNotFoundError:
        return "Triton is not installed"
    except (ImportError, OSError, AttributeError) as error:
        return f"Triton cannot be imported ({error})"
    if tuple(map(int, version.split(".")[:2])) < OLDEST_TRITON:
        return (
            f"Triton is version {version}, and the kernels need {'.'.join(map(str, OLDEST_TRITON))} or newer"
        )
    return None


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
    if chosen.type == "cuda" and 0 < (count := torch.cuda.device_count()) <= (chosen.index or 0):
        raise InputError(f"Cannot use device {str(chosen)!r}: torch finds {count}. Use a lower index.")
    if chosen.type == "cuda" and (problem := cuda_problem(chosen.index)):
        raise InputError(f'Cannot use device {str(chosen)!r}: {problem}. Use device="cpu".')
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
