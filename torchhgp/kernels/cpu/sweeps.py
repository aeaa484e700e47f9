"""Annealing's batches, one after another in one kernel, since a batch can take only microseconds.

A team of threads shares the proposals of each batch. On a large level it shares the moves too. On a small
one, a cache line that another core wrote costs more than the move that wrote it. There each member has a
*copy* of all that changes, and makes every move in it: only the proposals pass between cores.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.cpu.cells import are_plain, shift, transfer
from torchhgp.kernels.cpu.primitives import columns_of, int64, prefetch, prefetch_row, row, uint64
from torchhgp.kernels.cpu.proposals import NODE, ORIGIN, TARGET, State, propose, second_look
from torchhgp.kernels.cpu.tables import Cells, are_counted, clear, has_room, most_slots
from torchhgp.kernels.cpu.team import claim, finish
from torchhgp.kernels.level import Level, Rows
from torchhgp.kernels.schedule import FACTOR_BITS, Penalties, Schedule
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.work_queue import shared


class Scratch(NamedTuple):
    prices: np.ndarray
    accepted: np.ndarray  # [slots, 3]: node, origin and target
    arrived: np.ndarray  # [parts, columns]
    left: np.ndarray
    incoming: np.ndarray  # [parts]: pins that are about to arrive, where its hash table lacks room for them
    best_parts: np.ndarray
    status: np.ndarray


ACCEPTED, BEST_COST, STOPPED_AT = 0, 1, 2  # the fields of `status`


class Copies(NamedTuple):
    """The arrays of `state` and `scratch` have one more axis, along which the copies are evenly spaced."""

    total: int
    cells: Cells  # for all parts of one copy after another
    state: State
    scratch: Scratch


class Team(NamedTuple):
    blocks: np.ndarray  # scratch for each member
    bounds: np.ndarray  # [chunks + 1]: the chunks' slots
    # [batches, slots + chunks, fields]. Each chunk has a row with their number, and then its proposals.
    # With copies, all batches of a call stay in it, so that a member that comes late can catch up.
    log: np.ndarray


AHEAD = 12  # rows of the log that are on their way to the cache
PROPOSE, ACCEPT, MOVE, CLOSE = range(4)  # the stages of a batch; only a sweep's last one closes it


@inlined
def _copy(copies: Copies, index: int) -> tuple[Cells, State, Scratch]:
    cells, state, scratch, total = copies.cells, copies.state, copies.scratch, copies.total
    first = index * (len(cells.starts) // total)
    return (
        Cells(
            cells.values,
            cells.keys,
            cells.starts[first:],
            cells.masks,
            cells.used,
            cells.counts[first:],
            cells.terms,
        ),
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
def fill_parts(start: int, stop: int, level: Level, members: Rows, copies: Copies) -> None:
    """The rows are the parts of one copy after another."""
    for index in range(start, stop):
        copy, part = divmod(index, len(members.offsets) - 1)
        cells, state, _ = _copy(copies, copy)
        clear(cells, part)
        for node in row(members, part):
            state.costs[part] += shift(level, cells, state.loads, int64(node), part, int64(1))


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
                    _make_moves(level, cells, state, scratch, chunk, chunks)
                elif stage == ACCEPT and chunk == 0:
                    _accept(state, scratch, schedule, team.bounds, log)
                    if len(cells.keys) and not _check_room(level, cells, scratch):
                        scratch.status[STOPPED_AT] = step
                elif chunk == 0:
                    _close_sweep(state, scratch, schedule, sweep)
            if not private:
                claimed += share
                finish(counters, finished, claimed * members)
            if stage == ACCEPT and scratch.status[STOPPED_AT] == step:
                return


@inlined
def _accept(state: State, scratch: Scratch, schedule: Schedule, bounds: np.ndarray, log: np.ndarray) -> None:
    count, width = 0, log.shape[1]
    for chunk in range(len(bounds) - 1):
        for index in range(AHEAD):
            prefetch(log, (bounds[chunk] + chunk + index) * width)
    for chunk in range(len(bounds) - 1):
        head = bounds[chunk] + chunk
        for index in range(head + 1, head + 1 + log[head, 0]):
            move = log[uint64(index)]
            prefetch(log, (index + AHEAD) * width)
            for field in (NODE, ORIGIN, TARGET):
                scratch.accepted[uint64(count), field] = move[field]
            count += second_look(state, scratch.prices, schedule.limits, move, scratch.arrived, scratch.left)
    scratch.status[ACCEPTED] = count
    _clear_totals(scratch, bounds, log)


@inlined
def _clear_totals(scratch: Scratch, bounds: np.ndarray, log: np.ndarray) -> None:
    """Go over all parts or over the proposals, whichever is quicker."""
    columns = columns_of(scratch.left)
    if len(scratch.left) < 8 * scratch.status[ACCEPTED]:
        for part in range(len(scratch.left)):
            for column in range(columns):
                scratch.left[part, column] = scratch.arrived[part, column] = 0
        return
    for chunk in range(len(bounds) - 1):
        head = bounds[chunk] + chunk
        for move in log[head + 1 : head + 1 + log[head, 0]]:
            for column in range(columns):
                scratch.left[uint64(move[ORIGIN]), column] = scratch.arrived[uint64(move[TARGET]), column] = 0


@inlined
def _check_room(level: Level, cells: Cells, scratch: Scratch) -> bool:
    accepted, enough = scratch.accepted[: scratch.status[ACCEPTED]], True
    for move in accepted:
        scratch.incoming[move[TARGET]] += most_slots(level, move[NODE], are_counted(cells))
    for move in accepted:
        if has_room(cells, move[TARGET], scratch.incoming[move[TARGET]]):
            scratch.incoming[move[TARGET]] = 0
        else:
            enough = False
    return enough


@inlined
def _make_moves(level: Level, cells: Cells, state: State, scratch: Scratch, chunk: int, chunks: int) -> None:
    """Each chunk owns a range of parts, and makes the halves of the moves that touch them."""
    low, high = len(state.costs) * chunk // chunks, len(state.costs) * (chunk + 1) // chunks
    accepted = scratch.accepted[: scratch.status[ACCEPTED]]
    if chunks == 1 and are_plain(level, cells):
        for move in accepted:
            state.costs[0] += transfer(level, cells, state.loads, move[NODE], move[ORIGIN], move[TARGET])
            state.parts[move[NODE]] = move[TARGET]
        return
    for index, move in enumerate(accepted):
        if index + 1 < len(accepted):
            prefetch_row(level.inbound, accepted[index + 1, NODE])
        for field in range(ORIGIN, TARGET + 1):
            part, sign = int64(move[field]), 1 if field == TARGET else -1
            if low <= part < high:
                state.costs[part] += shift(level, cells, state.loads, int64(move[NODE]), part, sign)
                if field == TARGET:
                    state.parts[move[NODE]] = part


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
