"""Why the Triton kernels cannot run on a GPU. Each answer is a cause, and then a remedy."""

import importlib
import os
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

import torch

OLDEST_TRITON = 3, 6
OLDEST_GPU = 7, 0  # the first compute capability whose atomics take a memory order

_NEWER_TORCH = "Install a recent CUDA build of torch, which brings Triton along"
_REPORT = "Report this with the output of `torchhgp doctor`"
_probed: dict[int | None, str | None] = {}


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
    if not any(map(shutil.which, [os.environ["CC"]] if "CC" in os.environ else ["gcc", "clang"])):
        return "Triton needs a C compiler to launch kernels, and finds no gcc, clang or $CC. Install one"
    try:
        capability = torch.cuda.get_device_capability(index)
    except RuntimeError as error:
        return f"the GPU does not start ({_gist(error)}). Check it with nvidia-smi"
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
    """Whether `size` bytes are more than the device has free. What torch holds in reserve counts as free."""
    spare = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    if size <= (free := torch.cuda.mem_get_info(device)[0] + spare):
        return None
    return (
        f"the search needs at least {size / 2**20:,.0f} MiB of its memory, and {free / 2**20:,.0f} MiB "
        "is free. Free some of it"
    )


def explained(error: Exception) -> str:
    """The cause of an error on the device."""
    words, building = str(error), isinstance(error, subprocess.CalledProcessError)
    if _is_out_of_memory(error):
        return "the search does not fit in its free memory. Free some of it"
    if "Python.h" in words or (building and not _has_python_header()):
        return "Triton needs Python.h to build its launcher. Install Python's headers, such as python3-dev"
    if building:
        return "the C compiler fails to build Triton's launcher. See what it printed, or set CC to another"
    if "libcuda" in words:
        return "Triton finds no libcuda.so.1, the driver's library. Set TRITON_LIBCUDA_PATH to its folder"
    if "no kernel image" in words:
        return "this build of torch has no code for the GPU. Install one that has"
    return f"it failed with {type(error).__name__}: {_gist(error)}. {_REPORT}"


def _architecture_problem(capability: tuple[int, int]) -> str | None:
    name = f"sm_{capability[0]}{capability[1]}"
    if capability < OLDEST_GPU:
        return f"the GPU is {name}, and the kernels need sm_{OLDEST_GPU[0]}0 or newer. Run on a newer one"
    builds = re.findall(r"(sm|compute)_(\d+)(\d)", listed := " ".join(torch.cuda.get_arch_list()))
    # A binary runs on later GPUs of its own generation, and PTX on all later ones.
    if builds and not any(
        (int(major), int(minor)) <= capability and (kind == "compute" or int(major) == capability[0])
        for kind, major, minor in builds
    ):
        return f"the GPU is {name}, and this torch is built for {listed}. Install a build for {name}"
    return None


def _launch_problem(index: int | None) -> str | None:
    if index not in _probed:
        try:
            right = launches_rightly(torch.device("cuda" if index is None else f"cuda:{index}"))
            _probed[index] = None if right else f"a trial kernel gave a wrong result. {_REPORT}"
        except Exception as error:  # compilers, the driver and torch each have their own kinds
            if _is_out_of_memory(error):
                return explained(error)  # this may pass, so the next call probes again
            _probed[index] = explained(error)
    return _probed[index]


def launches_rightly(device: torch.device) -> bool:
    """Run a kernel and some of torch's operations, and read the result back."""
    from torchhgp.kernels import level
    from torchhgp.kernels.backends import cuda

    with torch.cuda.device(device if device.type == "cuda" else -1):
        offsets, ids = torch.tensor([0, 1, 3], device=device), torch.tensor([5, 6, 7], device=device).int()
        chosen = torch.tensor([1, 0], device=device).int()
        return cuda.take_rows(level.Rows(offsets, ids, offsets[:0]), chosen).ids.tolist() == [6, 7, 5]


def _is_out_of_memory(error: Exception) -> bool:
    """Only torch's allocator raises a class of its own. The driver, which Triton calls too, does not."""
    return isinstance(error, torch.cuda.OutOfMemoryError) or "out of memory" in str(error)


def _has_python_header() -> bool:
    return Path(sysconfig.get_config_var("INCLUDEPY") or "", "Python.h").exists()


def _gist(error: Exception) -> str:
    """Torch follows the first line with advice on debugging."""
    return str(error).strip().partition("\n")[0].rstrip(".")
