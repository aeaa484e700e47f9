"""Annealing on the CPU: choosing a team of threads for a level, and laying out what it works on.

`kernels/schedule.py` states a sweep, and `sweeps_cpu.py` has the kernel. A batch goes through `draws_cpu.py`,
`proposals_cpu.py` and `moves_cpu.py`. `layouts_cpu.py` chooses how the cells are stored.
"""

from functools import cache

import numpy as np
from torch import Tensor

from torchhgp.kernels.annealing.draws_cpu import blank_blocks
from torchhgp.kernels.annealing.layouts_cpu import MOST_DENSE_CELLS, empty_cells, layout_for
from torchhgp.kernels.annealing.state_cpu import BEST_COST, LOADS, STOPPED_AT, AnnealingState, RunRecords
from torchhgp.kernels.annealing.sweeps_cpu import (
    MOVE,
    PROPOSE,
    Copies,
    Team,
    fill_parts,
    open_first_sweep,
    run_batches,
)
from torchhgp.kernels.annealing.tables_cpu import TableCells, grown
from torchhgp.kernels.annealing.team_cpu import new_counters
from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.kernels.level import Level
from torchhgp.kernels.schedule import NEVER_VALID, Annealed, Penalties, Schedule
from torchhgp.runtime import threads
from torchhgp.runtime.atomics import LINE

# Rough times in nanoseconds.
NODE_COST = 100  # of a visit to a node, besides its pins
PIN_COST = 3
SMALLEST_SHARE = 1_500  # of a batch; a thread with less to do loses more in synchronising than it gains
CHUNK_COST = 4_000  # smaller chunks lose more in synchronising than they gain in balance

MOST_CHUNKS = 5  # for each thread in a batch; every chunk costs an atomic operation to claim
MOST_COPIED_PINS = 150_000  # on larger levels, one state for all threads measured as fast as copies
LOG_BYTES = 1 << 23  # the kernel starts anew when its log is full, which took 5% longer with 1 MiB


def anneal(
    level: Level[Tensor], parts: Tensor, penalties: Penalties[Tensor], schedule: Schedule
) -> Annealed[Tensor]:
    arrays, penalties = host(level), host(penalties)
    steps = len(schedule.seeds) * schedule.batches  # a step is one batch of one sweep
    pins = len(arrays.inbound.ids) + len(arrays.outbound.ids)
    batch_cost = (NODE_COST * len(parts) + PIN_COST * pins) // schedule.batches + 1
    members = max(1, min(threads.thread_count(), batch_cost // SMALLEST_SHARE)) if steps else 1
    copies = _start(arrays, parts, penalties.prices, schedule, members if pins <= MOST_COPIED_PINS else 1)
    team = _team(arrays, schedule, members, batch_cost, copies.total)
    # All copies go through the same states, so the first one stands for all.
    state = AnnealingState(*(each[0] for each in copies.state))
    records = RunRecords(*(each[0] for each in copies.records))

    # The kernel returns when its log is full, or else often enough for Python to see Ctrl-C.
    steps_per_call = len(team.log) if copies.total > 1 else 1 + 2 * threads.LARGEST_CHUNK // batch_cost
    step, stage = 0, PROPOSE
    while step < steps:
        stop = min(steps, step + steps_per_call)
        copies.records.status[:, STOPPED_AT] = stop
        arguments = (step, stage, stop), new_counters(members), team, arrays, copies, penalties, schedule
        threads.over_chunks(run_batches, members, *arguments)
        step = int(records.status[STOPPED_AT])
        stage = PROPOSE
        if step < stop:
            # A hash table lacks room for the accepted moves. Grow it, and go on from where they are made.
            assert isinstance(copies.cells, TableCells)
            copies = copies._replace(cells=grown(copies.cells, records.incoming))
            records.incoming[:] = 0
            stage = MOVE

    costs = np.array([state.costs.sum(), records.status[BEST_COST]])
    total_weight = arrays.weights[: level.first_tally].sum()
    connectivities = np.where(costs == NEVER_VALID, NEVER_VALID, costs - total_weight)
    return Annealed(
        *map(tensor, (state.parts, records.prices, state.loads, records.best_parts, connectivities))
    )


def _start(
    level: Level[np.ndarray], parts: Tensor, prices: np.ndarray, schedule: Schedule, total: int
) -> Copies:
    """`total` copies of the state before the first sweep, or one where so many would be too large."""
    part_count, columns = prices.shape
    layout = layout_for(level, parts, part_count)
    if not layout.dense or total * part_count * len(level.weights) > MOST_DENSE_CELLS:
        total = 1

    # `_spaced` copies each of these arrays, so fields may share one here.
    no_loads = np.zeros((part_count, columns), np.int64)
    state = AnnealingState(
        parts=host(parts),
        loads=no_loads,
        costs=no_loads[:, 0],
        over=np.zeros(part_count, np.bool_),
        ceilings=no_loads[0],
    )
    records = RunRecords(
        prices=prices,
        accepted=np.empty((_slot_count(level, schedule), 3), np.uint32),
        arrived=no_loads,
        left=no_loads,
        incoming=no_loads[:, 0],
        best_parts=state.parts,
        status=np.array([0, NEVER_VALID, 0]),
    )
    copies = Copies(
        total,
        empty_cells(level, parts, part_count, layout, total),
        AnnealingState(*(_spaced(each, total) for each in state)),
        RunRecords(*(_spaced(each, total) for each in records)),
    )
    part_cost = (NODE_COST // 5 * len(parts) + PIN_COST * len(level.inbound.ids)) // part_count + 1
    threads.over_rows(fill_parts, total * part_count, level, state.parts, copies, cost=part_cost)
    open_first_sweep(copies, schedule)
    return copies


def _slot_count(level: Level[np.ndarray], schedule: Schedule) -> int:
    """The most nodes in a batch."""
    return -(-len(level.groups) // schedule.batches)


def _spaced(array: np.ndarray, total: int) -> np.ndarray:
    """`total` copies along a new axis, with unused ones between, so that no two share a cache line."""
    if total == 1:
        return array.copy()[None]
    spacing = 2 + 8 * LINE // array.nbytes
    return array[None].repeat(total * spacing, 0)


def _team(level: Level[np.ndarray], schedule: Schedule, members: int, batch_cost: int, copies: int) -> Team:
    """Cut the slots into chunks by their work, and make the log that takes the chunks' proposals."""
    batches = schedule.batches
    slots = _slot_count(level, schedule)
    bounds = np.array([0, slots])
    if members > 1:
        # The work before each slot is counted in pins.
        slot_work = batches * NODE_COST // PIN_COST
        work = level.inbound.offsets[:-1:batches] + level.outbound.offsets[:-1:batches]
        work += np.arange(0, slots * slot_work, slot_work)
        chunks_each = min(1 + batch_cost // (members * CHUNK_COST), MOST_CHUNKS)
        bounds = work.searchsorted((_chunk_fractions(members, chunks_each) * work[-1]).astype(np.int64))
        bounds[-1] = slots
    rows = slots + len(bounds) - 1
    fields = LOADS + 2 * level.sums.shape[1]
    logged_batches = 1 if copies == 1 else max(LOG_BYTES // (8 * rows * fields), batches)
    return Team(blank_blocks(members), bounds, np.empty((logged_batches, rows, fields), np.int64))


@cache
def _chunk_fractions(members: int, chunks_each: int) -> np.ndarray:
    """The bounds of all chunks, from 0 to 1. Each member's chunks shrink, so that all end together."""
    sizes = np.tile(threads.TAPER ** np.arange(chunks_each), members)
    return np.append(0, sizes.cumsum() / sizes.sum())
