"""Fill parts with nodes in id order: the mapping that a result is compared with."""

from itertools import pairwise

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import memberships
from torchhgp.graph.storage.rows import group
from torchhgp.hardware.constraints import PART_LIMITS, Constraints, Kind
from torchhgp.kernels.scoring.in_order_host import COLUMNS, MULTIPLICITY, fill
from torchhgp.runtime.threads import split_rows
from torchhgp.scoring.node_loads import whole_loads
from torchhgp.scoring.passes import transpose

_DISTINCT = ("max_inbound", "max_outbound", "max_incident")  # the kernel's first columns; sums follow


def fill_in_order(bundles: Bundles, constraints: Constraints) -> np.ndarray:
    """Open a new part whenever the next node does not fit: int64 [nodes]. O(bundled pins).

    `max_routes` and `max_parts` are not kept. A node that breaks a limit alone gets a part to itself.
    """
    num_nodes = len(bundles.node_sizes)
    inbound = transpose(bundles.destination_offsets, bundles.destinations, num_nodes)
    outbound = transpose(bundles.source_offsets, bundles.sources, num_nodes)
    states = np.full((len(bundles.destination_offsets) - 1, COLUMNS), -1, np.int32)
    edges, members = memberships(bundles)
    several = np.bincount(edges, minlength=len(bundles.weights)) > 1
    states[:, MULTIPLICITY] = np.bincount(bundles.edge_bundle[~several], minlength=len(states))
    one_by_one = group(members[several[edges]], edges[several[edges]], len(states))
    marks = np.full((len(bundles.weights), 2), -1, np.int32)
    summed = [name for name in constraints.part_limits() if PART_LIMITS[name].kind is Kind.SUM]
    columns = [whole_loads(bundles, constraints, name) for name in summed]
    sums = np.array([loads for loads, _ in columns], np.int64).reshape(len(columns), num_nodes).T.copy()
    capacities = np.array([*map(constraints.capacity, _DISTINCT), *(limit for _, limit in columns)], np.int64)
    loads = np.zeros_like(capacities)
    parts = np.zeros(num_nodes, np.int64)
    graph = (sums, np.where(several, -1, bundles.edge_bundle), *one_by_one, *inbound, *outbound)
    for start, stop in pairwise(split_rows(inbound.offsets + outbound.offsets, cost=4)):
        fill(start, stop, *graph, capacities, loads, states, marks, parts)
    return parts
