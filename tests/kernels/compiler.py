"""Compile kernels for a GPU that is not there, through the very call that would launch them."""

import contextlib
import re
import subprocess
from types import SimpleNamespace
from unittest import mock

import triton
from triton.backends.compiler import GPUTarget
from triton.runtime import jit


@contextlib.contextmanager
def targeting(capability):
    """A driver with one device of this compute capability, whose name keeps its binaries apart."""
    active = SimpleNamespace(
        get_current_device=lambda: f"sm_{capability}",
        get_current_stream=lambda device: 0,
        get_current_target=lambda: GPUTarget("cuda", capability, 32),
    )
    with mock.patch.object(jit, "driver", SimpleNamespace(active=active)):
        yield


def resources(binary, folder):
    """What a thread of a compiled kernel takes, such as REG, STACK and LOCAL."""
    path = folder / "kernel.cubin"
    path.write_bytes(binary.asm["cubin"])
    command = [triton.knobs.nvidia.cuobjdump.path, "-res-usage", str(path)]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return {name: int(amount) for name, amount in re.findall(r"([A-Z]+):(\d+)", report)}
