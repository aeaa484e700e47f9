"""The state of the search for the least time: each part's counts, and its time in every recorded step.

Counts toward limits are exact integers. Times are floats, but one thread adds them in a fixed order, with
no library function but the square root, so they are the same on every machine.
"""

from typing import Any, NamedTuple

import numpy as np

from torchhgp.runtime.jit import inlined, kernel

INBOUND, INCIDENT, ROUTES, FIRST_SUM = range(4)  # the columns of counts
RECEIVING, SENDING = 0, 1  # what a core does side by side
NEGLIGIBLE = np.float32(1 / 128)  # a smaller share of a step's norm counts as this, to avoid subnormal powers


class Outlets(NamedTuple):
    """Rows of pairs of a node and a bundle that some of its edges go to."""

    offsets: np.ndarray  # int64 [rows + 1]
    ids: np.ndarray  # int32: the other one of the pair
    edges: np.ndarray  # int64
    shares: (
        np.ndarray
    )  # float64: the packets of each spike of the node, for each part that the bundle reaches


class TimedLevel(NamedTuple):
    """Times are in any one unit."""

    destinations: Any  # bundle → nodes: offsets and ids
    inbound: Any  # node → bundles
    senders: Outlets  # bundle → nodes
    outlets: Outlets  # node → bundles
    multiplicities: np.ndarray  # int64 [bundles]
    weights: np.ndarray  # float64 [bundles]
    sums: np.ndarray  # int64 [nodes, columns]: what a node adds to its part, whoever else is there
    groups: np.ndarray  # int64 [nodes]
    work: np.ndarray  # float32 [nodes, steps]: the time of synaptic operations
    packets: np.ndarray  # float32 [bundles, steps]: the time of a part that the bundle reaches
    fired: np.ndarray  # float32 [nodes, steps]: spikes
    updates: np.ndarray  # float32 [nodes]: the time in every step
    spike_time: float
    packet_out_time: float


class State(NamedTuple):
    parts: np.ndarray  # int32 [nodes]
    groups: np.ndarray  # int64 [parts]
    limits: np.ndarray  # int64 [columns]
    route_limit: int  # holds its value while `limits` lets routes run over
    counts: np.ndarray  # int64 [parts, columns]
    slot_offsets: np.ndarray  # int64 [bundles + 1]
    reach: np.ndarray  # int32 [bundles]: the slots in use
    slot_parts: np.ndarray  # int32: a part that the bundle reaches
    slot_pins: np.ndarray  # int32: its destinations there
    times: np.ndarray  # float32 [parts, 2, steps]
    # The rest holds for one sweep.
    spike_times: np.ndarray  # float32 [nodes]: of a spike and its packets
    routes: np.ndarray  # int64 [nodes]
    scales: np.ndarray  # float32 [steps]: 1 ÷ the norm of the step's times
    shares: np.ndarray  # float32 [steps]: what a unit of `power` adds to the objective
    prices: np.ndarray  # float64 [bundles]: of reaching one more part, for its senders and in energy


@inlined
def power(share: Any) -> Any:
    """The objective is the mean over steps of the 8-norm of all times.

    The maximum itself would reward only the move of one node, and would fit the recorded steps too closely.
    """
    share = max(share, NEGLIGIBLE)
    share *= share
    share *= share
    return share * share


@inlined
def pressure(routes: int, limit: int) -> float:
    """A part at its limit on routes stops every move that spreads its targets, so it is eased early."""
    return power(routes / limit) ** 2


@inlined
def _add(state: State, part: int, column: int, amount: int) -> int:
    """The change in how far the count is over its limit."""
    before = state.counts[part, column] - state.limits[column]
    state.counts[part, column] += amount
    return max(before + amount, 0) - max(before, 0)


@inlined
def slot_of(state: State, bundle: int, part: int) -> int:
    """-1 if the bundle does not reach the part."""
    first, found = state.slot_offsets[bundle], -1
    for slot in range(first, first + state.reach[bundle]):
        if state.slot_parts[np.uint64(slot)] == part:
            found = slot
            break
    return found


@inlined
def _count_pin(level: TimedLevel, state: State, bundle: int, part: int, sign: int) -> int:
    slot, end = slot_of(state, bundle, part), state.slot_offsets[bundle] + state.reach[bundle]
    if slot < 0:
        state.slot_parts[end], state.slot_pins[end] = part, 1
    elif state.slot_pins[slot] + sign == 0:
        state.slot_parts[slot], state.slot_pins[slot] = state.slot_parts[end - 1], state.slot_pins[end - 1]
    else:
        state.slot_pins[slot] += sign
        return 0
    state.reach[bundle] += sign
    excess, local = _add(state, part, INBOUND, sign * level.multiplicities[bundle]), 0
    for outlet in range(level.senders.offsets[bundle], level.senders.offsets[bundle + 1]):
        home = state.parts[level.senders.ids[outlet]]
        if home >= 0:
            excess += _add(state, home, ROUTES, sign * level.senders.edges[outlet])
            local += level.senders.edges[outlet] * (home == part)
    return excess + _add(state, part, INCIDENT, sign * (level.multiplicities[bundle] - local))


