"""One batch of annealing: nodes propose moves from the same state, then each move gets a second look."""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.cpu.cells import SHARES, prefetch_cells, weigh
from torchhgp.kernels.cpu.primitives import (
    below,
    columns_of,
    int64,
    mix,
    prefetch,
    prefetch_row,
    row_length,
    select,
    uint32,
    uint64,
)
from torchhgp.kernels.cpu.tables import Cells
from torchhgp.kernels.level import ONE_PIN, SCALE_BITS, SIZE, Level, Rows
from torchhgp.kernels.schedule import FACTOR_BITS, FALLBACK_ODDS, LOGARITHMS, SPARE_TRIES, Penalties, Schedule
from torchhgp.runtime.jit import inlined

# A move is a row of these fields, then the loads that it takes from its origin, then those that it adds.
NODE, ORIGIN, TARGET, MARGIN, LOADS = 0, 1, 2, 3, 4


class State(NamedTuple):
    parts: np.ndarray
    loads: np.ndarray  # [parts, columns]
    costs: np.ndarray  # [parts]: they add up to the cost; a thread writes only those of parts that it owns
    over: np.ndarray  # [parts]: whether it was over a limit when the sweep began
    ceilings: np.ndarray  # [columns]: limits with this sweep's slack


# Nodes are drawn in blocks, stage by stage, so that the cache misses of one overlap those of the others.
BLOCK = 128
NODES, BITS, ORIGINS, FOUND, PENDING, DRAWS, PLACES, TARGETS = range(8)  # the rows of a block's scratch


def block_scratch(looks: int) -> np.ndarray:
    return np.empty((TARGETS + looks, BLOCK + 1), np.int64)


@inlined
def propose(
    level: Level,
    cells: Cells,
    state: State,
    penalties: Penalties,
    schedule: Schedule,
    sweep: int,
    batch: int,
    slots: np.ndarray,
    block: np.ndarray,
    moves: np.ndarray,
) -> int:
    """Write the moves that pass their first look to `moves`, and count them. `slots` is a range."""
    count, temperature = 0, schedule.temperatures[sweep]
    for first in range(slots[0], slots[1], BLOCK):
        size = _visit(state, schedule, sweep, batch, first, min(first + BLOCK, slots[1]), block)
        _draw_targets(level, state, penalties, schedule.looks, size, block)
        chosen = 0
        for index in range(size):
            block[PENDING, uint64(chosen)] = index
            chosen += block[FOUND, index] > 0
        for turn in range(chosen):
            if turn + 2 < chosen:
                coming = uint64(block[PENDING, turn + 2])
                prefetch_cells(
                    level, cells, uint32(block[NODES, coming]), block[ORIGINS, coming], block[TARGETS, coming]
                )
            if turn + 4 < chosen:
                coming = uint32(block[NODES, uint64(block[PENDING, turn + 4])])
                prefetch_row(level.inbound, coming)
                prefetch(level.outbound.ids, level.outbound.offsets[coming])
                prefetch(level.outbound.shares, level.outbound.offsets[coming])
            index = uint64(block[PENDING, turn])
            noise = (temperature * LOGARITHMS[block[BITS, index] & 1023]) >> FACTOR_BITS
            move = moves[uint64(count)]
            count += _first_look(level, cells, state, penalties, schedule.limits, block, index, noise, move)
    return count


@inlined
def _visit(
    state: State, schedule: Schedule, sweep: int, batch: int, first: int, last: int, block: np.ndarray
) -> int:
    """List the nodes whose turn it is. A slot is `batches` nodes in a row, and each batch takes one."""
    seed, size = schedule.seeds[sweep], 0
    for slot in range(first, last):
        node = slot * schedule.batches + ((batch + mix(seed + 1, slot >> 4)) & (schedule.batches - 1))
        block[NODES, uint64(size)], block[BITS, uint64(size)] = node, mix(seed, node)
        size += node < len(state.parts)
    return size


@inlined
def _draw_targets(
    level: Level, state: State, penalties: Penalties, looks: int, size: int, block: np.ndarray
) -> None:
    """Give each node up to `looks` other parts: those of random pins of random bundles of its own."""
    pending = 0
    for index in range(size):
        node, bits = uint32(block[NODES, index]), block[BITS, index]
        origin, degree = state.parts[node], row_length(level.inbound, node) + row_length(level.outbound, node)
        block[ORIGINS, index], block[FOUND, index] = origin, 0
        if state.over[origin] & ((degree == 0) | ((bits >> 10) % FALLBACK_ODDS == 0)):
            fallback = penalties.fallbacks[origin]
            block[TARGETS, index] = fallback if fallback != origin else below(bits >> 32, len(state.over))
            block[FOUND, index] = block[TARGETS, index] != origin
        elif degree:
            block[PENDING, uint64(pending)] = index
            pending += 1
    for attempt in range(looks + SPARE_TRIES):
        pending = _draw_pins(level, state.parts, looks, pending, attempt, block)


