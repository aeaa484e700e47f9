"""Every kernel builds for real GPUs in each of its variants, and keeps its values in registers."""

import pytest

pytest.importorskip("triton")

import triton

from tests.kernels.calls import OPERATIONS
from tests.kernels.compiler import resources, targeting
from tests.kernels.launches import KERNELS, kernels_launched, tiles_of


@pytest.mark.skipif(triton.knobs.runtime.interpret, reason="TRITON_INTERPRET turns the compiler off")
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
