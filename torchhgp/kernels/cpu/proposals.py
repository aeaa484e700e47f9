"""One batch of annealing: every node proposes a move from the same state, then each move gets a second look."""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.cpu.cells import SHARES, Cells, weigh
from torchhgp.kernels.cpu.primitives import below, mix, row, row_length
from torchhgp.kernels.schedule import FACTOR_BITS, LOGARITHMS, TRIES, Market, Schedule
from torchhgp.level import ONE_PIN, SCALE_BITS, SIZE, Level
from torchhgp.runtime.jit import inlined

# A move is a row of these fields, then the loads that it takes from its origin, then those that it adds.
NODE, ORIGIN, TARGET, MARGIN, LOADS = 0, 1, 2, 3, 4


class State(NamedTuple):
    parts: np.ndarray
    loads: np.ndarray  # [parts, columns]
    costs: np.ndarray  # [parts]
    over: np.ndarray  # [parts]: whether it was over a limit when the sweep began
    ceilings: np.ndarray  # [columns]: limits with this sweep's slack


@inlined
def propose(
    level: Level,
    cells: Cells,
    state: State,
    market: Market,
    schedule: Schedule,
    sweep: int,
    batch: int,
    first_slot: int,
    last_slot: int,
    moves: np.ndarray,
) -> int:
    """Write the moves that pass their first look to `moves[first_slot:]`, and return their number.

    A slot is `batches` nodes in a row, and each batch takes one of them.
    """
    seed, batches, count = schedule.seeds[sweep], schedule.batches, first_slot
    for slot in range(first_slot, last_slot):
        node = slot * batches + ((batch + mix(seed + 1, slot >> 4)) & (batches - 1))
        if node >= len(state.parts):
            continue
        bits, origin = mix(seed, node), state.parts[node]
        target = _draw_target(level, state, market, np.uint32(node), bits)
        if target == origin or market.groups[target] != market.groups[origin]:
            continue
        luck = (schedule.temperatures[sweep] * LOGARITHMS[bits & 1023]) >> FACTOR_BITS
        move = moves[np.uint64(count)]
        move[NODE], move[ORIGIN], move[TARGET] = node, origin, target
        count += _first_look(
            level, cells, state, market.prices, schedule.limits, np.uint32(node), origin, target, luck, move
        )
    return count - first_slot


@inlined
def _draw_target(level: Level, state: State, market: Market, node: int, bits: int) -> int:
    """The part of a random pin of a random bundle of the node, or its own part if all tries stay there."""
    origin, inbound, outbound = state.parts[node], row(level.inbound, node), row(level.outbound, node)
    degree = len(inbound) + len(outbound)
    if state.over[origin] and (degree == 0 or (bits >> 10) & 7 == 0):
        refuge = market.refuges[origin]
        return refuge if refuge != origin else np.uint32(below(bits >> 32, len(state.over)))
    for attempt in range(TRIES if degree else 0):
        draw = mix(bits, attempt)
        pick = below(draw, degree)
        if pick < len(inbound):
            bundle = inbound[np.uint64(pick)]
            choices = row_length(level.sources, bundle)
        else:
            bundle, choices = outbound[np.uint64(pick - len(inbound))], 0
        destinations = row(level.destinations, bundle)
        pin = below(draw >> 31, len(destinations) + choices)
        if pin < len(destinations):
            target = state.parts[destinations[np.uint64(pin)]]
        else:
            target = state.parts[row(level.sources, bundle)[np.uint64(pin - len(destinations))]]
        if target != origin:
            return target
    return origin


@inlined
def overload_price(price: int, limit: int, load: int, added: int) -> int:
    """What it costs to add to a load."""
    return (price * min(added, max(load + added - limit, 0))) >> SCALE_BITS


@inlined
def _first_look(
    level: Level,
    cells: Cells,
    state: State,
    prices: np.ndarray,
    limits: np.ndarray,
    node: int,
    origin: int,
    target: int,
    luck: int,
    move: np.ndarray,
) -> bool:
    """Whether gain + luck + the price of overload removed − the price of overload added is above 0."""
    columns, loads, size = len(limits), state.loads, level.sums[node, SIZE]
    if size and loads[target, SIZE] + size > state.ceilings[SIZE]:
        return False
    removed, added = move[LOADS : LOADS + columns], move[LOADS + columns :]
    margin = luck + weigh(level, cells, node, origin, ONE_PIN, SHARES, removed)
    relief = 0
    for column in range(columns):
        rest = loads[origin, column] - removed[column]
        relief += overload_price(prices[origin, column], limits[column], rest, removed[column])
    budget = margin + relief - overload_price(prices[target, SIZE], limits[SIZE], loads[target, SIZE], size)
    if budget <= 0:
        return False
    loss = weigh(level, cells, node, target, 0, budget, added)
    if loss >= budget:
        return False
    for column in range(SIZE + 1, columns):
        if added[column] and loads[target, column] + added[column] > state.ceilings[column]:
            return False
        budget -= overload_price(prices[target, column], limits[column], loads[target, column], added[column])
    move[MARGIN] = margin - loss
    return budget > loss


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
        np.uint64(move[ORIGIN]),
        np.uint64(move[TARGET]),
        move[MARGIN],
        len(limits),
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
