"""The pass that fills parts with nodes in id order."""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.scoring.passes_host import Csr
from torchhgp.runtime.jit import kernel

INBOUND, OUTBOUND, INCIDENT, SUMS = range(4)  # the columns of loads; limits that are sums come last
# The columns of a bundle's marks: the number of its edges that have no other bundle; the last part that it
# reached; the last part that sent some of those edges before the bundle reached it, and how many it sent.
MULTIPLICITY, REACHED, SENDER, SENT, BUNDLE_COLUMNS = range(5)
# The columns of an edge's marks: the last part that sent it, and the last part that it reached.
SENT_FROM, ARRIVED_AT, EDGE_COLUMNS = range(3)


class FillGraph(NamedTuple):
    """A graph as `fill` reads it. A union is an edge with several bundles, and is counted by itself."""

    sums: np.ndarray  # int64 [nodes, limits that are sums]
    edge_bundle: np.ndarray  # int32 [edges]; a union has -1
    bundle_unions: Csr
    node_inbound_bundles: Csr
    node_outbound_edges: Csr


class FillState(NamedTuple):
    """What `fill` carries from one call to the next."""

    parts: np.ndarray  # int64 [nodes]
    loads: np.ndarray  # int64: those of the open part
    bundle_marks: np.ndarray  # int32 [bundles, BUNDLE_COLUMNS]
    edge_marks: np.ndarray  # int32 [edges, EDGE_COLUMNS]


@kernel
def fill(start: int, stop: int, graph: FillGraph, capacities: np.ndarray, state: FillState) -> None:
    """Add each of the nodes `start` to `stop - 1` to the open part or, if that overflows, to a new part.

    A mark names the part that it holds for, so opening a new part undoes all marks at no cost.
    """
    sums, edge_bundle = graph.sums, graph.edge_bundle
    union_offsets, union_edges = graph.bundle_unions
    inbound_offsets, inbound_bundles = graph.node_inbound_bundles
    outbound_offsets, outbound_edges = graph.node_outbound_edges
    parts, loads, bundle_marks, edge_marks = state
    node = start
    part = parts[start - 1] if start else 0
    while node < stop:
        # Count the edges that reach the part through this node. One that the part sends is incident already.
        inbound = already_incident = 0
        for bundle in inbound_bundles[inbound_offsets[node] : inbound_offsets[node + 1]]:
            if bundle_marks[bundle, REACHED] != part:
                bundle_marks[bundle, REACHED] = part
                inbound += bundle_marks[bundle, MULTIPLICITY]
                if bundle_marks[bundle, SENDER] == part:
                    already_incident += bundle_marks[bundle, SENT]
                for edge in union_edges[union_offsets[bundle] : union_offsets[bundle + 1]]:
                    if edge_marks[edge, ARRIVED_AT] != part:
                        edge_marks[edge, ARRIVED_AT] = part
                        inbound += 1
                        already_incident += edge_marks[edge, SENT_FROM] == part
        for column in range(sums.shape[1]):
            loads[SUMS + column] += sums[node, column]
        loads[INBOUND] += inbound
        loads[INCIDENT] += inbound - already_incident

        # Count the edges that it sends. One that reaches the part is incident already.
        for edge in outbound_edges[outbound_offsets[node] : outbound_offsets[node + 1]]:
            if edge_marks[edge, SENT_FROM] != part:
                edge_marks[edge, SENT_FROM] = part
                loads[OUTBOUND] += 1
                bundle = edge_bundle[edge]
                if bundle < 0:
                    loads[INCIDENT] += edge_marks[edge, ARRIVED_AT] != part
                elif bundle_marks[bundle, REACHED] != part:
                    loads[INCIDENT] += 1
                    sent = bundle_marks[bundle, SENT] if bundle_marks[bundle, SENDER] == part else 0
                    bundle_marks[bundle, SENT] = sent + 1
                    bundle_marks[bundle, SENDER] = part

        over = False
        for limit in range(len(loads)):
            over |= loads[limit] > capacities[limit]
        # A node that overflows a part alone stays there. Any other is tried again in the new part.
        if over and node > 0 and parts[node - 1] == part:
            part += 1
            for limit in range(len(loads)):
                loads[limit] = 0
        else:
            parts[node] = part
            node += 1
