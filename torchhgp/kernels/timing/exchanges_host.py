"""One sweep of the search for the least time: move a node, or swap two, and never break a limit."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import int64

from torchhgp.kernels.common.primitives_cpu import below, mix
from torchhgp.kernels.timing.step_loads_host import (
    FIRST_SUM,
    INBOUND,
    RECEIVING,
    ROUTES,
    SENDING,
    State,
    TimedLevel,
    count_node,
    power,
    pressure,
    slot_of,
    total,
)
from torchhgp.runtime.jit import inlined, kernel

NOBODY = -1
FAR = 48  # of 256 visits, those that try any part of the node's group, and not a neighbour's
SWAPS = 100  # of 256 visits, those that try a swap although a move would fit


class Sweep(NamedTuple):
    seed: int
    temperature: float
    route_price: float
    members: Any  # part → its nodes at the start: offsets and ids
    group_parts: Any  # group → its parts


class Scratch(NamedTuple):
    changes: np.ndarray  # float32 [3, steps]: in receiving at the origin and at the target; in sending
    costs: np.ndarray  # float32 [steps]
    shared: np.ndarray  # bool [bundles]; all false between visits


@inlined
def _any_of(rows: Any, row: int, bits: int) -> int:
    count = rows.offsets[row + 1] - rows.offsets[row]
    return rows.ids[rows.offsets[row] + below(bits, count)] if count else NOBODY


@inlined
def _target(level: TimedLevel, state: State, sweep: Sweep, node: int, bits: int) -> int:
    """A neighbour is a node that hears the same spikes or, failing that, one that hears this node's."""
    if bits & 255 >= FAR:
        bundle = _any_of(level.inbound, node, mix(bits, 0))
        if bundle == NOBODY:
            bundle = _any_of(level.outlets, node, mix(bits, 0))
        other = NOBODY if bundle == NOBODY else _any_of(level.destinations, bundle, mix(bits, 1))
        if other != NOBODY:
            return state.parts[other]
    return _any_of(sweep.group_parts, level.groups[node], mix(bits, 1))


@inlined
def _fits(level: TimedLevel, state: State, part: int, coming: int, going: int) -> bool:
    fits = True
    for column in range(FIRST_SUM, len(state.limits)):
        added = level.sums[coming, column] - (level.sums[going, column] if going != NOBODY else 0)
        fits &= added <= 0 or state.counts[part, column] + added <= state.limits[column]
    return fits


@inlined
def _mark(level: TimedLevel, shared: np.ndarray, node: int, value: bool) -> None:
    for pin in range(level.inbound.offsets[node], level.inbound.offsets[node + 1]):
        shared[level.inbound.ids[pin]] = value


@inlined
def _weigh(
    level: TimedLevel, state: State, scratch: Scratch, node: int, other: int, target: int, side: int
) -> tuple[float, int, int]:
    """Add a node's move to the changes, in which its own part is row `side`, while `other` comes back.

    Returns the price of the parts that bundles gain and lose, and the inbound edges lost and gained.
    """
    changes, origin, price, lost, gained = scratch.changes, state.parts[node], 0.0, 0, 0
    sign, each, update = np.float32(1 - 2 * side), state.spike_times[node], level.updates[node]
    for step in range(changes.shape[1]):
        changes[side, step] -= level.work[node, step]
    for step in range(changes.shape[1]):
        changes[1 - side, step] += level.work[node, step]
    for step in range(changes.shape[1]):
        changes[2, step] += sign * (update + each * level.fired[node, step])
    if other != NOBODY:
        _mark(level, scratch.shared, other, True)
    for pin in range(level.inbound.offsets[node], level.inbound.offsets[node + 1]):
        bundle = level.inbound.ids[pin]
        if scratch.shared[bundle]:
            continue
        if state.slot_pins[slot_of(state, bundle, origin)] == 1:
            price, lost = price - state.prices[bundle], lost + level.multiplicities[bundle]
            for step in range(changes.shape[1]):
                changes[side, step] -= level.packets[bundle, step]
        if slot_of(state, bundle, target) < 0:
            price, gained = price + state.prices[bundle], gained + level.multiplicities[bundle]
            for step in range(changes.shape[1]):
                changes[1 - side, step] += level.packets[bundle, step]
    if other != NOBODY:
        _mark(level, scratch.shared, other, False)
    return price, lost, gained


