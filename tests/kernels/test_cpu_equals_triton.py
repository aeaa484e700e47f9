"""Each operation gives the same result in Triton as in Numba, bit for bit."""

import contextlib
from itertools import pairwise

import pytest
import torch

pytest.importorskip("triton")

from tests.kernels.calls import LARGER, OPERATIONS, WIDEST, arguments_of, mapped, plain, problem
from tests.kernels.launches import KERNELS, TINY, interpreted_tiles, kernels_launched, recording, tiny_sizes
from tests.kernels.strict import strictly
from torchhgp.kernels.backends import cpu, cuda
from torchhgp.kernels.common.batches_cuda import START, STOP, batches_of
from torchhgp.kernels.common.rows_cuda import first_equal_hashed
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.launching.sizes import Tile
from torchhgp.kernels.level import MOST_COLUMNS


def assert_same_result(operation, seed, device):
    arguments = arguments_of(operation, seed)
    moved = mapped(lambda tensor: tensor.to(device, copy=True), arguments)
    result = getattr(cuda, operation)(*moved)
    assert plain(result) == plain(getattr(cpu, operation)(*arguments)), f"seed {seed}"
    assert plain(moved) == plain(arguments), "an argument was changed"


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("work_sizes", [contextlib.nullcontext, tiny_sizes], ids=["whole", "tiny"])
def test_results_equal_the_cpu_ones(operation, work_sizes, device):
    with work_sizes():
        for seed in range(4):
            assert_same_result(operation, seed, device)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_results_equal_the_cpu_ones_on_a_larger_level(operation, device):
    assert len(problem(LARGER).nodes) > 100
    assert_same_result(operation, LARGER, device)


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("tile", [sizes.SHORT, sizes.MEDIUM, sizes.LONG], ids=str)
def test_results_equal_the_cpu_ones_in_each_tile_of_a_gpu(operation, tile, device, monkeypatch):
    for chooser in ("compiled_tile", "interpreted_tile"):
        monkeypatch.setattr(sizes, chooser, lambda count, length: sizes.FLAT if length is None else tile)
    assert_same_result(operation, 1, device)


def test_tiny_sizes_reach_chunks_batches_the_overflow_table_hashed_cells_and_tiers():
    with tiny_sizes(), recording() as launches:
        assert_same_result("best_candidates", 0, "cpu")
        assert_same_result("anneal", 0, "cpu")

    def operands_of(kernel, name):
        return [operands[KERNELS[kernel].names.index(name)] for operands in launches[KERNELS[kernel]]]

    tables = [(each.slots, each.offsets.tolist()) for each in operands_of("id_sets._insert", "tables")]
    overflows = [
        slots[start + TINY["NEAR_SLOTS"] : stop] for slots, ends in tables for start, stop in pairwise(ends)
    ]
    assert torch.cat(overflows).max() >= 0, "no id reached an overflow table"
    assert max(operands_of("id_sets._insert", "first_row")) > 0, "there is only one chunk"
    batches = torch.cat([each.table[:-1] for each in operands_of("candidates._rate", "batches")])
    assert (batches[:, STOP.value] - batches[:, START.value]).max() == TINY["BATCH"]
    assert (
        max(each.offsets.diff().max() for each in operands_of("candidates._rate", "bins")) > 2 * TINY["BINS"]
    )
    assert set(operands_of("proposals.propose", "stride")) == {0}, "the cells are not hashed"
    slots, low_bits = (operands_of("proposals.propose", name)[0] for name in ("count", "low_bits"))
    assert low_bits > TINY["TIER_BITS"], "the lowest blocks were not made larger"
    assert (slots - 1) >> low_bits >> TINY["TIER_BITS"], "there is only one tier of totals"


@pytest.mark.parametrize("operation", OPERATIONS)
def test_no_overrun_race_or_overflow_in_any_order(operation):
    for seed, tile in enumerate([Tile(16, 2), Tile(8, 4)]):
        with tiny_sizes(), interpreted_tiles(tile, Tile(8, 1)), strictly(seed) as launched:
            assert_same_result(operation, seed, "cpu")
        assert launched >= kernels_launched(operation).keys()


def test_dense_cells_have_no_overrun_or_race_either():
    with interpreted_tiles(Tile(2, 4), Tile(8, 1)), strictly():
        assert_same_result("anneal", 3, "cpu")


def test_every_kernel_is_launched_by_an_operation_that_is_checked():
    launched = {kernel for operation in OPERATIONS for kernel in kernels_launched(operation)}
    assert [name for name, kernel in KERNELS.items() if kernel not in launched] == []


def test_long_rows_stay_whole_where_too_few_batches_were_foreseen(device):
    offsets = torch.tensor([0, 12, 12, 30, 33, 44], device=device)
    for total, longest in [(44, 5), (0, 18)]:
        with tiny_sizes():
            batches = batches_of(offsets, total).table[:-1].tolist()
        assert max(stop - start for _, start, stop, _ in batches) == longest
    for total in range(0, 45, 5):
        with tiny_sizes():
            batches = batches_of(offsets, total).table[:-1].tolist()
        covered = sorted((at, row) for row, start, stop, _ in batches for at in range(start, stop))
        assert covered == [*enumerate([0] * 12 + [2] * 18 + [3] * 3 + [4] * 11)]


@pytest.mark.parametrize(
    "operation", ["totals", "node_loads", "pairs_fit", "best_candidates", "best_moves", "anneal"]
)
def test_results_equal_the_cpu_ones_with_eight_columns(operation, device):
    assert problem(WIDEST).level.measures.max() + 1 == MOST_COLUMNS == 8
    assert_same_result(operation, WIDEST, device)


def test_the_limit_of_the_eighth_column_binds_in_both_sets_of_kernels():
    level, loads, limits, *pairs = arguments_of("pairs_fit", WIDEST)
    tighter = torch.cat([limits[:-1], limits[-1:] // 2])
    fitting = cuda.pairs_fit(level, loads, tighter, *pairs)
    assert plain(fitting) == plain(cpu.pairs_fit(level, loads, tighter, *pairs))
    assert fitting.sum() < cpu.pairs_fit(level, loads, limits, *pairs).sum()
    *start, schedule = arguments_of("anneal", WIDEST)
    arguments = *start, schedule._replace(limits=tighter.numpy())
    assert plain(cuda.anneal(*arguments)) == plain(cpu.anneal(*arguments))
    assert not torch.equal(cpu.anneal(*arguments).parts, cpu.anneal(*start, schedule).parts)


def test_the_compared_runs_of_annealing_do_move_nodes():
    for seed in range(3):
        arguments = arguments_of("anneal", seed)
        assert not torch.equal(cpu.anneal(*arguments).parts, arguments[1])


def test_rows_whose_hashes_collide_are_told_apart(device):
    rows, kinds = arguments_of("first_equal_rows", 0)
    moved = mapped(lambda tensor: tensor.to(device), (rows, kinds, torch.zeros_like(kinds)))
    assert plain(first_equal_hashed(*moved)) == plain(cpu.first_equal_rows(rows, kinds))
