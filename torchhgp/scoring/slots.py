"""The order of the neurons within a core. A neuron's place in that order is its *slot*."""

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.rows import group
from torchhgp.hardware.memory import Memory
from torchhgp.scoring.passes import column_sums, hashed


def slot_order(bundles: Bundles, memory: Memory) -> np.ndarray:
    """All nodes, in the order that they have in any core. Inputs from off the chip come last.

    The order is that of the ids, unless rows can do without indices. Then the nodes that have the same
    inputs, such as the channels at one position, follow the first of them, and so get consecutive slots.
    """
    keys = np.arange(len(bundles.node_sizes))
    if memory.index_bits:
        lengths = np.diff(bundles.destination_offsets)
        # A bundle of one node, as on a skip, would make that node unlike all others.
        hashes = hashed(np.arange(len(lengths))) * (lengths > 1)
        signatures = column_sums(bundles.destination_offsets, bundles.destinations, hashes, len(keys))
        _, first_nodes, classes = np.unique(signatures, return_index=True, return_inverse=True)
        keys = np.where(signatures == 0, keys, first_nodes[classes])
    return np.lexsort((keys, bundles.node_sizes == 0)).astype(np.int32)


def slots_of(order: np.ndarray, parts: np.ndarray, num_parts: int) -> np.ndarray:
    """Each node's slot in its part: int32 [nodes]. `order` is from `slot_order`."""
    members = group(parts[order], order, num_parts)
    slots = np.empty(len(order), np.int32)
    slots[members.ids] = np.arange(len(order)) - members.offsets[:-1].repeat(members.lengths)
    return slots
