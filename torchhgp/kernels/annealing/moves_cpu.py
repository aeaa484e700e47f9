"""The end of a batch of annealing: which proposals pass their second look, and making those moves."""

import numpy as np

from torchhgp.kernels.annealing.layouts_cpu import AnyCells, shift
from torchhgp.kernels.annealing.plain_cells_cpu import PlainCells, transfer
from torchhgp.kernels.annealing.proposals_cpu import overload_price
from torchhgp.kernels.annealing.state_cpu import (
    ACCEPTED,
    LOADS,
    MARGIN,
    NODE,
    ORIGIN,
    TARGET,
    AnnealingState,
    RunRecords,
)
from torchhgp.kernels.annealing.tables_cpu import TableCells, are_counted, has_room, most_slots
from torchhgp.kernels.common.primitives_cpu import columns_of, int64, prefetch, prefetch_row, uint64
from torchhgp.kernels.level import Level
from torchhgp.kernels.schedule import Schedule
from torchhgp.runtime.jit import by_class, inlined

PREFETCHED_ROWS = 12  # of the log, which other cores wrote: so many cache misses overlap


@inlined
def accept(
    state: AnnealingState, records: RunRecords, schedule: Schedule, bounds: np.ndarray, log: np.ndarray
) -> None:
    """Take the second look at a batch's proposals in node order, and list those that pass in `accepted`."""
    count = 0
    width = log.shape[1]
    for chunk in range(len(bounds) - 1):
        for index in range(PREFETCHED_ROWS):
            prefetch(log, (bounds[chunk] + chunk + index) * width)
    for chunk in range(len(bounds) - 1):
        header = bounds[chunk] + chunk
        for index in range(header + 1, header + 1 + log[header, 0]):
            move = log[uint64(index)]
            prefetch(log, (index + PREFETCHED_ROWS) * width)
            # Every move is copied, and only one that passes is counted. That takes no branch.
            for field in (NODE, ORIGIN, TARGET):
                records.accepted[uint64(count), field] = move[field]
            count += _second_look(state, records.prices, schedule.limits, move, records.arrived, records.left)
    records.status[ACCEPTED] = count
    _clear_totals(records, bounds, log)


@inlined
def _second_look(
    state: AnnealingState,
    prices: np.ndarray,
    limits: np.ndarray,
    move: np.ndarray,
    arrived: np.ndarray,
    left: np.ndarray,
) -> bool:
    """Judge a move again as if all before it in the batch were made, and add it to their running totals.

    Ceilings ignore what left: a bundle that one node takes away may come back with another.
    """
    origin, target = uint64(move[ORIGIN]), uint64(move[TARGET])
    margin = move[MARGIN]
    columns = columns_of(limits)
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
def _clear_totals(records: RunRecords, bounds: np.ndarray, log: np.ndarray) -> None:
    """Zero `left` and `arrived`, going over all parts or over the proposals, whichever is quicker."""
    columns = columns_of(records.left)
    if len(records.left) < 8 * records.status[ACCEPTED]:
        for part in range(len(records.left)):
            for column in range(columns):
                records.left[part, column] = records.arrived[part, column] = 0
        return
    for chunk in range(len(bounds) - 1):
        header = bounds[chunk] + chunk
        for move in log[header + 1 : header + 1 + log[header, 0]]:
            for column in range(columns):
                records.left[uint64(move[ORIGIN]), column] = records.arrived[uint64(move[TARGET]), column] = 0


@inlined
def _check_room(cells: TableCells, level: Level, records: RunRecords) -> bool:
    """Whether every hash table has room for the accepted moves. `incoming` keeps the needs of the others."""
    if not len(cells.keys):
        return True
    accepted = records.accepted[: records.status[ACCEPTED]]
    enough = True
    for move in accepted:
        records.incoming[move[TARGET]] += most_slots(level, move[NODE], are_counted(cells))
    for move in accepted:
        if has_room(cells, move[TARGET], records.incoming[move[TARGET]]):
            records.incoming[move[TARGET]] = 0
        else:
            enough = False
    return enough


@inlined
def _shift_nodes(
    cells: AnyCells, level: Level, state: AnnealingState, records: RunRecords, chunk: int, chunks: int
) -> None:
    """Make the accepted moves. Each chunk owns a range of parts, and takes nodes into and out of those."""
    low = len(state.costs) * chunk // chunks
    high = len(state.costs) * (chunk + 1) // chunks
    accepted = records.accepted[: records.status[ACCEPTED]]
    for index, move in enumerate(accepted):
        if index + 1 < len(accepted):
            prefetch_row(level.inbound, accepted[index + 1, NODE])
        for field in range(ORIGIN, TARGET + 1):
            part = int64(move[field])
            sign = 1 if field == TARGET else -1
            if low <= part < high:
                state.costs[part] += shift(cells, level, state.loads, int64(move[NODE]), part, sign)
                if field == TARGET:
                    state.parts[move[NODE]] = part


@inlined
def _transfer_nodes(
    cells: PlainCells, level: Level, state: AnnealingState, records: RunRecords, chunk: int, chunks: int
) -> None:
    """Make the accepted moves. A chunk that owns all parts makes both halves of a move in one pass."""
    if chunks > 1:
        _shift_nodes(cells, level, state, records, chunk, chunks)
        return
    for move in records.accepted[: records.status[ACCEPTED]]:
        state.costs[0] += transfer(cells, level, state.loads, move[NODE], move[ORIGIN], move[TARGET])
        state.parts[move[NODE]] = move[TARGET]


@inlined
def _always_room(cells: PlainCells, level: Level, records: RunRecords) -> bool:
    return True


has_room_for_moves = by_class({TableCells: _check_room, PlainCells: _always_room})
make_moves = by_class({TableCells: _shift_nodes, PlainCells: _transfer_nodes})
