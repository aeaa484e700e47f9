"""Fill parts with nodes in id order: the mapping that a result is compared with."""

from itertools import pairwise

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import memberships
from torchhgp.graph.storage.rows import group
from torchhgp.hardware.constraints import PART_LIMITS, Constraints, Kind
from torchhgp.kernels.scoring.in_order_host import (
    BUNDLE_COLUMNS,
    EDGE_COLUMNS,
    MULTIPLICITY,
    FillGraph,
    FillState,
    fill,
)
from torchhgp.runtime.threads import split_rows
from torchhgp.scoring.node_loads import whole_loads
from torchhgp.scoring.passes import transpose

# The limits on distinct edges, in the order of the kernel's first columns of loads.
_EDGE_LIMITS = "max_inbound", "max_outbound", "max_incident"


def fill_in_order(bundles: Bundles, constraints: Constraints) -> np.ndarray:
    """Open a new part whenever the next node does not fit: int64 [nodes]. O(bundled pins).

    `max_routes` and `max_parts` are not kept, and `max_memory` only by its estimate.
    A node that breaks a limit alone gets a part to itself.
    """
    num_nodes = len(bundles.node_sizes)
    num_edges = len(bundles.weights)
    num_bundles = len(bundles.destination_offsets) - 1
    capacities = [constraints.capacity(name) for name in _EDGE_LIMITS]
    summed = [name for name in constraints.part_limits() if PART_LIMITS[name].kind in (Kind.SUM, Kind.MEMORY)]
    sums = np.empty((num_nodes, len(summed)), np.int64)
    for column, name in enumerate(summed):
        sums[:, column], capacity = whole_loads(bundles, constraints, name)
        capacities.append(capacity)

    edges, edge_bundles = memberships(bundles)
    is_union = np.bincount(edges, minlength=num_edges) > 1
    unions = group(edge_bundles[is_union[edges]], edges[is_union[edges]], num_bundles)
    inbound = transpose(bundles.destination_offsets, bundles.destinations, num_nodes)
    outbound = transpose(bundles.source_offsets, bundles.sources, num_nodes)
    graph = FillGraph(sums, np.where(is_union, -1, bundles.edge_bundle), unions, inbound, outbound)
    state = FillState(
        parts=np.zeros(num_nodes, np.int64),
        loads=np.zeros(len(capacities), np.int64),
        bundle_marks=np.full((num_bundles, BUNDLE_COLUMNS), -1, np.int32),
        edge_marks=np.full((num_edges, EDGE_COLUMNS), -1, np.int32),
    )
    state.bundle_marks[:, MULTIPLICITY] = np.bincount(bundles.edge_bundle[~is_union], minlength=num_bundles)
    # The ranges run one after another. They are short, so that Ctrl-C is prompt.
    for start, stop in pairwise(split_rows(inbound.offsets + outbound.offsets, cost=4)):
        fill(start, stop, graph, np.array(capacities, np.int64), state)
    return state.parts
