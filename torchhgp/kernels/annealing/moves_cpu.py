"""The end of a batch of annealing: which proposals pass their second look, and making those moves."""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.annealing.draws_cpu import State
from torchhgp.kernels.annealing.layouts_cpu import AnyCells, shift
from torchhgp.kernels.annealing.plain_cells_cpu import PlainCells, transfer
from torchhgp.kernels.annealing.proposals_cpu import LOADS, MARGIN, NODE, ORIGIN, TARGET, overload_price
from torchhgp.kernels.annealing.tables_cpu import Cells, are_counted, has_room, most_slots
from torchhgp.kernels.common.primitives_cpu import columns_of, int64, prefetch, prefetch_row, uint64
from torchhgp.kernels.level import Level
from torchhgp.kernels.schedule import Schedule
from torchhgp.runtime.jit import by_class, inlined

AHEAD = 12  # rows of the log that are on their way to the cache


class Scratch(NamedTuple):
    prices: np.ndarray
    accepted: np.ndarray  # [slots, 3]: node, origin and target
    arrived: np.ndarray  # [parts, columns]
    left: np.ndarray
    incoming: np.ndarray  # [parts]: pins that are about to arrive, where its hash table lacks room for them
    best_parts: np.ndarray
    status: np.ndarray


ACCEPTED, BEST_COST, STOPPED_AT = 0, 1, 2  # the fields of `status`


@inlined
def accept(state: State, scratch: Scratch, schedule: Schedule, bounds: np.ndarray, log: np.ndarray) -> None:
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
            count += _second_look(state, scratch.prices, schedule.limits, move, scratch.arrived, scratch.left)
    scratch.status[ACCEPTED] = count
    _clear_totals(scratch, bounds, log)


@inlined
def _second_look(
    state: State,
    prices: np.ndarray,
    limits: np.ndarray,
    move: np.ndarray,
    arrived: np.ndarray,
    left: np.ndarray,
) -> bool:
    """Judge a move again as if all before it in the batch were made, and add it to their running totals.

    Ceilings ignore what left: a bundle that one node takes away may come back with another.
    """
    origin, target, margin, columns = (
        uint64(move[ORIGIN]),
        uint64(move[TARGET]),
        move[MARGIN],
        columns_of(limits),
    )
    fits = True
    for column in range(columns):
        removed, added = move[LOADS + column], move[LOADS + columns + column]
        rest = state.loads[origin, column] + arrived[origin, column] - left[origin, column] - removed
        load = state.loads[target, column] + arrived[target, column]
        fits &= added == 0 or load + added <= state.ceilings[column]
        margin += overload_price(prices[origin, column], limits[column], rest, removed)
        margin -= overload_price(prices[target, column], limits[column], load - left[target, column], added)
        left[origin, column] += removed
        arrived[target, column] += added
    return fits and margin > 0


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
def _check_room(cells: Cells, level: Level, scratch: Scratch) -> bool:
    if not len(cells.keys):
        return True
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
def _shift_nodes(
    cells: AnyCells, level: Level, state: State, scratch: Scratch, chunk: int, chunks: int
) -> None:
    """Each chunk owns a range of parts, and makes the halves of the moves that touch them."""
    low, high = len(state.costs) * chunk // chunks, len(state.costs) * (chunk + 1) // chunks
    accepted = scratch.accepted[: scratch.status[ACCEPTED]]
    for index, move in enumerate(accepted):
        if index + 1 < len(accepted):
            prefetch_row(level.inbound, accepted[index + 1, NODE])
        for field in range(ORIGIN, TARGET + 1):
            part, sign = int64(move[field]), 1 if field == TARGET else -1
            if low <= part < high:
                state.costs[part] += shift(cells, level, state.loads, int64(move[NODE]), part, sign)
                if field == TARGET:
                    state.parts[move[NODE]] = part


@inlined
def _transfer_nodes(
    cells: PlainCells, level: Level, state: State, scratch: Scratch, chunk: int, chunks: int
) -> None:
    if chunks > 1:
        _shift_nodes(cells, level, state, scratch, chunk, chunks)
        return
    for move in scratch.accepted[: scratch.status[ACCEPTED]]:
        state.costs[0] += transfer(cells, level, state.loads, move[NODE], move[ORIGIN], move[TARGET])
        state.parts[move[NODE]] = move[TARGET]


@inlined
def _always(cells: PlainCells, level: Level, scratch: Scratch) -> bool:
    return True


has_room_for_moves = by_class({Cells: _check_room, PlainCells: _always})
make_moves = by_class({Cells: _shift_nodes, PlainCells: _transfer_nodes})
