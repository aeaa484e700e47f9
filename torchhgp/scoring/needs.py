"""What each node needs of the part that holds it, wherever the other nodes go."""

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import destination_counts, memberships
from torchhgp.graph.storage.quotient import contracted
from torchhgp.hardware.constraints import PART_LIMITS, Constraints, Kind
from torchhgp.scoring.counts import score
from torchhgp.scoring.memory_needs import bits_alone, estimated_bits, least_bits
from torchhgp.scoring.node_loads import NODE_LOADS, fan_in
from torchhgp.scoring.passes import row_sums, sum_by


def node_needs(bundles: Bundles, constraints: Constraints) -> dict[str, np.ndarray]:
    """For each limit on a part that is set, the least that each node counts toward it: [nodes]."""
    num_nodes = len(bundles.node_sizes)
    limits = constraints.part_limits()
    needs = {name: NODE_LOADS[name](bundles) for name in limits if PART_LIMITS[name].kind is Kind.SUM}
    if "max_inbound" in limits:
        needs["max_inbound"] = needs["max_synapses"] if "max_synapses" in needs else fan_in(bundles)
    if "max_outbound" in limits:
        needs["max_outbound"] = np.bincount(bundles.sources, minlength=num_nodes)
    if "max_incident" in limits:
        needs["max_incident"] = _incident_edges(bundles)
    if "max_memory" in limits:
        needs["max_memory"] = -(-bits_alone(bundles, constraints.memory) // 8)
    if "max_routes" in limits:
        routes = np.repeat(fewest_routes(bundles, constraints, needs), np.diff(bundles.source_offsets))
        needs["max_routes"] = sum_by(bundles.sources, routes, num_nodes)
    return {name: needs[name] for name in limits}


def node_shares(bundles: Bundles, constraints: Constraints, needs: dict[str, np.ndarray]) -> np.ndarray:
    """About the share of a part that each node takes, by the tightest limit that nodes add up to: [nodes]."""
    shares = np.zeros(len(bundles.node_sizes))
    for name, amounts in needs.items():
        if name == "max_memory":
            amounts = estimated_bits(bundles, constraints) / 8
        if name == "max_memory" or PART_LIMITS[name].adds_up:
            shares = np.maximum(shares, amounts / constraints.ceiling(name))
    return shares


def _incident_edges(bundles: Bundles) -> np.ndarray:
    """The distinct edges that have a pin on each node."""
    num_nodes = len(bundles.node_sizes)
    nodes = np.arange(num_nodes)
    # Uniting an edge's bundles could list every synapse, so each extra bundle becomes an edge of its own.
    # The bundles of an edge do not overlap. So only its source counts it too often, once for each extra.
    separate = contracted(bundles, nodes, num_nodes, most_pins=0) if len(bundles.extra_edges) else bundles
    repeats = np.bincount(separate.sources[len(bundles.sources) :], minlength=num_nodes)
    return score(separate, nodes, num_nodes).counts("max_incident") - repeats


def fewest_routes(bundles: Bundles, constraints: Constraints, needs: dict[str, np.ndarray]) -> np.ndarray:
    """For each edge, a lower bound on the parts that hold its destinations, by the `needs` that are sums."""
    num_destinations = destination_counts(bundles)
    most_destinations = int(num_destinations.max(initial=0))
    routes = np.minimum(num_destinations, 1)
    sums = {name: loads for name, loads in needs.items() if PART_LIMITS[name].kind is Kind.SUM}
    if "max_memory" in needs:
        sums["max_memory"] = (least_bits(bundles, constraints.memory) // 8).astype(np.int64)
    for name, loads in sums.items():
        capacity = constraints.ceiling(name)
        # The pass over all pins is skipped where no edge could overflow one part.
        if loads.max(initial=0).item() * most_destinations > capacity:
            edges, edge_bundles = memberships(bundles)
            bundle_loads = row_sums(bundles.destination_offsets, bundles.destinations, loads)
            edge_loads = sum_by(edges, bundle_loads[edge_bundles], len(routes))
            routes = np.maximum(routes, -(-edge_loads // capacity)).astype(np.int64)
    return routes


def widest_fan_in(bundles: Bundles, constraints: Constraints) -> int:
    """The largest fan-in with which every node, and a relay with its one outbound edge, fits a part."""
    widest = min(constraints.capacity("max_inbound"), constraints.capacity("max_synapses"))
    if constraints.max_memory is not None:
        memory = constraints.memory
        room = 8 * constraints.capacity("max_memory") - memory.neuron_bits
        widest = min(widest, room // int(memory.row_bits(1, memory.weight_bits)))
        for each in bundles.delays:
            bits = memory.weight_bits + memory.index_bits + each.longest.bit_length() * memory.stores_delays
            widest = min(widest, room // int(memory.row_bits(each.num_delays, bits)))
    if constraints.max_incident is None:
        return widest
    most_outbound = int(np.bincount(bundles.sources).max(initial=1))
    return min(widest, constraints.max_incident - most_outbound)
