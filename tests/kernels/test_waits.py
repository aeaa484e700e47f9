"""How often the host waits for the device: a fixed number of times, whatever the size of the work."""

import contextlib
import random
from dataclasses import replace

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

pytest.importorskip("triton")

from tests import graphs
from tests.kernels import calls
from tests.kernels.calls import OPERATIONS, arguments_of, mapped, problem
from tests.kernels.launches import recording, tiny_sizes
from tests.kernels.remote import REMOTE, remote_memory
from torchhgp.kernels.backends import cuda
from torchhgp.search import presets
from torchhgp.search.coarsening.levels import contractions
from torchhgp.search.context import Context
from torchhgp.search.refinement.prefix import refine_by_prefix

# All other operations never wait. Annealing finds its longest row.
MOST_WAITS = dict.fromkeys(["map_rows", "merge_sources", "neighbour_sets", "merge_neighbours"], 1)
MOST_WAITS |= {"pin_counts": 1, "take_rows": 1, "gains_in_sequence": 2, "anneal": 1}
MOST_WAITS |= dict.fromkeys(["totals", "without_gaps", "merge_amounts"], 1)
MOST_WAITS |= dict.fromkeys(["line_up_twins", "line_up_two_hop"], 1)
# Large work is counted, then cut into chunks. Annealing sizes its hash tables.
WHEN_LARGE = dict.fromkeys(["map_rows", "merge_sources", "neighbour_sets", "merge_neighbours"], 3)
WHEN_LARGE |= {"best_candidates": 3, "best_among": 2, "pin_counts": 3, "best_moves": 3, "anneal": 2}
MOST_A_LEVEL, MOST_A_ROUND = 11, 9


class Operations(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        self.count += 1
        return function(*arguments, **(options or {}))


def uploaded(value):
    return mapped(lambda tensor: tensor.to(REMOTE), value)


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize(
    ("cut", "most"),
    [(contextlib.nullcontext, MOST_WAITS), (tiny_sizes, MOST_WAITS | WHEN_LARGE)],
    ids=["one chunk", "many chunks"],
)
def test_an_operation_waits_a_fixed_number_of_times(operation, cut, most):
    arguments = arguments_of(operation, 0)
    with cut(), remote_memory() as memory:
        arguments, memory.waits = uploaded(arguments), 0
        getattr(cuda, operation)(*arguments)
    assert memory.waits <= most.get(operation, 0)


@pytest.mark.parametrize("preset", ["paper", "default"])
def test_a_level_of_coarsening_waits_a_few_times(preset):
    level, waits = problem(0).level, []
    context = Context(cuda, (1000,) * level.sums.shape[1], REMOTE, 0)
    with remote_memory() as memory:
        level, memory.waits = uploaded(level), 0
        for _ in contractions(level, replace(presets.PRESETS[preset].coarsening, near_twins=False), context):
            waits.append(memory.waits)
            memory.waits = 0
    assert len(waits) > 2
    assert 0 < max(waits) <= MOST_A_LEVEL


def test_a_round_of_refinement_waits_a_few_times():
    start, level = graphs.ids(graphs.random_parts(problem(0), 0)), problem(0).level
    context = Context(cuda, (1000,) * level.sums.shape[1], REMOTE, 0)
    with remote_memory() as memory:
        (level, parts), memory.waits = uploaded((level, start)), 0
        parts = refine_by_prefix(level, parts, int(start.max()) + 1, 1, context)
    assert not torch.equal(parts, start)
    assert 0 < memory.waits <= MOST_A_ROUND


def test_a_sweep_of_annealing_is_two_launches_a_batch_two_more_and_no_torch_operation():
    def issued_for(sweeps):
        """The launches and the torch operations that a device would get, and the batches of a sweep."""
        level, parts, penalties, schedule = calls.anneal(random.Random(0), 1, sweeps)
        with recording() as launches, Operations() as operations:
            cuda.anneal(level, parts, penalties, schedule)
        return sum(map(len, launches.values())), operations.count, schedule.batches

    issued_for(1)  # The interpreter's first launches take a few torch operations of their own.
    launches, operations, batches = issued_for(1)
    more_launches, more_operations, _ = issued_for(4)
    assert more_launches - launches == 3 * (2 * batches + 2)
    assert more_operations == operations > 0
