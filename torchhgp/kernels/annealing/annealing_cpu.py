"""Annealing under prices: choosing a team of threads for a level, and laying out what it works on."""

from functools import cache

import numpy as np
from torch import Tensor

from torchhgp.kernels.annealing.draws_cpu import State, block_scratch
from torchhgp.kernels.annealing.layouts_cpu import MOST_DENSE_CELLS, empty_cells, layout_for
from torchhgp.kernels.annealing.moves_cpu import BEST_COST, STOPPED_AT, Scratch
from torchhgp.kernels.annealing.proposals_cpu import LOADS
from torchhgp.kernels.annealing.sweeps_cpu import (
    MOVE,
    PROPOSE,
    Copies,
    Team,
    fill_parts,
    open_first_sweep,
    run_batches,
)
from torchhgp.kernels.annealing.tables_cpu import Cells, grown
from torchhgp.kernels.annealing.team_cpu import counters
from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.kernels.level import Level
from torchhgp.kernels.schedule import NEVER_VALID, Annealed, Penalties, Schedule
from torchhgp.runtime import threads
from torchhgp.runtime.atomics import LINE

# In nanoseconds, roughly.
NODE_COST, PIN_COST = 100, 3
SMALLEST_SHARE = 1_500  # of a batch, for a thread to gain more than its meetings cost
CHUNK_COST = 4_000  # smaller chunks lose more in meetings than they gain in balance
MOST_CHUNKS, TAPER = 5, 0.6  # of a member; each is smaller than the last, so that the members end together

MOST_COPIED_PINS = 150_000  # on larger levels, one state for all threads measured as fast
LOG_BYTES = 1 << 23  # the kernel starts anew when its log is full, which took 5% longer with 1 MiB


def anneal(
    level: Level[Tensor], parts: Tensor, penalties: Penalties[Tensor], schedule: Schedule
) -> Annealed[Tensor]:
    arrays, penalties, steps = host(level), host(penalties), len(schedule.seeds) * schedule.batches
    pins = len(arrays.inbound.ids) + len(arrays.outbound.ids)
    batch_cost = (NODE_COST * len(parts) + PIN_COST * pins) // schedule.batches + 1
    members = max(1, min(threads.thread_count(), batch_cost // SMALLEST_SHARE)) if steps else 1
    copies = _start(arrays, parts, penalties.prices, schedule, members if pins <= MOST_COPIED_PINS else 1)
    team = _team(arrays, schedule, members, batch_cost, copies.total)
    span = len(team.log) if copies.total > 1 else 1 + 2 * threads.LARGEST_CHUNK // batch_cost
    state, scratch = (
        State(*(each[0] for each in copies.state)),
        Scratch(*(each[0] for each in copies.scratch)),
    )
    step, stage = 0, PROPOSE
    while step < steps:
        stop = min(steps, step + span)
        copies.scratch.status[:, STOPPED_AT] = stop
        arguments = (step, stage, stop), counters(members), team, arrays, copies, penalties, schedule
        threads.over_chunks(run_batches, members, *arguments)
        step, stage = int(scratch.status[STOPPED_AT]), PROPOSE
        if step < stop:
            assert isinstance(copies.cells, Cells)
            copies, stage = copies._replace(cells=grown(copies.cells, scratch.incoming)), MOVE
            scratch.incoming[:] = 0
    costs = np.array([state.costs.sum(), scratch.status[BEST_COST]])
    whole = arrays.weights[: level.first_tally].sum()
    connectivities = np.where(costs == NEVER_VALID, NEVER_VALID, costs - whole)
    return Annealed(
        *map(tensor, (state.parts, scratch.prices, state.loads, scratch.best_parts, connectivities))
    )


def _start(
    level: Level[np.ndarray], parts: Tensor, prices: np.ndarray, schedule: Schedule, total: int
) -> Copies:
    """`total` copies of all that changes, or one where they would be too large."""
    homes, zeros = host(parts), np.zeros(prices.shape, np.int64)
    layout = layout_for(level, parts, len(prices))
    if not layout.dense or total * len(prices) * len(level.weights) > MOST_DENSE_CELLS:
        total = 1
    state = State(homes, zeros, zeros[:, 0], np.zeros(len(prices), np.bool_), zeros[0])
    accepted = np.empty((-(-len(homes) // schedule.batches), 3), np.uint32)
    scratch = Scratch(prices, accepted, zeros, zeros, zeros[:, 0], homes, np.array([0, NEVER_VALID, 0]))
    copies = Copies(
        total,
        empty_cells(level, parts, len(prices), layout, total),
        State(*(_spaced(each, total) for each in state)),
        Scratch(*(_spaced(each, total) for each in scratch)),
    )
    steps = total * (NODE_COST // 5 * len(homes) + PIN_COST * len(level.inbound.ids))
    threads.over_rows(
        fill_parts, total * len(prices), level, homes, copies, cost=steps // (total * len(prices)) + 1
    )
    open_first_sweep(copies, schedule)
    return copies


def _spaced(array: np.ndarray, total: int) -> np.ndarray:
    """`total` copies along a new axis, with unused ones between, so that no two share a cache line."""
    if total == 1:
        return array.copy()[None]
    step = 2 + 8 * LINE // array.nbytes
    return array[None].repeat(total * step, 0)


def _team(level: Level[np.ndarray], schedule: Schedule, members: int, batch_cost: int, copies: int) -> Team:
    batches, nodes = schedule.batches, len(level.groups)
    slots, share = -(-nodes // batches), min(1 + batch_cost // (members * CHUNK_COST), MOST_CHUNKS)
    bounds = np.array([0, slots])
    if members > 1:
        work = level.inbound.offsets[:-1:batches] + level.outbound.offsets[:-1:batches]
        work += np.arange(0, slots * (batches * NODE_COST // PIN_COST), batches * NODE_COST // PIN_COST)
        bounds = work.searchsorted((_cuts(members, share) * work[-1]).astype(np.int64))
        bounds[-1] = slots
    shape = slots + len(bounds) - 1, LOADS + 2 * level.sums.shape[1]
    depth = 1 if copies == 1 else max(LOG_BYTES // (8 * shape[0] * shape[1]), batches)
    return Team(block_scratch(members), bounds, np.empty((depth, *shape), np.int64))


@cache
def _cuts(members: int, share: int) -> np.ndarray:
    """From 0 to 1, for `share` chunks of each member."""
    sizes = np.tile(TAPER ** np.arange(share), members)
    return np.append(0, sizes.cumsum() / sizes.sum())
