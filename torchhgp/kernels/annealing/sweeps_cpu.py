"""Annealing's batches, one after another in one kernel, since a batch can take only microseconds.

A team of threads shares the proposals of each batch. On a large level it shares the moves too. On a small
one, a cache line that another core wrote costs more than the move that wrote it. There each member has a
*copy* of all that changes, and makes every move in it: only the proposals pass between cores.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.annealing.layouts_cpu import AnyCells, cells_from_part, clear, shift
from torchhgp.kernels.annealing.moves_cpu import PREFETCHED_ROWS, accept, has_room_for_moves, make_moves
from torchhgp.kernels.annealing.proposals_cpu import propose
from torchhgp.kernels.annealing.state_cpu import BEST_COST, STOPPED_AT, AnnealingState, RunRecords
from torchhgp.kernels.annealing.team_cpu import claim, finish
from torchhgp.kernels.common.primitives_cpu import int64, prefetch
from torchhgp.kernels.level import Level
from torchhgp.kernels.schedule import FACTOR_BITS, Penalties, Schedule
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.work_queue import shared


class Copies(NamedTuple):
    """One or more copies of all that changes.

    The arrays of `state` and `records` have one more axis in front, along which the copies are evenly spaced.
    """

    total: int
    cells: AnyCells  # for all parts of one copy after another
    state: AnnealingState
    records: RunRecords


class Team(NamedTuple):
    """How the threads, or *members*, share the proposals of a batch."""

    blocks: np.ndarray  # a block of visits for each member
    bounds: np.ndarray  # [chunks + 1]: the chunks' ranges of slots
    # [batches, slots + chunks, fields]. Each chunk has a header row with the number of its proposals, and
    # then those. With copies, all batches of a call stay in the log, so that a late member can catch up.
    log: np.ndarray


PROPOSE, ACCEPT, MOVE, CLOSE = range(4)  # the stages of a batch; only a sweep's last batch has CLOSE


@inlined
def _copy(copies: Copies, index: int) -> tuple[AnyCells, AnnealingState, RunRecords]:
    state, records, total = copies.state, copies.records, copies.total
    return (
        cells_from_part(copies.cells, index * state.costs.shape[1]),
        AnnealingState(
            state.parts[index * len(state.parts) // total],
            state.loads[index * len(state.loads) // total],
            state.costs[index * len(state.costs) // total],
            state.over[index * len(state.over) // total],
            state.ceilings[index * len(state.ceilings) // total],
        ),
        RunRecords(
            records.prices[index * len(records.prices) // total],
            records.accepted[index * len(records.accepted) // total],
            records.arrived[index * len(records.arrived) // total],
            records.left[index * len(records.left) // total],
            records.incoming[index * len(records.incoming) // total],
            records.best_parts[index * len(records.best_parts) // total],
            records.status[index * len(records.status) // total],
        ),
    )


@shared
@inlined
def fill_parts(start: int, stop: int, level: Level, parts: np.ndarray, copies: Copies) -> None:
    """Put the nodes into their parts. The range counts through the parts of one copy after another."""
    count = copies.state.costs.shape[1]
    for copy in range(start // count, -(-stop // count)):
        cells, state, _ = _copy(copies, copy)
        low, high = max(start - copy * count, 0), min(stop - copy * count, count)
        for part in range(low, high):
            clear(cells, part)
        for node, own_part in enumerate(parts):
            if low <= own_part < high:
                state.costs[own_part] += shift(cells, level, state.loads, node, int64(own_part), int64(1))


@kernel
@inlined
def open_first_sweep(copies: Copies, schedule: Schedule) -> None:
    """Do in each copy what the end of a sweep does for the next one, but leave the prices."""
    for index in range(copies.total):
        _, state, records = _copy(copies, index)
        _close_sweep(state, records, schedule, int64(-1))


@shared
@inlined
def run_batches(
    member: int,
    _: int,
    steps: tuple[int, int, int],
    counters: np.ndarray,
    team: Team,
    level: Level,
    copies: Copies,
    penalties: Penalties,
    schedule: Schedule,
) -> None:
    """One member's work on some batches. `steps` are the first, the stage to begin it at, and the stop.

    All members return early, before a batch's moves, if a hash table must grow for them.
    """
    cells, state, records = _copy(copies, member % copies.total)
    penalties = Penalties(records.prices, penalties.groups, penalties.fallbacks)
    first, first_stage, stop = steps
    members = len(team.blocks)
    has_own_copy = members == copies.total
    claimed = 0  # the chunks of each member in all shared stages so far
    for step in range(first, stop):
        sweep, batch = divmod(step, schedule.batches)
        log = team.log[(step - first) % len(team.log)]
        ends_sweep = batch == schedule.batches - 1
        for stage in range(first_stage if step == first else PROPOSE, CLOSE + ends_sweep):
            # A stage that one thread must do is the first member's chunk. The others' chunks are empty.
            chunks_each = (len(team.bounds) - 1) // members if stage == PROPOSE else 1
            is_private = members == 1 or (has_own_copy and stage != PROPOSE)
            finished = 0
            turn = 0  # the members whose chunks are all claimed, counting from this one
            while turn < members:
                if is_private:
                    chunk, chunks = 0, 1
                    turn = members
                else:
                    chunk = claim(counters, (member + turn) % members, claimed, chunks_each)
                    chunks = members
                    turn += chunk < 0
                    finished += chunk >= 0
                if chunk < 0:
                    continue
                if stage == PROPOSE:
                    slots = team.bounds[chunk : chunk + 2]
                    rows = log[team.bounds[chunk] + chunk :]
                    for index in range(min(len(rows), 2 * PREFETCHED_ROWS)):
                        prefetch(rows, index * log.shape[1])
                    block = team.blocks[member]
                    rows[0, 0] = propose(
                        level, cells, state, penalties, schedule, sweep, batch, slots, block, rows[1:]
                    )
                elif stage == MOVE:
                    make_moves(cells, level, state, records, chunk, chunks)
                elif stage == ACCEPT and chunk == 0:
                    accept(state, records, schedule, team.bounds, log)
                    if not has_room_for_moves(cells, level, records):
                        records.status[STOPPED_AT] = step
                elif chunk == 0:
                    _close_sweep(state, records, schedule, sweep)
            if not is_private:
                claimed += chunks_each
                finish(counters, finished, claimed * members)
            if stage == ACCEPT and records.status[STOPPED_AT] == step:
                return


@inlined
def _close_sweep(state: AnnealingState, records: RunRecords, schedule: Schedule, sweep: int) -> None:
    """Set the prices, keep the state if it is the best so far, and set the next sweep's ceilings."""
    cost = 0
    valid = True
    for part in range(len(state.costs)):
        cost += state.costs[part]
        state.over[part] = False
        for column, limit in enumerate(schedule.limits):
            over = state.loads[part, column] > limit
            state.over[part] |= over
            valid &= not over
            if sweep >= 0:
                factor = schedule.rises[sweep] if over else schedule.falls[sweep]
                price = ((records.prices[part, column] * factor) >> FACTOR_BITS) + over
                records.prices[part, column] = min(max(price, schedule.floors[column]), schedule.caps[column])
    if valid and cost < records.status[BEST_COST]:
        records.status[BEST_COST] = cost
        for node in range(len(state.parts)):
            records.best_parts[node] = state.parts[node]
    if sweep + 1 < len(schedule.slacks):
        for column, limit in enumerate(schedule.limits):
            state.ceilings[column] = limit + ((limit * schedule.slacks[sweep + 1]) >> FACTOR_BITS)