@inlined
def _draw_pins(
    level: Level, parts: np.ndarray, looks: int, pending: int, attempt: int, block: np.ndarray
) -> int:
    """One try for each pending node. Those that still lack targets stay pending.

    A place in the second of two lists is held as its complement, which is negative. No step branches on it.
    """
    for turn in range(pending):
        index = uint64(block[PENDING, turn])
        node, draw = uint32(block[NODES, index]), mix(block[BITS, index], attempt)
        block[DRAWS, turn] = draw >> 31
        block[PLACES, turn] = _place(level.inbound, level.outbound, node, draw, -1)
    for turn in range(pending):
        place = block[PLACES, turn]
        block[PLACES, turn] = _id_at(level.inbound, level.outbound, place) ^ (place >> 63)
    for turn in range(pending):
        place = block[PLACES, turn]
        bundle, is_source = uint32(place ^ (place >> 63)), place >> 63
        block[PLACES, turn] = _place(
            level.destinations, level.sources, bundle, block[DRAWS, turn], ~is_source
        )
    for turn in range(pending):
        block[PLACES, turn] = _id_at(level.destinations, level.sources, block[PLACES, turn])
    still = 0
    for turn in range(pending):
        index, target = uint64(block[PENDING, turn]), parts[uint64(block[PLACES, turn])]
        block[PENDING, uint64(still)] = index
        block[uint64(TARGETS + block[FOUND, index]), index] = target
        block[FOUND, index] += target != block[ORIGINS, index]
        still += block[FOUND, index] < looks
    return still


@inlined
def _place(first: Rows, second: Rows, index: int, draw: int, mask: int) -> int:
    """A random place in a row of `first`, followed by that of `second` if `mask` is -1."""
    length = row_length(first, index)
    pick = below(draw, length + (row_length(second, index) & mask))
    return select(pick < length, first.offsets[index] + pick, ~(second.offsets[index] + pick - length))


@inlined
def _id_at(first: Rows, second: Rows, place: int) -> int:
    return int64(select(place >= 0, first.ids, second.ids)[uint64(place ^ (place >> 63))])


@inlined
def overload_price(price: int, limit: int, load: int, added: int) -> int:
    """What it costs to add to a load."""
    return (price * min(added, max(load + added - limit, 0))) >> SCALE_BITS


@inlined
def _first_look(
    level: Level,
    cells: Cells,
    state: State,
    penalties: Penalties,
    limits: np.ndarray,
    block: np.ndarray,
    index: int,
    noise: int,
    move: np.ndarray,
) -> bool:
    """Find the first target where gain + noise + the price of overload removed − that added is above 0."""
    node, origin = uint32(block[NODES, index]), uint32(block[ORIGINS, index])
    columns, loads, prices, size = columns_of(limits), state.loads, penalties.prices, level.sums[node, SIZE]
    removed, added = move[LOADS : LOADS + columns], move[LOADS + columns :]
    margin, relief, last = -1, 0, origin
    for look in range(block[FOUND, index]):
        target = uint32(block[TARGETS + look, index])
        repeated, last = target == last, target
        too_large = (size > 0) & (loads[target, SIZE] + size > state.ceilings[SIZE])
        if repeated | too_large | (penalties.groups[target] != penalties.groups[origin]):
            continue
        if margin < 0:
            margin = noise + weigh(level, cells, node, origin, ONE_PIN, SHARES, removed)
            for column in range(columns):
                rest = loads[origin, column] - removed[column]
                relief += overload_price(prices[origin, column], limits[column], rest, removed[column])
        budget = (
            margin + relief - overload_price(prices[target, SIZE], limits[SIZE], loads[target, SIZE], size)
        )
        loss = weigh(level, cells, node, target, 0, budget, added) if budget > 0 else 0
        if loss >= budget:
            continue
        for column in range(SIZE + 1, columns):
            load = loads[target, column]
            budget -= overload_price(prices[target, column], limits[column], load, added[column])
            if added[column] and load + added[column] > state.ceilings[column]:
                budget = 0
        if loss < budget:
            move[NODE], move[ORIGIN], move[TARGET], move[MARGIN] = node, origin, target, margin - loss
            return True
    return False


@inlined
def second_look(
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