@inlined
def count_node(level: TimedLevel, state: State, node: int, part: int, sign: int) -> int:
    """Put a node that is in no part into one, or with `sign` -1 take it out. Returns the change in excess.

    An edge with several sources counts once for each, which is never too little.
    """
    excess, state.parts[node] = 0, -1
    for column in range(FIRST_SUM, len(state.limits)):
        excess += _add(state, part, column, sign * level.sums[node, column])
    for turn in range(2):  # out in the reverse order of in
        if (turn == 0) == (sign > 0):
            for pin in range(level.inbound.offsets[node], level.inbound.offsets[node + 1]):
                excess += _count_pin(level, state, level.inbound.ids[pin], part, sign)
        else:
            for outlet in range(level.outlets.offsets[node], level.outlets.offsets[node + 1]):
                bundle, edges = level.outlets.ids[outlet], sign * level.outlets.edges[outlet]
                excess += _add(state, part, ROUTES, edges * state.reach[bundle])
                excess += _add(state, part, INCIDENT, edges * (slot_of(state, bundle, part) < 0))
    if sign > 0:
        state.parts[node] = part
    return excess


@kernel
def fill(start: int, stop: int, level: TimedLevel, state: State, parts: np.ndarray) -> None:
    """Put these nodes, which are in no part yet, into `parts`."""
    for node in range(start, stop):
        count_node(level, state, node, parts[node], 1)
        for step in range(len(state.scales)):
            state.times[parts[node], RECEIVING, step] += level.work[node, step]


@kernel
def add_packets(level: TimedLevel, state: State) -> None:
    """Complete the times of receiving, once all nodes are in parts. O(parts reached × steps)."""
    for bundle in range(len(state.reach)):
        for slot in range(state.slot_offsets[bundle], state.slot_offsets[bundle] + state.reach[bundle]):
            part = state.slot_parts[slot]
            for step in range(len(state.scales)):
                state.times[part, RECEIVING, step] += level.packets[bundle, step]


@kernel
def count_sending(level: TimedLevel, state: State) -> None:
    """Moves change the packets of third parts, which a sweep only prices. O(nodes × steps)."""
    for part in range(len(state.times)):
        for step in range(len(state.scales)):
            state.times[part, SENDING, step] = 0
    for node in range(len(state.parts)):
        packets, routes, part = 0.0, 0, state.parts[node]
        for outlet in range(level.outlets.offsets[node], level.outlets.offsets[node + 1]):
            packets += level.outlets.shares[outlet] * state.reach[level.outlets.ids[outlet]]
            routes += level.outlets.edges[outlet] * state.reach[level.outlets.ids[outlet]]
        each, update = np.float32(level.spike_time + level.packet_out_time * packets), level.updates[node]
        state.spike_times[node], state.routes[node] = each, routes
        for step in range(len(state.scales)):
            state.times[part, SENDING, step] += update + each * level.fired[node, step]


@inlined
def total(values: np.ndarray) -> Any:
    """Four sums side by side, since one would wait for each addition."""
    first = second = third = fourth = np.float32(0)
    whole = len(values) - len(values) % 4
    for at in range(0, whole, 4):
        first, second = first + values[np.uint64(at)], second + values[np.uint64(at + 1)]
        third, fourth = third + values[np.uint64(at + 2)], fourth + values[np.uint64(at + 3)]
    for at in range(whole, len(values)):
        first += values[at]
    return (first + second) + (third + fourth)


@kernel
def set_prices(
    level: TimedLevel, state: State, slopes: np.ndarray, energy_price: float, route_price: float
) -> None:
    """`slopes` [parts, steps] is what a unit of time in sending adds to the objective. O(nodes × steps)."""
    products, limit = np.empty(len(state.scales), np.float32), state.route_limit
    for bundle in range(len(state.prices)):
        state.prices[bundle] = energy_price * level.weights[bundle]
    for node in range(len(state.parts)):
        part = state.parts[node]
        for step in range(len(products)):
            products[step] = slopes[part, step] * level.fired[node, step]
        packet, routes = level.packet_out_time * total(products), state.counts[part, ROUTES]
        route = route_price * (pressure(routes + 1, limit) - pressure(routes, limit))
        for outlet in range(level.outlets.offsets[node], level.outlets.offsets[node + 1]):
            price = packet * level.outlets.shares[outlet] + route * level.outlets.edges[outlet]
            state.prices[level.outlets.ids[outlet]] += price
