"""Fill parts with nodes in id order: the mapping that a result is compared with."""

from itertools import pairwise

import numpy as np

from torchhgp.bundles import Bundles
from torchhgp.constraints import Constraints
from torchhgp.runtime.jit import kernel
from torchhgp.runtime.threads import split_rows
from torchhgp.scoring.passes import edges_per_bundle, transpose

_LIMITS = ("max_size", "max_inbound", "max_outbound", "max_incident", "max_synapses")
SIZE, INBOUND, OUTBOUND, INCIDENT, SYNAPSES = range(len(_LIMITS))
# A bundle's row: its edges; the last part that it reached; the last part that sent some of its edges
# before being reached by it, and how many.
MULTIPLICITY, REACHED, SENDER, SENT, COLUMNS = range(5)


def fill_in_order(bundles: Bundles, constraints: Constraints) -> np.ndarray:
    """Open a new part whenever the next node does not fit: int64 [nodes]. O(bundled pins).

    `max_routes` and `max_parts` are not kept. A node that breaks a limit alone gets a part to itself.
    """
    num_nodes = len(bundles.node_sizes)
    inbound = transpose(bundles.destination_offsets, bundles.destinations, num_nodes)
    outbound = transpose(bundles.source_offsets, bundles.sources, num_nodes)
    states = np.full((len(bundles.destination_offsets) - 1, COLUMNS), -1, np.int32)
    states[:, MULTIPLICITY] = edges_per_bundle(bundles)
    senders = np.full(len(bundles.weights), -1, np.int32)
    capacities = np.array([constraints.capacity(name) for name in _LIMITS], np.int64)
    loads = np.zeros_like(capacities)
    parts = np.zeros(num_nodes, np.int64)
    graph = (bundles.node_sizes, bundles.edge_bundle, *inbound, *outbound)
    for start, stop in pairwise(split_rows(inbound.offsets + outbound.offsets, cost=4)):
        _fill(start, stop, *graph, capacities, loads, states, senders, parts)
    return parts


@kernel
def _fill(
    start: int,
    stop: int,
    node_sizes: np.ndarray,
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
        synapses = inbound = already_incident = 0
        for bundle in inbound_bundles[inbound_offsets[node] : inbound_offsets[node + 1]]:
            synapses += states[bundle, MULTIPLICITY]
            if states[bundle, REACHED] != part:
                states[bundle, REACHED] = part
                inbound += states[bundle, MULTIPLICITY]
                if states[bundle, SENDER] == part:
                    already_incident += states[bundle, SENT]
        loads[SIZE] += node_sizes[node]
        loads[SYNAPSES] += synapses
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
