"""Annealing's batches, one after another in one kernel, since a batch can take only microseconds.

A team of threads shares the proposals of each batch. On a large level it shares the moves too. On a small
one, a cache line that another core wrote costs more than the move that wrote it. There each member has a
*copy* of all that changes, and makes every move in it: only the proposals pass between cores.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.annealing.draws_cpu import State
from torchhgp.kernels.annealing.layouts_cpu import AnyCells, clear, from_part, shift
from torchhgp.kernels.annealing.moves_cpu import (
    AHEAD,
    BEST_COST,
    STOPPED_AT,
    Scratch,
    accept,
    has_room_for_moves,
    make_moves,
)
from torchhgp.kernels.annealing.proposals_cpu import propose
from torchhgp.kernels.annealing.team_cpu import claim, finish
from torchhgp.kernels.common.primitives_cpu import int64, prefetch
from torchhgp.kernels.level import Level
from torchhgp.kernels.schedule import FACTOR_BITS, Penalties, Schedule
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.work_queue import shared


class Copies(NamedTuple):
    """The arrays of `state` and `scratch` have one more axis, along which the copies are evenly spaced."""

    total: int
    cells: AnyCells  # for all parts of one copy after another
    state: State
    scratch: Scratch


class Team(NamedTuple):
    blocks: np.ndarray  # scratch for each member
    bounds: np.ndarray  # [chunks + 1]: the chunks' slots
    # [batches, slots + chunks, fields]. Each chunk has a row with their number, and then its proposals.
    # With copies, all batches of a call stay in it, so that a member that comes late can catch up.
    log: np.ndarray


PROPOSE, ACCEPT, MOVE, CLOSE = range(4)  # the stages of a batch; only a sweep's last one closes it


@inlined
def _copy(copies: Copies, index: int) -> tuple[AnyCells, State, Scratch]:
    state, scratch, total = copies.state, copies.scratch, copies.total
    return (
        from_part(copies.cells, index * state.costs.shape[1]),
        State(
            state.parts[index * len(state.parts) // total],
            state.loads[index * len(state.loads) // total],
            state.costs[index * len(state.costs) // total],
            state.over[index * len(state.over) // total],
            state.ceilings[index * len(state.ceilings) // total],
        ),
        Scratch(
            scratch.prices[index * len(scratch.prices) // total],
            scratch.accepted[index * len(scratch.accepted) // total],
            scratch.arrived[index * len(scratch.arrived) // total],
            scratch.left[index * len(scratch.left) // total],
            scratch.incoming[index * len(scratch.incoming) // total],
            scratch.best_parts[index * len(scratch.best_parts) // total],
            scratch.status[index * len(scratch.status) // total],
        ),
    )


@shared
@inlined
def fill_parts(start: int, stop: int, level: Level, homes: np.ndarray, copies: Copies) -> None:
    """The rows are the parts of one copy after another."""
    parts = copies.state.costs.shape[1]
    for copy in range(start // parts, -(-stop // parts)):
        cells, state, _ = _copy(copies, copy)
        low, high = max(start - copy * parts, 0), min(stop - copy * parts, parts)
        for part in range(low, high):
            clear(cells, part)
        for node, home in enumerate(homes):
            if low <= home < high:
                state.costs[home] += shift(cells, level, state.loads, node, int64(home), int64(1))


@kernel
@inlined
def open_first_sweep(copies: Copies, schedule: Schedule) -> None:
    for index in range(copies.total):
        _, state, scratch = _copy(copies, index)
        _close_sweep(state, scratch, schedule, int64(-1))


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
    """`steps` are the first batch, its first stage, and the batch to stop at."""
    cells, state, scratch = _copy(copies, member % copies.total)
    penalties = Penalties(scratch.prices, penalties.groups, penalties.fallbacks)
    (first, first_stage, stop), members, claimed = steps, len(team.blocks), 0
    alone = members == copies.total
    for step in range(first, stop):
        sweep, batch = divmod(step, schedule.batches)
        log = team.log[(step - first) % len(team.log)]
        for stage in range(first_stage if step == first else 0, CLOSE + (batch == schedule.batches - 1)):
            # A stage that one thread must do is the first member's chunk. The others' chunks are empty.
            share = (len(team.bounds) - 1) // members if stage == PROPOSE else 1
            private, finished, turn = members == 1 or (alone and stage != PROPOSE), 0, 0
            while turn < members:
                if private:
                    chunk, chunks, turn = 0, 1, members
                else:
                    chunk, chunks = claim(counters, (member + turn) % members, claimed, share), members
                    turn, finished = turn + (chunk < 0), finished + (chunk >= 0)
                if chunk < 0:
                    continue
                if stage == PROPOSE:
                    slots, moves = team.bounds[chunk : chunk + 2], log[team.bounds[chunk] + chunk :]
                    for index in range(min(len(moves), 2 * AHEAD)):
                        prefetch(moves, index * log.shape[1])
                    moves[0, 0] = propose(
                        level,
                        cells,
                        state,
                        penalties,
                        schedule,
                        sweep,
                        batch,
                        slots,
                        team.blocks[member],
                        moves[1:],
                    )
                elif stage == MOVE:
                    make_moves(cells, level, state, scratch, chunk, chunks)
                elif stage == ACCEPT and chunk == 0:
                    accept(state, scratch, schedule, team.bounds, log)
                    if not has_room_for_moves(cells, level, scratch):
                        scratch.status[STOPPED_AT] = step
                elif chunk == 0:
                    _close_sweep(state, scratch, schedule, sweep)
            if not private:
                claimed += share
                finish(counters, finished, claimed * members)
            if stage == ACCEPT and scratch.status[STOPPED_AT] == step:
                return


@inlined
def _close_sweep(state: State, scratch: Scratch, schedule: Schedule, sweep: int) -> None:
    """Set the prices, keep the state if it is the best so far, and set the next sweep's ceilings."""
    cost, valid = 0, True
    for part in range(len(state.costs)):
        cost += state.costs[part]
        state.over[part] = False
        for column, limit in enumerate(schedule.limits):
            over = state.loads[part, column] > limit
            state.over[part] |= over
            valid &= not over
            if sweep >= 0:
                factor = schedule.rises[sweep] if over else schedule.falls[sweep]
                price = ((scratch.prices[part, column] * factor) >> FACTOR_BITS) + over
                scratch.prices[part, column] = min(max(price, schedule.floors[column]), schedule.caps[column])
    if valid and cost < scratch.status[BEST_COST]:
        scratch.status[BEST_COST] = cost
        for node in range(len(state.parts)):
            scratch.best_parts[node] = state.parts[node]
    if sweep + 1 < len(schedule.slacks):
        for column, limit in enumerate(schedule.limits):
            state.ceilings[column] = limit + ((limit * schedule.slacks[sweep + 1]) >> FACTOR_BITS)
