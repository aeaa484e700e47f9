"""The first look of a batch of annealing: every node proposes a move from the same state."""

import numpy as np

from torchhgp.kernels.annealing.cells_cpu import weigh
from torchhgp.kernels.annealing.draws_cpu import (
    BITS,
    BLOCK,
    FOUND,
    TARGETS,
    VISIT_NODE,
    VISIT_ORIGIN,
    draw_block,
    listed,
)
from torchhgp.kernels.annealing.layouts_cpu import AnyCells
from torchhgp.kernels.annealing.plain_cells_cpu import (
    SHARES,
    PlainCells,
    prefetch_plain,
    weigh_in_three_parts,
)
from torchhgp.kernels.annealing.state_cpu import LOADS, MARGIN, NODE, ORIGIN, TARGET, AnnealingState
from torchhgp.kernels.annealing.tables_cpu import TableCells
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

CACHED_PINS = 50_000  # on a smaller level, prefetching gains nothing


@inlined
def propose(
    level: Level,
    cells: AnyCells,
    state: AnnealingState,
    penalties: Penalties,
    schedule: Schedule,
    sweep: int,
    batch: int,
    slots: np.ndarray,
    block: np.ndarray,
    moves: np.ndarray,
) -> int:
    """Write the moves that pass their first look to `moves`, and count them. `slots` is (start, stop)."""
    count = 0
    temperature = schedule.temperatures[sweep]
    is_large = len(level.inbound.ids) > CACHED_PINS
    for first in range(slots[0], slots[1], BLOCK):
        last = min(first + BLOCK, slots[1])
        chosen = draw_block(level, state, penalties.fallbacks, schedule, sweep, batch, first, last, block)
        for turn in range(chosen):
            if is_large:
                # A node's rows say where its cells are, so they are prefetched two turns before those.
                _prefetch_rows(level, block[uint64(listed(block, min(turn + 4, chosen - 1)) + VISIT_NODE)])
                _prefetch_cells(cells, level, suffix(block, listed(block, min(turn + 2, chosen - 1))))
            visit = suffix(block, listed(block, turn))
            noise = (temperature * LOGARITHMS[visit[BITS] & 1023]) >> FACTOR_BITS
            move = moves[uint64(count)]
            count += _first_look(cells, level, state, penalties, schedule.limits, visit, noise, move)
    return count


@inlined
def _prefetch_rows(level: Level, node: int) -> None:
    prefetch_row(level.inbound, node)
    prefetch(level.outbound.ids, level.outbound.offsets[uint64(node)])
    prefetch(level.outbound.shares, level.outbound.offsets[uint64(node)])


@inlined
def _prefetch_plain_cells(cells: PlainCells, level: Level, visit: np.ndarray) -> None:
    node, origin, first = visit[VISIT_NODE], visit[VISIT_ORIGIN], visit[TARGETS]
    second = visit[uint64(TARGETS + (visit[FOUND] > 1))]  # the first again, if there is no other
    prefetch_plain(cells, level, node, origin, first, second)


@inlined
def _prefetch_nothing(cells: TableCells, level: Level, visit: np.ndarray) -> None:
    """`weigh` does its own prefetching."""


@inlined
def overload_price(price: int, limit: int, load: int, added: int) -> int:
    """The price of the overload that `added` causes on top of `load`."""
    return (price * min(added, max(load + added - limit, 0))) >> SCALE_BITS