@inlined
def _rise(time: float, change: float, scale: float) -> float:
    return power((time + change) * scale) - power(time * scale)


@inlined
def _time_cost(state: State, scratch: Scratch, origin: int, target: int) -> float:
    times, changes = state.times, scratch.changes
    for step in range(len(scratch.costs)):
        scale, sent = state.scales[step], changes[2, step]
        scratch.costs[step] = state.shares[step] * (
            _rise(times[origin, RECEIVING, step], changes[0, step], scale)
            + _rise(times[target, RECEIVING, step], changes[1, step], scale)
            + _rise(times[origin, SENDING, step], -sent, scale)
            + _rise(times[target, SENDING, step], sent, scale)
        )
    return total(scratch.costs)


@inlined
def _cost(
    level: TimedLevel, state: State, sweep: Sweep, scratch: Scratch, node: int, other: int, target: int
) -> float:
    """What the exchange adds to the objective; infinite if the inbound edges would not fit."""
    origin, cost, routes = state.parts[node], 0.0, 0
    at_origin = at_target = 0
    scratch.changes[:] = 0
    for side in range(1 + (other != NOBODY)):
        going, coming, to = (node, other, target) if side == 0 else (other, node, origin)
        price, lost, gained = _weigh(level, state, scratch, going, coming, to, side)
        cost, routes = cost + price, routes + (1 - 2 * side) * state.routes[going]
        at_origin += gained if side else -lost
        at_target += -lost if side else gained
    for part, inbound, added in (
        (int64(origin), at_origin, -routes),
        (int64(target), at_target, routes),
    ):
        if inbound > 0 and state.counts[part, INBOUND] + inbound > state.limits[INBOUND]:
            return math.inf
        before, limit = state.counts[part, ROUTES], state.route_limit
        cost += sweep.route_price * (pressure(before + added, limit) - pressure(before, limit))
    return cost + _time_cost(state, scratch, origin, target)


@inlined
def _exchange(level: TimedLevel, state: State, node: int, other: int, origin: int, target: int) -> bool:
    """Make the exchange, and take it back if any part, a third one too, has come to break a limit."""
    for attempt in range(2):
        excess = 0
        for turn in range(2 if other == NOBODY else 4):
            sign = 1 if turn & 1 else -1
            part = target if (turn == 1 or turn == 2) != (attempt == 1) else origin
            excess += count_node(level, state, node if turn < 2 else other, part, sign)
        if attempt == 0 and excess <= 0:
            return True
    return False


@kernel
def visit_nodes(
    start: int, stop: int, level: TimedLevel, state: State, sweep: Sweep, scratch: Scratch
) -> int:
    """Try one exchange for each of these nodes, and count those made. O(degree × (reach + steps)) a node."""
    made = 0
    for node in range(start, stop):
        bits = mix(sweep.seed, node)
        origin, target, other = int64(state.parts[node]), _target(level, state, sweep, node, bits), NOBODY
        if target == origin or state.groups[target] != level.groups[node]:
            continue
        if bits >> 8 & 255 < SWAPS or not _fits(level, state, target, node, NOBODY):
            other = _any_of(sweep.members, target, mix(bits, 2))
            if other != NOBODY and state.parts[other] != target:
                other = NOBODY
            if not _fits(level, state, target, node, other):
                continue
            if other != NOBODY and not _fits(level, state, origin, other, node):
                continue
        noise = 4 * (1 - math.sqrt(math.sqrt((bits >> 16 & 0xFFFFFF) / 0x1000000)))  # nearly exponential
        if not _cost(level, state, sweep, scratch, node, other, target) < sweep.temperature * noise:
            continue
        if _exchange(level, state, node, other, origin, target):
            made += 1
            for step in range(len(scratch.costs)):
                state.times[origin, RECEIVING, step] += scratch.changes[0, step]
                state.times[target, RECEIVING, step] += scratch.changes[1, step]
                state.times[origin, SENDING, step] -= scratch.changes[2, step]
                state.times[target, SENDING, step] += scratch.changes[2, step]
    return made
