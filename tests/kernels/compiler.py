"""Compile kernels for a GPU that is not there, through the very call that would launch them."""

import contextlib
import re
import subprocess
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import triton
from torch.utils._pytree import tree_leaves
from triton.backends.compiler import GPUTarget
from triton.runtime import jit

from tests.kernels.calls import mapped
from tests.kernels.ptx import EmulatedLaunch
from tests.kernels.strict import Arena
from torchhgp.kernels.launching import launch, sizes

compiles = pytest.mark.skipif(triton.knobs.runtime.interpret, reason="TRITON_INTERPRET is set")


@contextlib.contextmanager
def targeting(capability):
    """Have Triton compile for this compute capability. It keeps binaries by device, so each has its own."""
    active = SimpleNamespace(
        get_current_device=lambda: f"sm_{capability}",
        get_current_stream=lambda device: 0,
        get_current_target=lambda: GPUTarget("cuda", capability, 32),
    )
    with mock.patch.object(jit, "driver", SimpleNamespace(active=active)):
        yield


def resources(binary, folder):
    """The resources that a thread of a compiled kernel takes, by name, such as REG, STACK and LOCAL."""
    path = folder / "kernel.cubin"
    path.write_bytes(binary.asm["cubin"])
    command = [triton.knobs.nvidia.cuobjdump.path, "-res-usage", str(path)]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return {name: int(amount) for name, amount in re.findall(r"([A-Z]+):(\d+)", report)}


@contextlib.contextmanager
def emulating(capability, row_tile):
    """Launches on CPU tensors are compiled, and their PTX is emulated, in place of being interpreted."""
    generator = np.random.default_rng(0)

    def emulate(kernel, interpreted_tile, operands):
        tile = sizes.FLAT if "ITEMS" in kernel.names else row_tile
        arena = Arena(operands)
        with targeting(capability):
            binary = kernel.run_compiled(tile, operands, warmup=True)
        leaves = tree_leaves(mapped(lambda tensor: arena.copy_of(tensor).data_ptr(), operands))
        parameters = [each for each in leaves if each is not None]
        EmulatedLaunch(binary, tile.programs_for(operands[0]), parameters, arena, generator).run()
        arena.close()

    with mock.patch.object(launch.kernel, "run_interpreted", emulate):
        yield