@inlined
def _look_one_by_one(
    cells: TableCells,
    level: Level,
    state: AnnealingState,
    penalties: Penalties,
    limits: np.ndarray,
    visit: np.ndarray,
    noise: int,
    move: np.ndarray,
) -> bool:
    """Whether a target passes the first look. `move` is then filled in for the first one that does.

    A target's *budget* is the noise, the saving at the origin and the price of the overload removed there,
    less the price of the overload added. The target passes if the *loss*, the cost added, is below that.
    """
    node, origin = uint32(visit[VISIT_NODE]), uint32(visit[VISIT_ORIGIN])
    columns = columns_of(limits)
    loads, prices = state.loads, penalties.prices
    size = level.sums[node, SIZE]
    removed, added = move[LOADS : LOADS + columns], move[LOADS + columns :]
    margin = -1  # until a target makes it worthwhile to weigh the node at its origin
    relief = 0
    previous = origin
    for look in range(visit[FOUND]):
        target = uint32(visit[TARGETS + look])
        repeated = target == previous
        previous = target
        too_large = (size > 0) & (loads[target, SIZE] + size > state.ceilings[SIZE])
        if repeated | too_large | (penalties.groups[target] != penalties.groups[origin]):
            continue
        if margin < 0:
            margin = noise + weigh(level, cells, node, origin, ONE_PIN, SHARES, removed)
            for column in range(columns):
                rest = loads[origin, column] - removed[column]
                relief += overload_price(prices[origin, column], limits[column], rest, removed[column])
        budget = margin + relief
        budget -= overload_price(prices[target, SIZE], limits[SIZE], loads[target, SIZE], size)
        loss = weigh(level, cells, node, target, 0, budget, added) if budget > 0 else 0
        if loss >= budget:
            continue
        for column in range(SIZE + 1, columns):
            load = loads[target, column]
            budget -= overload_price(prices[target, column], limits[column], load, added[column])
            if added[column] and load + added[column] > state.ceilings[column]:
                budget = 0
        if loss < budget:
            move[NODE], move[ORIGIN], move[TARGET] = node, origin, target
            move[MARGIN] = margin - loss
            return True
    return False


@inlined
def _look_two_by_two(
    cells: PlainCells,
    level: Level,
    state: AnnealingState,
    penalties: Penalties,
    limits: np.ndarray,
    visit: np.ndarray,
    noise: int,
    move: np.ndarray,
) -> bool:
    """`_look_one_by_one` for plain cells, where one pass over the node's bundles weighs two targets.

    Conditions are combined with `&`, `|`, `*` and `select`, since branches on them would be mispredicted.
    """
    node, origin = uint32(visit[VISIT_NODE]), uint32(visit[VISIT_ORIGIN])
    columns = columns_of(limits)
    loads, prices = state.loads, penalties.prices
    look = 0
    while look < visit[FOUND]:
        target = uint32(visit[uint64(TARGETS + look)])
        other = uint32(visit[uint64(TARGETS + min(look + 1, visit[FOUND] - 1))])
        saving, loss, other_loss = weigh_in_three_parts(cells, level, node, origin, target, other)
        budget = margin = noise + (saving & SHARES)
        for column in range(columns):
            removed = level.sums[node, column] + (saving >> WEIGHT_BITS) * (column == INBOUND)
            rest = loads[origin, column] - removed
            budget += overload_price(prices[origin, column], limits[column], rest, removed)
            move[uint64(LOADS + column)] = removed
        try_target = loss & SHARES < budget
        try_other = (other_loss & SHARES < budget) & (other != target)
        # This tries `target` and then `other`, as far as their losses are within the budget.
        while try_target | try_other:
            target = select(try_target, target, other)
            loss = select(try_target, loss, other_loss)
            try_other = try_target & try_other
            try_target = False
            surplus = budget - (loss & SHARES)
            fits = penalties.groups[target] == penalties.groups[origin]
            for column in range(columns):
                added = level.sums[node, column] + (loss >> WEIGHT_BITS) * (column == INBOUND)
                load = loads[target, column]
                surplus -= overload_price(prices[target, column], limits[column], load, added)
                fits &= (added == 0) | (load + added <= state.ceilings[column])
                move[uint64(LOADS + columns + column)] = added
            if fits & (surplus > 0):
                move[NODE], move[ORIGIN], move[TARGET] = node, origin, target
                move[MARGIN] = margin - (loss & SHARES)
                return True
        look += 2
    return False


_prefetch_cells = by_class({TableCells: _prefetch_nothing, PlainCells: _prefetch_plain_cells})
_first_look = by_class({TableCells: _look_one_by_one, PlainCells: _look_two_by_two})
