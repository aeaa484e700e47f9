"""The state of the search for the least time: each part's counts, and its time in every recorded step.

The objective is the mean over steps of the 8-norm of all parts' times. The maximum itself would reward only
moves out of the slowest part, and would fit the recorded steps too closely.

Counts toward limits are exact integers. Times are floats, but one thread adds them in a fixed order, with
no library function but the square root, so they are the same on every machine.
"""

from typing import Any, NamedTuple

import numpy as np

from torchhgp.runtime.jit import inlined, kernel

INBOUND, INCIDENT, ROUTES, FIRST_SUM = range(4)  # the columns of counts; the sums over nodes come last
RECEIVING, SENDING = range(2)  # a core does both side by side, so it has a time for each
NEGLIGIBLE = np.float32(1 / 128)  # a smaller share of a step's norm counts as this, to avoid subnormal powers
NO_PART = -1


class SourcePins(NamedTuple):
    """The pairs of a node and a bundle that some of its edges go to, in rows by node or by bundle."""

    offsets: np.ndarray  # int64 [rows + 1]
    ids: np.ndarray  # int32: the pair's bundle in a node's row, and its node in a bundle's
    edges: np.ndarray  # int64: how many of the node's edges go to the bundle
    packets: np.ndarray  # float64: what a spike of the node sends to each part that the bundle reaches


class TimedLevel(NamedTuple):
    """A level with the time that each node and bundle takes in each step. All times are in one unit."""

    destinations: Any  # bundle → nodes, as `offsets` and `ids`
    inbound: Any  # node → the bundles that it is a destination of, likewise
    sources: SourcePins  # bundle → nodes
    outbound: SourcePins  # node → the bundles that it is a source of
    multiplicities: np.ndarray  # int64 [bundles]
    weights: np.ndarray  # float64 [bundles]
    sums: np.ndarray  # int64 [nodes, columns]: what a node adds to its part's counts, whoever else is there
    groups: np.ndarray  # int64 [nodes]
    synapse_times: np.ndarray  # float32 [nodes, steps]: the time of a node's synaptic operations
    packet_times: np.ndarray  # float32 [bundles, steps]: the time that a part takes to receive a bundle
    spikes: np.ndarray  # float32 [nodes, steps]
    update_times: np.ndarray  # float32 [nodes]: the time to update a node's neurons, in every step
    spike_time: float
    packet_out_time: float


class StepLoads(NamedTuple):
    """A partition of a `TimedLevel`, with all that is needed to price a move."""

    parts: np.ndarray  # int32 [nodes]
    groups: np.ndarray  # int64 [parts]
    limits: np.ndarray  # int64 [columns]
    route_limit: int  # the true limit, even while `limits` lets routes run over
    counts: np.ndarray  # int64 [parts, columns]
    times: np.ndarray  # float32 [parts, 2, steps]
    # Each bundle has a row of *slots*, of which it uses one for each part that it reaches.
    slot_offsets: np.ndarray  # int64 [bundles + 1]
    reach: np.ndarray  # int32 [bundles]: the number of slots in use
    slot_parts: np.ndarray  # int32: the slot's part
    slot_pins: np.ndarray  # int32: the bundle's destinations in that part
    # The other fields are computed between sweeps, and moves do not update them.
    spike_times: np.ndarray  # float32 [nodes]: the time to send one spike, with its packets
    routes: np.ndarray  # int64 [nodes]
    inverse_norms: np.ndarray  # float32 [steps]: 1 ÷ the 8-norm of the step's times
    step_weights: np.ndarray  # float32 [steps]: what a unit of `eighth_power` adds to the objective
    prices: np.ndarray  # float64 [bundles]: what reaching one more part costs its sources, and in energy


@inlined
def eighth_power(share: Any) -> Any:
    """`max(share, NEGLIGIBLE) ** 8`, by squaring."""
    share = max(share, NEGLIGIBLE)
    share *= share
    share *= share
    return share * share


@inlined
def route_penalty(routes: int, limit: int) -> float:
    """A penalty on a part's routes that rises steeply, to 1 at the limit.

    It keeps parts below the limit, since one that is at it blocks every move that spreads its edges.
    """
    return eighth_power(routes / limit) ** 2


@inlined
def slot_of(state: StepLoads, bundle: int, part: int) -> int:
    """The bundle's slot for the part, or -1 if it does not reach the part."""
    first = state.slot_offsets[bundle]
    found = -1
    for slot in range(first, first + state.reach[bundle]):
        if state.slot_parts[np.uint64(slot)] == part:
            found = slot
            break
    return found


@inlined
def _add_to_count(state: StepLoads, part: int, column: int, amount: int) -> int:
    """Add to one count. Returns the change in *excess*, which is how far counts are over their limits."""
    before = state.counts[part, column] - state.limits[column]
    state.counts[part, column] += amount
    return max(before + amount, 0) - max(before, 0)


@inlined
def _count_destination(level: TimedLevel, state: StepLoads, bundle: int, part: int, sign: int) -> int:
    """Add one of a bundle's destinations to a part, or take one out. Returns the change in excess."""
    slot = slot_of(state, bundle, part)
    end = state.slot_offsets[bundle] + state.reach[bundle]
    if slot < 0:
        state.slot_parts[end] = part
        state.slot_pins[end] = 1
    elif state.slot_pins[slot] + sign == 0:
        state.slot_parts[slot] = state.slot_parts[end - 1]
        state.slot_pins[slot] = state.slot_pins[end - 1]
    else:
        state.slot_pins[slot] += sign
        return 0

    # The bundle has entered or left the part, which also changes the routes of its sources' parts.
    state.reach[bundle] += sign
    excess = _add_to_count(state, part, INBOUND, sign * level.multiplicities[bundle])
    local_edges = 0  # those with a source in the part are incident to it either way
    for pin in range(level.sources.offsets[bundle], level.sources.offsets[bundle + 1]):
        source_part = state.parts[level.sources.ids[pin]]
        if source_part != NO_PART:
            excess += _add_to_count(state, source_part, ROUTES, sign * level.sources.edges[pin])
            if source_part == part:
                local_edges += level.sources.edges[pin]
    return excess + _add_to_count(state, part, INCIDENT, sign * (level.multiplicities[bundle] - local_edges))


