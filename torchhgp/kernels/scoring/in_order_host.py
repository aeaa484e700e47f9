"""Filling parts with nodes in id order."""

import numpy as np

from torchhgp.runtime.jit import kernel

INBOUND, OUTBOUND, INCIDENT, SUMS = range(4)  # the columns of loads
# A bundle's row: its edges; the last part that it reached; the last part that sent some of its edges
# before being reached by it, and how many.
MULTIPLICITY, REACHED, SENDER, SENT, COLUMNS = range(5)
SENT_FROM, ARRIVED_AT = range(2)  # an edge's marks: the last part that sent it, and that it reached


@kernel
def fill(
    start: int,
    stop: int,
    sums: np.ndarray,
    edge_bundle: np.ndarray,
    union_offsets: np.ndarray,
    union_edges: np.ndarray,
    inbound_offsets: np.ndarray,
    inbound_bundles: np.ndarray,
    outbound_offsets: np.ndarray,
    outbound_edges: np.ndarray,
    capacities: np.ndarray,
    loads: np.ndarray,
    states: np.ndarray,
    marks: np.ndarray,
    parts: np.ndarray,
) -> None:
    """Add each node to the open part. If that is then over, add it to the next: no mark needs undoing.

    An edge that is a union of bundles has the bundle -1, and is counted by itself: each bundle lists those.
    """
    node = start
    part = parts[start - 1] if start else 0
    while node < stop:
        inbound = already_incident = 0
        for bundle in inbound_bundles[inbound_offsets[node] : inbound_offsets[node + 1]]:
            if states[bundle, REACHED] != part:
                states[bundle, REACHED] = part
                inbound += states[bundle, MULTIPLICITY]
                if states[bundle, SENDER] == part:
                    already_incident += states[bundle, SENT]
                for edge in union_edges[union_offsets[bundle] : union_offsets[bundle + 1]]:
                    if marks[edge, ARRIVED_AT] != part:
                        marks[edge, ARRIVED_AT] = part
                        inbound += 1
                        already_incident += marks[edge, SENT_FROM] == part
        for column in range(sums.shape[1]):
            loads[SUMS + column] += sums[node, column]
        loads[INBOUND] += inbound
        loads[INCIDENT] += inbound - already_incident

        for edge in outbound_edges[outbound_offsets[node] : outbound_offsets[node + 1]]:
            if marks[edge, SENT_FROM] != part:
                marks[edge, SENT_FROM] = part
                loads[OUTBOUND] += 1
                bundle = edge_bundle[edge]
                if bundle < 0:
                    loads[INCIDENT] += marks[edge, ARRIVED_AT] != part
                elif states[bundle, REACHED] != part:
                    loads[INCIDENT] += 1
                    states[bundle, SENT] = states[bundle, SENT] + 1 if states[bundle, SENDER] == part else 1
                    states[bundle, SENDER] = part

        over = False
        for limit in range(len(loads)):
            over |= loads[limit] > capacities[limit]
        if over and node > 0 and parts[node - 1] == part:
            part += 1
            for limit in range(len(loads)):
                loads[limit] = 0
        else:
            parts[node] = part
            node += 1
