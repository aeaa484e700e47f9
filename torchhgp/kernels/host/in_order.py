"""Filling parts with nodes in id order."""

import numpy as np

from torchhgp.runtime.jit import kernel

INBOUND, OUTBOUND, INCIDENT, SUMS = range(4)  # the columns of loads
# A bundle's row: its edges; the last part that it reached; the last part that sent some of its edges
# before being reached by it, and how many.
MULTIPLICITY, REACHED, SENDER, SENT, COLUMNS = range(5)


@kernel
def fill(
    start: int,
    stop: int,
    sums: np.ndarray,
    edge_bundle: np.ndarray,
    inbound_offsets: np.ndarray,
    inbound_bundles: np.ndarray,
    outbound_offsets: np.ndarray,
    outbound_edges: np.ndarray,
    capacities: np.ndarray,
    loads: np.ndarray,
    states: np.ndarray,
    senders: np.ndarray,
    parts: np.ndarray,
) -> None:
    """Add each node to the open part. If that is then over, add it to the next: no mark needs undoing."""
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
        for column in range(sums.shape[1]):
            loads[SUMS + column] += sums[node, column]
        loads[INBOUND] += inbound
        loads[INCIDENT] += inbound - already_incident

        for edge in outbound_edges[outbound_offsets[node] : outbound_offsets[node + 1]]:
            if senders[edge] != part:
                senders[edge] = part
                loads[OUTBOUND] += 1
                bundle = edge_bundle[edge]
                if states[bundle, REACHED] != part:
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
