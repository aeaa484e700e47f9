"""Each Triton operation gives its Numba twin's result, bit for bit."""

import contextlib

import pytest
import torch

pytest.importorskip("triton")

from tests.kernels.calls import OPERATIONS, arguments_of, mapped, plain
from tests.kernels.launches import KERNELS, interpreted_tiles, kernels_launched, tiny_sizes
from tests.kernels.strict import strictly
from torchhgp.kernels import cpu, cuda
from torchhgp.kernels.cuda.sizes import Tile


def check(operation, seed, device):
    arguments = arguments_of(operation, seed)
    moved = mapped(lambda tensor: tensor.to(device, copy=True), arguments)
    result = getattr(cuda, operation)(*moved)
    assert plain(result) == plain(getattr(cpu, operation)(*arguments)), f"seed {seed}"
    assert plain(moved) == plain(arguments), "an argument was changed"
    return result


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("cut", [contextlib.nullcontext, tiny_sizes], ids=["whole", "tiny"])
def test_results_equal_the_cpu_ones(operation, cut, device):
    with cut():
        for seed in range(6):
            check(operation, seed, device)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_no_overrun_race_or_overflow_in_any_order(operation):
    for seed, tile in enumerate([Tile(16, 2), Tile(8, 4)]):
        with tiny_sizes(), interpreted_tiles(tile, Tile(8, 1)), strictly(seed) as launched:
            check(operation, seed, "cpu")
        assert launched >= kernels_launched(operation).keys()


def test_dense_cells_have_no_overrun_or_race_either():
    with interpreted_tiles(Tile(2, 4), Tile(8, 1)), strictly():
        check("anneal", 3, "cpu")


def test_every_kernel_is_launched_by_an_operation_that_is_checked():
    launched = {kernel for operation in OPERATIONS for kernel in kernels_launched(operation)}
    assert [name for name, kernel in KERNELS.items() if kernel not in launched] == []


def test_the_annealing_checks_see_moves():
    for seed in range(3):
        arguments = arguments_of("anneal", seed)
        assert not torch.equal(cpu.anneal(*arguments).parts, arguments[1])


def test_rows_whose_hashes_collide_are_told_apart(device):
    rows, kinds = arguments_of("first_equal_rows", 0)
    moved = mapped(lambda tensor: tensor.to(device), (rows, kinds, torch.zeros_like(kinds)))
    assert plain(cuda.rows.first_equal_hashed(*moved)) == plain(cpu.first_equal_rows(rows, kinds))
