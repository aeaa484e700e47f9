"""Finding out why the Triton kernels cannot run on a GPU.

A *problem* is text for the middle of a message: a cause, and then a remedy. None means that there is none.
"""

import importlib
import os
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

import torch

from torchhgp.kernels.level import Rows

OLDEST_TRITON = 3, 6  # the first of `triton_internals.WORKING_VERSIONS`
OLDEST_GPU = 7, 0  # the first compute capability whose atomics take a memory order

_NEWER_TORCH = "Install a recent CUDA build of torch, which brings Triton along"
_REPORT = "Report this with the output of `torchhgp doctor`"
_probed: dict[int | None, str | None] = {}  # the problem of each device index that has had a trial launch


def cuda_problem(index: int | None = None) -> str | None:
    """Why `device="cuda"` would not work here, or None if it would. The first call launches a kernel."""
    if not torch.cuda.is_available():
        if torch.version.cuda:
            return "torch finds no CUDA device. Check the driver with nvidia-smi"
        return f"this build of torch has no CUDA. {_NEWER_TORCH}"
    if torch.version.hip:
        return "the kernels are built for NVIDIA GPUs only. Run on one of those"
    if problem := triton_problem():
        return problem
    compilers = [os.environ["CC"]] if "CC" in os.environ else ["gcc", "clang"]
    if not any(map(shutil.which, compilers)):
        return "Triton needs a C compiler to launch kernels, and finds no gcc, clang or $CC. Install one"
    try:
        capability = torch.cuda.get_device_capability(index)
    except RuntimeError as error:
        return f"the GPU does not start ({_first_line(error)}). Check it with nvidia-smi"
    return _architecture_problem(capability) or _launch_problem(index)


def triton_problem() -> str | None:
    try:
        version = importlib.import_module("triton").__version__
    except ModuleNotFoundError:
        return "Triton is not installed. Install triton"
    except (ImportError, OSError, AttributeError) as error:
        return f"Triton cannot be imported ({error}). Install it again"
    if tuple(map(int, version.split(".")[:2])) < OLDEST_TRITON:
        oldest = ".".join(map(str, OLDEST_TRITON))
        return f"Triton is version {version}, and the kernels need {oldest} or newer. {_NEWER_TORCH}"
    return None


def memory_problem(device: torch.device, size: int) -> str | None:
    """The problem if the device has less than `size` bytes free. Torch's unused reserve counts as free."""
    unused_reserve = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    free = torch.cuda.mem_get_info(device)[0] + unused_reserve
    if size <= free:
        return None
    return (
        f"the search needs at least {size / 2**20:,.0f} MiB of its memory, and {free / 2**20:,.0f} MiB "
        "is free. Free some of it"
    )


def problem_behind(error: Exception) -> str:
    """The problem that most likely caused an error in compiling or running on the device."""
    message = str(error)
    compiler_failed = isinstance(error, subprocess.CalledProcessError)
    if _is_out_of_memory(error):
        return "the search does not fit in its free memory. Free some of it"
    if "Python.h" in message or (compiler_failed and not _has_python_header()):
        return "Triton needs Python.h to build its launcher. Install Python's headers, such as python3-dev"
    if compiler_failed:
        return "the C compiler fails to build Triton's launcher. See what it printed, or set CC to another"
    if "libcuda" in message:
        return "Triton finds no libcuda.so.1, the driver's library. Set TRITON_LIBCUDA_PATH to its folder"
    if "no kernel image" in message:
        return "this build of torch has no code for the GPU. Install one that has"
    return f"it failed with {type(error).__name__}: {_first_line(error)}. {_REPORT}"


def _architecture_problem(capability: tuple[int, int]) -> str | None:
    name = f"sm_{capability[0]}{capability[1]}"
    if capability < OLDEST_GPU:
        return f"the GPU is {name}, and the kernels need sm_{OLDEST_GPU[0]}0 or newer. Run on a newer one"
    listed = " ".join(torch.cuda.get_arch_list())
    builds = re.findall(r"(sm|compute)_(\d+)(\d)", listed)
    if not builds:
        return None
    for kind, major, minor in builds:
        # A binary ("sm") runs on later GPUs of its own generation, and PTX ("compute") on all later ones.
        if (int(major), int(minor)) <= capability and (kind == "compute" or int(major) == capability[0]):
            return None
    return f"the GPU is {name}, and this torch is built for {listed}. Install a build for {name}"


def _launch_problem(index: int | None) -> str | None:
    if index not in _probed:
        try:
            is_right = trial_launch_is_right(torch.device("cuda" if index is None else f"cuda:{index}"))
            _probed[index] = None if is_right else f"a trial kernel gave a wrong result. {_REPORT}"
        except Exception as error:  # compilers, the driver and torch each have their own kinds
            if _is_out_of_memory(error):
                return problem_behind(error)  # memory may become free, so the next call tries again
            _probed[index] = problem_behind(error)
    return _probed[index]


def trial_launch_is_right(device: torch.device) -> bool:
    """Run a kernel and some of torch's operations, and read the result back."""
    from torchhgp.kernels.backends import cuda  # it needs Triton

    with torch.cuda.device(device if device.type == "cuda" else -1):
        offsets = torch.tensor([0, 1, 3], device=device)
        ids = torch.tensor([5, 6, 7], device=device).int()
        chosen = torch.tensor([1, 0], device=device).int()
        return cuda.take_rows(Rows(offsets, ids, offsets[:0]), chosen).ids.tolist() == [6, 7, 5]


def _is_out_of_memory(error: Exception) -> bool:
    """Only torch's allocator raises a class of its own. The driver, which Triton calls too, does not."""
    return isinstance(error, torch.cuda.OutOfMemoryError) or "out of memory" in str(error)


def _has_python_header() -> bool:
    return Path(sysconfig.get_config_var("INCLUDEPY") or "", "Python.h").exists()


def _first_line(error: Exception) -> str:
    """An error's message, without the advice on debugging that torch adds in further lines."""
    return str(error).strip().partition("\n")[0].rstrip(".")
