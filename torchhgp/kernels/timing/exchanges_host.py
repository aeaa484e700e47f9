"""One sweep of the search for the least time.

Each node tries one *exchange*: it moves from its origin to a target part, and perhaps a partner from there
takes its place. No exchange takes a count further over its limit.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from torchhgp.kernels.common.primitives_cpu import below, int64, mix
from torchhgp.kernels.timing.step_loads_host import (
    FIRST_SUM,
    INBOUND,
    RECEIVING,
    ROUTES,
    SENDING,
    StepLoads,
    TimedLevel,
    count_node,
    eighth_power,
    route_penalty,
    slot_of,
    sum_of,
)
from torchhgp.runtime.jit import inlined, kernel

NONE = -1  # in place of a node or a bundle
RANDOM_TARGETS = 48  # so many of 256 visits try any part of the group, since no pin leads to an empty part
FORCED_SWAPS = 100  # so many of 256 visits try a swap although a move would fit, which keeps times balanced

# The rows of `ExchangeScratch.changes`: the change in the time of receiving at the origin and at the target,
# and the time of sending that goes from the origin to the target.
ORIGIN, TARGET, SENT = range(3)


class Sweep(NamedTuple):
    """What stays the same while each node is visited once."""

    seed: int
    temperature: float
    route_price: float  # what a unit of `route_penalty` adds to the objective
    members: Any  # part → its nodes when the sweep began, as `offsets` and `ids`
    group_parts: Any  # group → its parts, likewise


class ExchangeScratch(NamedTuple):
    """Room for pricing one exchange."""

    changes: np.ndarray  # float32 [3, steps]
    costs: np.ndarray  # float32 [steps]
    is_marked: np.ndarray  # bool [bundles]; all false between visits


@kernel
def visit_nodes(
    start: int, stop: int, level: TimedLevel, state: StepLoads, sweep: Sweep, scratch: ExchangeScratch
) -> None:
    """Try one exchange for each of these nodes. O(degree × (reach + steps)) a node."""
    for node in range(start, stop):
        # The lowest byte decides on the kind of target, the next on a swap, and the next three on the noise.
        bits = mix(sweep.seed, node)
        origin = int64(state.parts[node])
        target = _draw_target(level, state, sweep, node, bits)
        if target == origin or state.groups[target] != level.groups[node]:
            continue
        partner = NONE
        if (bits >> 8) & 255 < FORCED_SWAPS or not _sums_fit(level, state, target, node, NONE):
            partner = _draw_from_row(sweep.members, target, mix(bits, 2))
            if partner != NONE and state.parts[partner] != target:
                partner = NONE
            if not _sums_fit(level, state, target, node, partner):
                continue
            if partner != NONE and not _sums_fit(level, state, origin, partner, node):
                continue
        uniform = ((bits >> 16) & 0xFFFFFF) / 0x1000000
        noise = 4 * (1 - math.sqrt(math.sqrt(uniform)))  # nearly −ln(uniform)
        cost = _exchange_cost(level, state, sweep, scratch, node, partner, target)
        if cost < sweep.temperature * noise and _try_exchange(level, state, node, partner, origin, target):
            for step in range(len(scratch.costs)):
                state.times[origin, RECEIVING, step] += scratch.changes[ORIGIN, step]
                state.times[target, RECEIVING, step] += scratch.changes[TARGET, step]
                state.times[origin, SENDING, step] -= scratch.changes[SENT, step]
                state.times[target, SENDING, step] += scratch.changes[SENT, step]


@inlined
def _draw_from_row(rows: Any, row: int, bits: int) -> int:
    count = rows.offsets[row + 1] - rows.offsets[row]
    return rows.ids[rows.offsets[row] + below(bits, count)] if count else NONE


@inlined
def _draw_target(level: TimedLevel, state: StepLoads, sweep: Sweep, node: int, bits: int) -> int:
    """Mostly the part of a destination of one of the node's inbound bundles, or else of an outbound one."""
    if bits & 255 >= RANDOM_TARGETS:
        bundle = _draw_from_row(level.inbound, node, mix(bits, 0))
        if bundle == NONE:
            bundle = _draw_from_row(level.outbound, node, mix(bits, 0))
        neighbour = NONE if bundle == NONE else _draw_from_row(level.destinations, bundle, mix(bits, 1))
        if neighbour != NONE:
            return state.parts[neighbour]
    return _draw_from_row(sweep.group_parts, level.groups[node], mix(bits, 1))


@inlined
def _sums_fit(level: TimedLevel, state: StepLoads, part: int, coming: int, going: int) -> bool:
    """Whether the part keeps its limits on sums when one node comes and another, or NONE, goes."""
    fits = True
    for column in range(FIRST_SUM, len(state.limits)):
        added = level.sums[coming, column]
        if going != NONE:
            added -= level.sums[going, column]
        fits &= added <= 0 or state.counts[part, column] + added <= state.limits[column]
    return fits