@inlined
def _count_outbound(level: TimedLevel, state: StepLoads, node: int, part: int, sign: int) -> int:
    """Add a node's outbound edges to a part's counts, or take them out. Returns the change in excess."""
    excess = 0
    for pin in range(level.outbound.offsets[node], level.outbound.offsets[node + 1]):
        bundle = level.outbound.ids[pin]
        edges = sign * level.outbound.edges[pin]
        excess += _add_to_count(state, part, ROUTES, edges * state.reach[bundle])
        if slot_of(state, bundle, part) < 0:
            excess += _add_to_count(state, part, INCIDENT, edges)
    return excess


@inlined
def count_node(level: TimedLevel, state: StepLoads, node: int, part: int, sign: int) -> int:
    """Put a node that is in no part into one, or with `sign` -1 take it out. Returns the change in excess.

    It updates counts, and not times. An edge with several sources counts once for each, which is never too
    little.
    """
    state.parts[node] = NO_PART
    excess = 0
    for column in range(FIRST_SUM, len(state.limits)):
        excess += _add_to_count(state, part, column, sign * level.sums[node, column])
    # A node may be its own destination, so it leaves by the steps by which it enters, in reverse.
    if sign < 0:
        excess += _count_outbound(level, state, node, part, sign)
    for pin in range(level.inbound.offsets[node], level.inbound.offsets[node + 1]):
        excess += _count_destination(level, state, level.inbound.ids[pin], part, sign)
    if sign > 0:
        excess += _count_outbound(level, state, node, part, sign)
        state.parts[node] = part
    return excess


@kernel
def place_nodes(start: int, stop: int, level: TimedLevel, state: StepLoads, parts: np.ndarray) -> None:
    """Put these nodes, which are in no part yet, into `parts`, with the time of their synapses."""
    for node in range(start, stop):
        count_node(level, state, node, parts[node], 1)
        for step in range(len(state.step_weights)):
            state.times[parts[node], RECEIVING, step] += level.synapse_times[node, step]


@kernel
def add_packet_times(level: TimedLevel, state: StepLoads) -> None:
    """Complete the times of receiving, once all nodes are in parts. O(parts reached × steps)."""
    for bundle in range(len(state.reach)):
        for slot in range(state.slot_offsets[bundle], state.slot_offsets[bundle] + state.reach[bundle]):
            part = state.slot_parts[slot]
            for step in range(len(state.step_weights)):
                state.times[part, RECEIVING, step] += level.packet_times[bundle, step]


@kernel
def count_sending(level: TimedLevel, state: StepLoads) -> None:
    """Compute the times of sending, and each node's `spike_times` and `routes`. O(nodes × steps).

    A move changes the packets that third parts send. A sweep only prices that, so this must follow it.
    """
    steps = len(state.step_weights)
    for part in range(len(state.times)):
        for step in range(steps):
            state.times[part, SENDING, step] = 0
    for node in range(len(state.parts)):
        packets = 0.0
        routes = 0
        for pin in range(level.outbound.offsets[node], level.outbound.offsets[node + 1]):
            reach = state.reach[level.outbound.ids[pin]]
            packets += level.outbound.packets[pin] * reach
            routes += level.outbound.edges[pin] * reach
        spike_time = np.float32(level.spike_time + level.packet_out_time * packets)
        state.spike_times[node] = spike_time
        state.routes[node] = routes
        part = state.parts[node]
        update_time = level.update_times[node]
        for step in range(steps):
            state.times[part, SENDING, step] += update_time + spike_time * level.spikes[node, step]


@inlined
def sum_of(values: np.ndarray) -> Any:
    """The sum of float32 values. It keeps four sums side by side, since one would wait for each addition."""
    first = second = third = fourth = np.float32(0)
    whole = len(values) - len(values) % 4
    for at in range(0, whole, 4):
        first += values[np.uint64(at)]
        second += values[np.uint64(at + 1)]
        third += values[np.uint64(at + 2)]
        fourth += values[np.uint64(at + 3)]
    for at in range(whole, len(values)):
        first += values[at]
    return (first + second) + (third + fourth)


@kernel
def set_prices(
    level: TimedLevel, state: StepLoads, slopes: np.ndarray, energy_price: float, route_price: float
) -> None:
    """Compute `state.prices`. O(nodes × steps).

    `slopes` [parts, steps] is what a unit of time in sending adds to the objective.
    """
    products = np.empty(len(state.step_weights), np.float32)
    limit = state.route_limit
    for bundle in range(len(state.prices)):
        state.prices[bundle] = energy_price * level.weights[bundle]
    for node in range(len(state.parts)):
        part = state.parts[node]
        for step in range(len(products)):
            products[step] = slopes[part, step] * level.spikes[node, step]
        per_packet = level.packet_out_time * sum_of(products)
        routes = state.counts[part, ROUTES]
        per_route = route_price * (route_penalty(routes + 1, limit) - route_penalty(routes, limit))
        for pin in range(level.outbound.offsets[node], level.outbound.offsets[node + 1]):
            price = per_packet * level.outbound.packets[pin] + per_route * level.outbound.edges[pin]
            state.prices[level.outbound.ids[pin]] += price
