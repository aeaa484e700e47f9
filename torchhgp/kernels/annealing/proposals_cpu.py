"""The first look of a batch of annealing: every node proposes a move from the same state."""

import numpy as np

from torchhgp.kernels.annealing.cells_cpu import weigh
from torchhgp.kernels.annealing.draws_cpu import (
    BITS,
    BLOCK,
    FOUND,
    HOME,
    TARGETS,
    VISITED,
    State,
    draw_block,
    listed,
)
from torchhgp.kernels.annealing.layouts_cpu import AnyCells
from torchhgp.kernels.annealing.plain_cells_cpu import SHARES, PlainCells, prefetch_plain, weigh_thrice
from torchhgp.kernels.annealing.tables_cpu import Cells
from torchhgp.kernels.common.primitives_cpu import (
    columns_of,
    prefetch,
    prefetch_row,
    select,
    suffix,
    uint32,
    uint64,
)
from torchhgp.kernels.level import INBOUND, ONE_PIN, SCALE_BITS, SIZE, WEIGHT_BITS, Level
from torchhgp.kernels.schedule import FACTOR_BITS, LOGARITHMS, Penalties, Schedule
from torchhgp.runtime.jit import by_class, inlined

# A move is a row of these fields, then the loads that it takes from its origin, then those that it adds.
NODE, ORIGIN, TARGET, MARGIN, LOADS = 0, 1, 2, 3, 4
CACHED_PINS = 50_000  # on a smaller level, fetching ahead gains nothing


@inlined
def propose(
    level: Level,
    cells: AnyCells,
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
    is_large = len(level.inbound.ids) > CACHED_PINS
    for first in range(slots[0], slots[1], BLOCK):
        last = min(first + BLOCK, slots[1])
        chosen = draw_block(level, state, penalties.fallbacks, schedule, sweep, batch, first, last, block)
        for turn in range(chosen):
            if is_large:
                _fetch_rows(level, block[uint64(listed(block, min(turn + 4, chosen - 1)) + VISITED)])
                _fetch_cells(cells, level, suffix(block, listed(block, min(turn + 2, chosen - 1))))
            visit = suffix(block, listed(block, turn))
            noise = (temperature * LOGARITHMS[visit[BITS] & 1023]) >> FACTOR_BITS
            count += _first_look(
                cells, level, state, penalties, schedule.limits, visit, noise, moves[uint64(count)]
            )
    return count


@inlined
def _fetch_rows(level: Level, node: int) -> None:
    prefetch_row(level.inbound, node)
    prefetch(level.outbound.ids, level.outbound.offsets[uint64(node)])
    prefetch(level.outbound.shares, level.outbound.offsets[uint64(node)])


@inlined
def _fetch_plain(cells: PlainCells, level: Level, visit: np.ndarray) -> None:
    prefetch_plain(
        cells, level, visit[VISITED], visit[HOME], visit[TARGETS], visit[uint64(TARGETS + (visit[FOUND] > 1))]
    )


@inlined
def _fetch_none(cells: Cells, level: Level, visit: np.ndarray) -> None:
    """`weigh` fetches them."""


@inlined
def overload_price(price: int, limit: int, load: int, added: int) -> int:
    """What it costs to add to a load."""
    return (price * min(added, max(load + added - limit, 0))) >> SCALE_BITS


@inlined
def _look_one_by_one(
    cells: Cells,
    level: Level,
    state: State,
    penalties: Penalties,
    limits: np.ndarray,
    visit: np.ndarray,
    noise: int,
    move: np.ndarray,
) -> bool:
    """Find the first target where gain + noise + the price of overload removed − that added is above 0."""
    node, origin = uint32(visit[VISITED]), uint32(visit[HOME])
    columns, loads, prices, size = columns_of(limits), state.loads, penalties.prices, level.sums[node, SIZE]
    removed, added = move[LOADS : LOADS + columns], move[LOADS + columns :]
    margin, relief, last = -1, 0, origin
    for look in range(visit[FOUND]):
        target = uint32(visit[TARGETS + look])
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
def _look_two_by_two(
    cells: PlainCells,
    level: Level,
    state: State,
    penalties: Penalties,
    limits: np.ndarray,
    visit: np.ndarray,
    noise: int,
    move: np.ndarray,
) -> bool:
    """The same as `_look_one_by_one`."""
    node, origin, look = uint32(visit[VISITED]), uint32(visit[HOME]), 0
    columns, loads, prices = columns_of(limits), state.loads, penalties.prices
    while look < visit[FOUND]:
        target, other = (
            uint32(visit[uint64(TARGETS + look)]),
            uint32(visit[uint64(TARGETS + min(look + 1, visit[FOUND] - 1))]),
        )
        saving, loss, other_loss = weigh_thrice(cells, level, node, origin, target, other)
        budget = margin = noise + (saving & SHARES)
        for column in range(columns):
            removed = level.sums[node, column] + (saving >> WEIGHT_BITS) * (column == INBOUND)
            budget += overload_price(
                prices[origin, column], limits[column], loads[origin, column] - removed, removed
            )
            move[uint64(LOADS + column)] = removed
        is_hopeful, is_other_hopeful = (
            loss & SHARES < budget,
            (other_loss & SHARES < budget) & (other != target),
        )
        while is_hopeful | is_other_hopeful:
            target, loss = select(is_hopeful, target, other), select(is_hopeful, loss, other_loss)
            is_hopeful, is_other_hopeful = False, is_hopeful & is_other_hopeful
            rest, fits = budget - (loss & SHARES), penalties.groups[target] == penalties.groups[origin]
            for column in range(columns):
                added = level.sums[node, column] + (loss >> WEIGHT_BITS) * (column == INBOUND)
                rest -= overload_price(prices[target, column], limits[column], loads[target, column], added)
                fits &= (added == 0) | (loads[target, column] + added <= state.ceilings[column])
                move[uint64(LOADS + columns + column)] = added
            if fits & (rest > 0):
                move[NODE], move[ORIGIN], move[TARGET], move[MARGIN] = (
                    node,
                    origin,
                    target,
                    margin - (loss & SHARES),
                )
                return True
        look += 2
    return False


_fetch_cells = by_class({Cells: _fetch_none, PlainCells: _fetch_plain})
_first_look = by_class({Cells: _look_one_by_one, PlainCells: _look_two_by_two})