@inlined
def _exchange_cost(
    level: TimedLevel,
    state: StepLoads,
    sweep: Sweep,
    scratch: ExchangeScratch,
    node: int,
    partner: int,
    target: int,
) -> float:
    """What the exchange adds to the objective, or infinity if the inbound edges would not fit.

    It leaves the changes in time in `scratch`.
    """
    origin = int64(state.parts[node])
    scratch.changes[:] = 0
    cost = 0.0
    moved_routes = origin_inbound = target_inbound = 0
    for side in range(1 if partner == NONE else 2):  # a loop, so that `_add_move` is inlined only once
        mover, other, to = (node, partner, target) if side == ORIGIN else (partner, node, origin)
        price, lost, gained = _add_move(level, state, scratch, mover, other, to, side)
        cost += price
        if side == ORIGIN:
            moved_routes += state.routes[mover]
            origin_inbound -= lost
            target_inbound += gained
        else:
            moved_routes -= state.routes[mover]
            origin_inbound += gained
            target_inbound -= lost

    # Check the inbound edges of both parts, and price the routes that go from one to the other.
    for part, inbound, routes in (
        (origin, origin_inbound, -moved_routes),
        (int64(target), target_inbound, moved_routes),
    ):
        if inbound > 0 and state.counts[part, INBOUND] + inbound > state.limits[INBOUND]:
            return math.inf
        before, limit = state.counts[part, ROUTES], state.route_limit
        cost += sweep.route_price * (route_penalty(before + routes, limit) - route_penalty(before, limit))
    return cost + _time_cost(state, scratch, origin, target)


@inlined
def _add_move(
    level: TimedLevel, state: StepLoads, scratch: ExchangeScratch, node: int, other: int, to: int, side: int
) -> tuple[float, int, int]:
    """Add to the changes that a node moves from the part in row `side` to the part `to`.

    `other` makes the opposite move, so the bundles that the two have in common stay in both parts. Returns
    the price of the change in the bundles' reach, and the inbound edges that the two parts lose and gain.
    """
    changes = scratch.changes
    steps = changes.shape[1]
    # The node takes its synapses and its sending along. Row `1 - side` is that of the part `to`.
    for step in range(steps):
        changes[side, step] -= level.synapse_times[node, step]
    for step in range(steps):
        changes[1 - side, step] += level.synapse_times[node, step]
    sign = np.float32(1 if side == ORIGIN else -1)
    spike_time = state.spike_times[node]
    update_time = level.update_times[node]
    for step in range(steps):
        changes[SENT, step] += sign * (update_time + spike_time * level.spikes[node, step])

    # A bundle leaves a part with its last destination there, and enters one with its first.
    part = state.parts[node]
    price = 0.0
    lost = gained = 0
    if other != NONE:
        _mark_inbound(level, scratch.is_marked, other, True)
    for pin in range(level.inbound.offsets[node], level.inbound.offsets[node + 1]):
        bundle = level.inbound.ids[pin]
        if scratch.is_marked[bundle]:
            continue
        if state.slot_pins[slot_of(state, bundle, part)] == 1:
            price -= state.prices[bundle]
            lost += level.multiplicities[bundle]
            for step in range(steps):
                changes[side, step] -= level.packet_times[bundle, step]
        if slot_of(state, bundle, to) < 0:
            price += state.prices[bundle]
            gained += level.multiplicities[bundle]
            for step in range(steps):
                changes[1 - side, step] += level.packet_times[bundle, step]
    if other != NONE:
        _mark_inbound(level, scratch.is_marked, other, False)
    return price, lost, gained


@inlined
def _mark_inbound(level: TimedLevel, is_marked: np.ndarray, node: int, value: bool) -> None:
    for pin in range(level.inbound.offsets[node], level.inbound.offsets[node + 1]):
        is_marked[level.inbound.ids[pin]] = value


@inlined
def _time_cost(state: StepLoads, scratch: ExchangeScratch, origin: int, target: int) -> float:
    """What the changes in `scratch` add to the objective, to first order in the sum of eighth powers."""
    times, changes = state.times, scratch.changes
    for step in range(len(scratch.costs)):
        scale = state.inverse_norms[step]
        sent = changes[SENT, step]
        scratch.costs[step] = state.step_weights[step] * (
            _power_change(times[origin, RECEIVING, step], changes[ORIGIN, step], scale)
            + _power_change(times[target, RECEIVING, step], changes[TARGET, step], scale)
            + _power_change(times[origin, SENDING, step], -sent, scale)
            + _power_change(times[target, SENDING, step], sent, scale)
        )
    return sum_of(scratch.costs)


@inlined
def _power_change(time: float, change: float, scale: float) -> float:
    return eighth_power((time + change) * scale) - eighth_power(time * scale)


@inlined
def _try_exchange(
    level: TimedLevel, state: StepLoads, node: int, partner: int, origin: int, target: int
) -> bool:
    """Make the exchange in the counts, and return True. If the excess of all parts rises, undo it instead."""
    # Loops stand in for eight calls, so that `count_node` is inlined only once. Attempt 1 undoes attempt 0.
    for attempt in range(2):
        excess = 0
        for turn in range(2 if partner == NONE else 4):  # the node leaves and enters, and then its partner
            mover = node if turn < 2 else partner
            part = target if 1 <= turn <= 2 else origin
            sign = 1 if turn & 1 else -1
            excess += count_node(level, state, mover, part, sign)
        if attempt == 0 and excess <= 0:
            return True
        origin, target = target, origin
    return False
