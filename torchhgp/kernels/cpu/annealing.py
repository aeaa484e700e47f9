"""Annealing under prices: batch after batch in one kernel, since a batch can take only microseconds."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from torchhgp.kernels.cpu.arrays import host, tensor
from torchhgp.kernels.cpu.cells import Cells, empty_cells, grown, has_room, shift
from torchhgp.kernels.cpu.primitives import int64, prefetch_row, row, row_length, uint64
from torchhgp.kernels.cpu.proposals import (
    LOADS,
    NODE,
    ORIGIN,
    TARGET,
    State,
    block_scratch,
    propose,
    second_look,
)
from torchhgp.kernels.cpu.rows import group_by
from torchhgp.kernels.cpu.team import LINE, claim, counters, finish
from torchhgp.kernels.schedule import FACTOR_BITS, NEVER_VALID, Annealed, Market, Schedule
from torchhgp.level import Level, Rows
from torchhgp.runtime import threads
from torchhgp.runtime.jit import inlined, kernel

# In nanoseconds, roughly.
NODE_COST, PIN_COST = 40, 3
SMALLEST_SHARE = 4_000  # of a batch, for a thread to gain more than its three meetings cost


class Scratch(NamedTuple):
    moves: np.ndarray  # each chunk's proposals start at its first slot
    blocks: np.ndarray  # for each thread
    counts: np.ndarray  # [chunks × LINE]: how many it has
    bounds: np.ndarray  # [chunks + 1]: the chunks' slots
    accepted: np.ndarray  # [slots, 3]: node, origin and target
    arrived: np.ndarray  # [parts, columns]
    left: np.ndarray
    incoming: np.ndarray  # [parts]: pins that are about to arrive, where its hash table lacks room for them
    best_parts: np.ndarray
    status: np.ndarray


ACCEPTED, BEST_COST, STOPPED_AT = 0, 1, 2  # the fields of `status`


def anneal(
    level: Level[Tensor], parts: Tensor, market: Market[Tensor], schedule: Schedule
) -> Annealed[Tensor]:
    arrays, stalls = host(level), host(market._replace(prices=market.prices.clone()))
    cells, state = _start(arrays, parts, len(market.groups))
    batch_cost = (NODE_COST * len(parts) + PIN_COST * len(arrays.inbound.ids)) // schedule.batches + 1
    members = max(1, min(threads.thread_count(), batch_cost // SMALLEST_SHARE))
    scratch = _scratch(arrays, state, schedule, members)
    _end_sweep(state, stalls, schedule, -1, scratch)
    resumed, step, steps = False, 0, len(schedule.seeds) * schedule.batches
    while step < steps:
        stop = scratch.status[STOPPED_AT] = min(steps, step + 1 + 2 * threads.LARGEST_CHUNK // batch_cost)
        team = counters(len(scratch.bounds) - 1)
        arguments = (members, step, stop, resumed, team, arrays, cells, state, stalls, schedule, scratch)
        threads.for_each(_run_batches, [(member, *arguments) for member in range(members)])
        step = int(scratch.status[STOPPED_AT])
        if resumed := step < stop:
            cells = grown(cells, scratch.incoming)
            scratch.incoming[:] = 0
    costs, whole = (
        np.array([state.costs.sum(), scratch.status[BEST_COST]]),
        arrays.weights[: level.first_tally].sum(),
    )
    connectivities = np.where(costs == NEVER_VALID, NEVER_VALID, costs - whole)
    return Annealed(
        *map(tensor, (state.parts, stalls.prices, state.loads, scratch.best_parts, connectivities))
    )


def _start(level: Level[np.ndarray], parts: Tensor, count: int) -> tuple[Cells, State]:
    members, columns = host(group_by(parts, count)), level.sums.shape[1]
    cells = empty_cells(level, members)
    loads, costs = np.zeros((count, columns), np.int64), np.zeros(count, np.int64)
    state = State(host(parts).copy(), loads, costs, np.zeros(count, np.bool_), np.zeros(columns, np.int64))
    cost = NODE_COST // 2 + PIN_COST * len(level.inbound.ids) // len(parts)
    threads.over_rows(_fill_parts, members.offsets, level, members, cells, state, cost=cost)
    return cells, state


@kernel
def _fill_parts(start: int, stop: int, level: Level, members: Rows, cells: Cells, state: State) -> None:
    for part in range(start, stop):
        for node in row(members, part):
            state.costs[part] += shift(level, cells, state.loads, int64(node), part, int64(1))


def _scratch(level: Level[np.ndarray], state: State, schedule: Schedule, members: int) -> Scratch:
    batches = schedule.batches
    work = NODE_COST * np.arange(0, len(state.parts), batches) + PIN_COST * level.inbound.offsets[:-1:batches]
    chunks = members if members == 1 else 4 * members
    bounds = np.append(work.searchsorted(np.arange(chunks) * work[-1] // chunks), len(work))
    return Scratch(
        np.empty((len(work), LOADS + 2 * state.loads.shape[1]), np.int64),
        np.stack([block_scratch(schedule.looks)] * members),
        np.zeros(chunks * LINE, np.int64),
        bounds,
        np.empty((len(work), 3), np.uint32),
        np.zeros_like(state.loads),
        np.zeros_like(state.loads),
        np.zeros_like(state.costs),
        state.parts.copy(),
        np.array([0, NEVER_VALID, 0]),
    )


@kernel
def _run_batches(
    member: int,
    members: int,
    first: int,
    stop: int,
    resumed: bool,
    team: np.ndarray,
    level: Level,
    cells: Cells,
    state: State,
    market: Market,
    schedule: Schedule,
    scratch: Scratch,
) -> None:
    """An `inlined` body counts no references, which all threads would contend for."""
    _work(member, members, first, stop, resumed, team, level, cells, state, market, schedule, scratch)


@inlined
def _work(
    member: int,
    members: int,
    first: int,
    stop: int,
    resumed: bool,
    team: np.ndarray,
    level: Level,
    cells: Cells,
    state: State,
    market: Market,
    schedule: Schedule,
    scratch: Scratch,
) -> None:
    """The phases of a batch: propose, look again, move, and after a sweep's last batch set the prices."""
    proposers, phase, total = len(scratch.bounds) - 1, 0, 0
    for step in range(first, stop):
        sweep, batch = divmod(step, schedule.batches)
        for stage in range(2 if resumed and step == first else 0, 4 if batch == schedule.batches - 1 else 3):
            chunks = proposers if stage == 0 else members if stage == 2 else 1
            phase, total, finished = phase + 1, total + chunks, 0
            for turn in range(chunks):
                # Its own chunks first, whose data its cache holds; then the others' from their far end.
                own = chunks // members
                chunk = member * own + turn if turn < own else (member * own + own - 1 - turn) % chunks
                if not claim(team, phase, chunk):
                    continue
                finished += 1
                if stage == 0:
                    slots = scratch.bounds[chunk], scratch.bounds[chunk + 1]
                    scratch.counts[chunk * LINE] = propose(
                        level,
                        cells,
                        state,
                        market,
                        schedule,
                        sweep,
                        batch,
                        slots[0],
                        slots[1],
                        scratch.blocks[member],
                        scratch.moves,
                    )
                elif stage == 1:
                    _accept(state, market, schedule, scratch)
                    if len(cells.keys) and not _check_room(level, cells, scratch):
                        scratch.status[STOPPED_AT] = step
                elif stage == 2:
                    _make_moves(level, cells, state, scratch, chunk, chunks)
                else:
                    _close_sweep(state, market, schedule, sweep, scratch)
            finish(team, finished, total)
            if stage == 1 and scratch.status[STOPPED_AT] == step:
                return


