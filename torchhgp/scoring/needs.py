"""What each node needs of the part that holds it, wherever the other nodes go."""

import numpy as np

from torchhgp.bundles import Bundles
from torchhgp.constraints import Constraints
from torchhgp.scoring.counts import score
from torchhgp.scoring.passes import column_sums, edges_per_bundle, row_sums, sum_by


def node_needs(bundles: Bundles, constraints: Constraints) -> dict[str, np.ndarray]:
    """For each limit on a part that is set, the least that each node counts toward it: int64 [nodes]."""
    num_nodes = len(bundles.node_sizes)
    limits = constraints.part_limits()
    needs = {"max_size": bundles.node_sizes}
    if "max_inbound" in limits or "max_synapses" in limits:
        needs["max_inbound"] = needs["max_synapses"] = fan_in(bundles)
    if "max_outbound" in limits:
        needs["max_outbound"] = np.bincount(bundles.sources, minlength=num_nodes)
    if "max_incident" in limits:
        needs["max_incident"] = score(bundles, np.arange(num_nodes), num_nodes).incident
    if "max_routes" in limits:
        routes = np.repeat(fewest_routes(bundles, constraints, needs), np.diff(bundles.source_offsets))
        needs["max_routes"] = sum_by(bundles.sources, routes, num_nodes)
    return {name: needs[name] for name in limits}


def fan_in(bundles: Bundles) -> np.ndarray:
    """The edges that reach each node: int64 [nodes]."""
    rows = bundles.destination_offsets, bundles.destinations
    return column_sums(*rows, edges_per_bundle(bundles), len(bundles.node_sizes))


def fewest_routes(bundles: Bundles, constraints: Constraints, needs: dict[str, np.ndarray]) -> np.ndarray:
    """A lower bound on the parts that hold each edge's destinations, by their sizes and synapses."""
    offsets = bundles.destination_offsets
    lengths = np.diff(offsets)
    spread = np.minimum(lengths, 1)
    for name in ("max_size", "max_synapses"):
        capacity = constraints.capacity(name)
        if name in needs and int(needs[name].max(initial=0)) * int(lengths.max(initial=0)) > capacity:
            sums = row_sums(offsets, bundles.destinations, needs[name])
            spread = np.maximum(spread, -(-sums // capacity))
    return spread[bundles.edge_bundle]
