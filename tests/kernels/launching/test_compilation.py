"""Every kernel builds for real GPUs in each variant, spills no register, and is still right."""

import contextlib

import pytest

pytest.importorskip("triton")

from tests.kernels.calls import OPERATIONS, arguments_of, plain
from tests.kernels.compiler import compiles, emulating, resources, targeting
from tests.kernels.launches import KERNELS, kernels_launched, tiles_of, tiny_sizes
from torchhgp.kernels.backends import cpu, cuda
from torchhgp.kernels.launching import sizes

pytestmark = compiles


@pytest.mark.parametrize("capability", [80, 90])
@pytest.mark.parametrize("name", KERNELS)
def test_kernel_compiles_once_a_tile_with_no_spills(name, capability, tmp_path):
    kernel = KERNELS[name]
    launches = [each for operation in OPERATIONS for each in kernels_launched(operation).get(kernel, [])]
    assert launches, "no operation in calls.py launches it"
    for tile in tiles_of(kernel):
        with targeting(capability):
            binaries = {kernel.run_compiled(tile, operands, warmup=True) for operands in launches}
        assert len(binaries) == 1, "its arguments' types or values make it compile again"
        taken = resources(binaries.pop(), tmp_path)
        assert taken["REG"] > 0
        assert (taken["STACK"], taken["LOCAL"]) == (0, 0), f"it spills at {tile}"


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize(
    ("tile", "sized", "seed"),
    [
        (sizes.SHORT, contextlib.nullcontext, 3),
        (sizes.SHORT, tiny_sizes, 1),
        (sizes.MEDIUM, contextlib.nullcontext, 0),
        (sizes.LONG, contextlib.nullcontext, 1),
    ],
    ids=["short", "short and tiny", "medium", "long"],
)
def test_compiled_code_gives_the_cpu_result_when_emulated(operation, tile, sized, seed):
    arguments = arguments_of(operation, seed)
    with sized(), emulating(80, tile):
        result = getattr(cuda, operation)(*arguments)
    assert plain(result) == plain(getattr(cpu, operation)(*arguments))