@inlined
def _accept(state: State, market: Market, schedule: Schedule, scratch: Scratch) -> None:
    count, chunks = 0, len(scratch.bounds) - 1
    for chunk in range(chunks):
        for index in range(scratch.bounds[chunk], scratch.bounds[chunk] + scratch.counts[chunk * LINE]):
            move = scratch.moves[uint64(index)]
            for field in (NODE, ORIGIN, TARGET):
                scratch.accepted[uint64(count), field] = move[field]
            count += second_look(state, market.prices, schedule.limits, move, scratch.arrived, scratch.left)
    for chunk in range(chunks):
        for index in range(scratch.bounds[chunk], scratch.bounds[chunk] + scratch.counts[chunk * LINE]):
            for column in range(len(schedule.limits)):
                scratch.left[scratch.moves[index, ORIGIN], column] = 0
                scratch.arrived[scratch.moves[index, TARGET], column] = 0
    scratch.status[ACCEPTED] = count


@inlined
def _check_room(level: Level, cells: Cells, scratch: Scratch) -> bool:
    accepted, enough = scratch.accepted[: scratch.status[ACCEPTED]], True
    for move in accepted:
        scratch.incoming[move[TARGET]] += row_length(level.inbound, move[NODE]) + row_length(
            level.outbound, move[NODE]
        )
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
    for index, move in enumerate(accepted):
        if index + 1 < len(accepted):
            prefetch_row(level.inbound, accepted[index + 1, NODE])
        for field in range(ORIGIN, TARGET + 1):
            part, sign = int64(move[field]), 1 if field == TARGET else -1
            if low <= part < high:
                state.costs[part] += shift(level, cells, state.loads, int64(move[NODE]), part, sign)
                if field == TARGET:
                    state.parts[move[NODE]] = part


@kernel
def _end_sweep(state: State, market: Market, schedule: Schedule, sweep: int, scratch: Scratch) -> None:
    _close_sweep(state, market, schedule, sweep, scratch)


@inlined
def _close_sweep(state: State, market: Market, schedule: Schedule, sweep: int, scratch: Scratch) -> None:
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
                price = ((market.prices[part, column] * factor) >> FACTOR_BITS) + over
                market.prices[part, column] = min(max(price, schedule.floors[column]), schedule.caps[column])
    if valid and cost < scratch.status[BEST_COST]:
        scratch.status[BEST_COST] = cost
        for node in range(len(state.parts)):
            scratch.best_parts[node] = state.parts[node]
    if sweep + 1 < len(schedule.slacks):
        for column, limit in enumerate(schedule.limits):
            state.ceilings[column] = limit + ((limit * schedule.slacks[sweep + 1]) >> FACTOR_BITS)
