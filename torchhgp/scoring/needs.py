"""What each node needs of the part that holds it, wherever the other nodes go."""

import numpy as np

from torchhgp.bundles import Bundles
from torchhgp.constraints import Constraints
from torchhgp.runtime.jit import kernel
from torchhgp.runtime.threads import over_rows
from torchhgp.scoring.counts import score
from torchhgp.scoring.rows import edges_per_bundle, sum_by, tally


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
    offsets = bundles.destination_offsets
    shape = bundles.node_sizes.shape
    return tally(_add_to_columns, offsets, shape, offsets, bundles.destinations, edges_per_bundle(bundles))


def fewest_routes(bundles: Bundles, constraints: Constraints, needs: dict[str, np.ndarray]) -> np.ndarray:
    """A lower bound on the parts that hold each edge's destinations, by their sizes and synapses."""
    offsets = bundles.destination_offsets
    lengths = np.diff(offsets)
    spread = np.minimum(lengths, 1)
    for name in ("max_size", "max_synapses"):
        capacity = constraints.capacity(name)
        if name in needs and int(needs[name].max(initial=0)) * int(lengths.max(initial=0)) > capacity:
            sums = np.empty(len(lengths), np.int64)
            over_rows(_sum_rows, offsets, offsets, bundles.destinations, needs[name].copy(), sums)
            spread = np.maximum(spread, -(-sums // capacity))
    return spread[bundles.edge_bundle]


@kernel
def _add_to_columns(
    start: int, stop: int, sums: np.ndarray, offsets: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> None:
    for row in range(start, stop):
        value = values[row]
        for column in columns[offsets[row] : offsets[row + 1]]:
            sums[np.uint32(column)] += value


@kernel
def _sum_rows(
    start: int, stop: int, offsets: np.ndarray, columns: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    for row in range(start, stop):
        total = 0
        for column in columns[offsets[row] : offsets[row + 1]]:
            total += values[np.uint32(column)]
        sums[row] = total
