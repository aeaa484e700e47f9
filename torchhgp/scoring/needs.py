"""What each node needs of the part that holds it, wherever the other nodes go."""

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import destination_counts, memberships
from torchhgp.graph.storage.quotient import contracted
from torchhgp.hardware.constraints import PART_LIMITS, Constraints, Kind
from torchhgp.scoring.counts import score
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
        needs["max_incident"] = _incident(bundles)
    if "max_routes" in limits:
        routes = np.repeat(fewest_routes(bundles, constraints, needs), np.diff(bundles.source_offsets))
        needs["max_routes"] = sum_by(bundles.sources, routes, num_nodes)
    return {name: needs[name] for name in limits}


def _incident(bundles: Bundles) -> np.ndarray:
    """An edge's bundles do not overlap. So as separate edges they add only to what their source sends."""
    nodes = np.arange(len(bundles.node_sizes))
    apart = contracted(bundles, nodes, len(nodes), 0) if len(bundles.extra_edges) else bundles
    repeats = np.bincount(apart.sources[len(bundles.sources) :], minlength=len(nodes))
    return score(apart, nodes, len(nodes)).counts("max_incident") - repeats


def fewest_routes(bundles: Bundles, constraints: Constraints, needs: dict[str, np.ndarray]) -> np.ndarray:
    """A lower bound on the parts that hold each edge's destinations, by the limits that are sums."""
    lengths = destination_counts(bundles)
    spread = np.minimum(lengths, 1)
    for name, loads in needs.items():
        capacity = constraints.ceiling(name)
        longest = int(lengths.max(initial=0))
        if PART_LIMITS[name].kind is Kind.SUM and loads.max(initial=0).item() * longest > capacity:
            edges, members = memberships(bundles)
            sums = row_sums(bundles.destination_offsets, bundles.destinations, loads)
            sums = sum_by(edges, sums[members], len(lengths))
            spread = np.maximum(spread, -(-sums // capacity)).astype(np.int64)
    return spread


def widest_fan_in(bundles: Bundles, constraints: Constraints) -> int:
    """The most inbound edges that any node, or a relay with its one outbound edge, can have in a part."""
    most = min(constraints.capacity("max_inbound"), constraints.capacity("max_synapses"))
    if constraints.max_incident is None:
        return most
    return min(most, constraints.max_incident - int(np.bincount(bundles.sources).max(initial=1)))
