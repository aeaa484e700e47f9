"""A mock GPU under Triton's real compiler and launcher, for Linux with gcc.

A stand-in for libcuda.so.1 runs each kernel's PTX, translated to C, on CPU tensors. After `install()`,
`device="cpu", kernels="triton"` takes that way for the rest of the process. It gives counts, never times.
"""

import ctypes
import hashlib
import os
import subprocess
from pathlib import Path

import torch
import triton

from .translation import translated

CAPABILITY = 8, 0
DRIVER = "libcuda.so.1"


def install(folder: Path) -> ctypes.CDLL:
    """Build the mock driver in `folder`, make Triton use it, and return it for `counts.counting`."""
    headers = Path(triton.__file__).parent / "backends" / "nvidia" / "include"
    source = Path(__file__).with_name("driver.c").read_text()
    path = _built(source, folder, DRIVER, f"-I{headers}", f"-Wl,-soname,{DRIVER}")
    os.environ["TRITON_LIBCUDA_PATH"] = str(path.parent)
    library = ctypes.CDLL(str(path), ctypes.RTLD_GLOBAL)

    from triton.backends.nvidia.driver import CudaDriver  # only after the mock has taken libcuda's place

    driver = CudaDriver()
    driver.get_current_device = lambda: 0
    driver.get_current_stream = lambda index: 0
    driver.get_device_capability = lambda index: CAPABILITY
    triton.runtime.driver.set_active(driver)
    torch.Tensor.is_cuda = property(lambda tensor: True)

    def load(module: int, function: int, name: str, files: dict[str, str], key: str) -> None:
        """Give the driver native code for a kernel that Triton has just loaded."""
        ptx = next(Path(file).read_text() for file in files.values() if file.endswith(".ptx"))
        native = _built(translated(ptx), folder, f"{name}.so", "-fwrapv", "-fno-strict-aliasing")
        library.set_native(ctypes.c_long(function), ctypes.CDLL(str(native)).launch)

    triton.knobs.runtime.kernel_load_end_hook.add(load)
    return library


def _built(source: str, folder: Path, name: str, *flags: str) -> Path:
    """The shared library `name` of this C source. It is compiled unless `folder` already holds it."""
    path = folder.absolute() / hashlib.sha256(source.encode()).hexdigest()[:16] / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"{os.getpid()}.partial")
        command = ["gcc", "-O1", "-w", "-shared", "-fPIC", *flags, "-xc", "-", "-o", str(partial)]
        subprocess.run(command, input=source, text=True, check=True)
        partial.replace(path)
    return path
