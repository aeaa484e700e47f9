"""How many weights each synapse stores: one for each of its delays, which `Bundles.delays` lists."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.hardware.memory import Memory


class EdgeClass(NamedTuple):
    """Edges whose synapses onto any one node store the same."""

    edges: np.ndarray  # bool [edges]
    weights: np.ndarray  # int32 [nodes]: the weights that a synapse onto each node stores
    delay_bits: np.ndarray  # int32 [nodes]: what each of those takes for its delay


def edge_classes(bundles: Bundles, memory: Memory) -> Iterator[EdgeClass]:
    """A class for each range of edges that has delays, and one for all other edges."""
    num_nodes = len(bundles.node_sizes)
    is_left = np.ones(len(bundles.weights), np.bool_)
    for first, stop in sorted({(each.first_edge, each.edges_stop) for each in bundles.delays}):
        edges = np.zeros_like(is_left)
        edges[first:stop] = True
        is_left &= ~edges
        found = EdgeClass(edges, np.ones(num_nodes, np.int32), np.zeros(num_nodes, np.int32))
        for delays in bundles.delays:
            if delays.first_edge == first:
                receivers = slice(delays.first_receiver, delays.receivers_stop)
                found.weights[receivers] = delays.num_delays
                found.delay_bits[receivers] = delays.longest.bit_length() * memory.stores_delays
        yield found
    yield EdgeClass(is_left, np.ones(num_nodes, np.int32), np.zeros(num_nodes, np.int32))
