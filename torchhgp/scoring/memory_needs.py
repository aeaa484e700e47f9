"""What can be said of a node's memory before its part is known. All amounts are in bits."""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import memberships
from torchhgp.hardware.constraints import Constraints
from torchhgp.hardware.memory import Memory
from torchhgp.scoring.delays import edge_classes
from torchhgp.scoring.passes import column_sums

MOST_NEURONS = 1 << 12  # longer rows than this are hardly cheaper for each weight


class _Inputs(NamedTuple):
    """The inbound edges of one class, for each node."""

    edges: np.ndarray
    weights: np.ndarray  # of each edge
    bits_a_weight: np.ndarray  # without an index


def bits_alone(bundles: Bundles, memory: Memory) -> np.ndarray:
    """What each node takes in a part of its own. No part that holds it takes less."""
    bits = memory.neuron_bits * bundles.node_sizes
    for edges, weights, bits_a_weight in _inputs(bundles, memory):
        index_bits = memory.index_bits * (weights > 1)  # several weights for one slot need indices
        bits = bits + edges * memory.row_bits(weights, bits_a_weight + index_bits)
    return bits


def least_bits(bundles: Bundles, memory: Memory) -> np.ndarray:
    """For each node, an amount such that every part takes at least the sum over its nodes: float64."""
    lengths = np.arange(1, (memory.chunk_weights or 0) + 1)
    chunks = memory.row_bits(lengths, memory.weight_bits) - memory.axon_bits
    padded_weight = (chunks / lengths).min() if len(lengths) else memory.weight_bits
    bits = float(memory.neuron_bits) * bundles.node_sizes
    for edges, weights, bits_a_weight in _inputs(bundles, memory):
        bits += edges * weights * np.maximum(bits_a_weight, padded_weight)
    return bits


def estimated_bits(bundles: Bundles, constraints: Constraints) -> np.ndarray:
    """Each node's share of a part that is full of nodes with the same inputs: int64.

    That is exact for dense layers and for an additive layout. Other parts take more, for their shorter rows
    and their indices, which only a count can tell.
    """
    memory = constraints.memory
    alone = bits_alone(bundles, memory)
    if memory.is_additive:
        return alone

    # Networks have few kinds of node, so the most that fit a part are sought once for each kind.
    _, examples, kinds = np.unique(alone, return_index=True, return_inverse=True)
    inputs = [_Inputs(*(field[examples] for field in each)) for each in _inputs(bundles, memory)]
    sizes = bundles.node_sizes[examples]

    def bits_of(counts: np.ndarray) -> np.ndarray:
        bits = counts * sizes * float(memory.neuron_bits)
        for edges, weights, bits_a_weight in inputs:
            bits += edges * memory.row_bits(
                counts * weights, bits_a_weight + memory.index_bits * (weights > 1)
            )
        return bits

    limit = 8 * constraints.capacity("max_memory")
    most = min(constraints.capacity("max_size"), MOST_NEURONS)
    counts = np.ones(len(examples), np.int64)
    for bit in reversed(range(most.bit_length())):
        more = np.minimum(counts + (1 << bit), most)
        counts = np.where(bits_of(more) <= limit, more, counts)
    # Where memory is what stops a further node, their shares are such that the sum stops it too.
    least_share = np.where(counts < most, float(limit) // (counts + 1) + 1, 0)
    return np.maximum(bits_of(counts) // counts, least_share).astype(np.int64)[kinds]


def _inputs(bundles: Bundles, memory: Memory) -> list[_Inputs]:
    edges, edge_bundles = memberships(bundles)
    rows = bundles.destination_offsets, bundles.destinations
    found = []
    for each in edge_classes(bundles, memory):
        multiplicities = np.bincount(edge_bundles[each.edges[edges]], minlength=len(rows[0]) - 1)
        fan_in = column_sums(*rows, multiplicities, len(bundles.node_sizes))
        found.append(_Inputs(fan_in, each.weights.astype(np.int64), memory.weight_bits + each.delay_bits))
    return found
