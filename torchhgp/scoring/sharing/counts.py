"""The exact memory, axons and routes that a graph's shared convolutions take in each part."""

import math
from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.convolutions import Convolution
from torchhgp.hardware.constraints import Constraints
from torchhgp.hardware.memory import Memory
from torchhgp.scoring.passes import hashed, sum_by
from torchhgp.scoring.sharing.axons import SharedAxons, axons_a_part, shared_axons, shared_routes
from torchhgp.scoring.sharing.listed import shared_convolutions


class SharedCounts(NamedTuple):
    bits: np.ndarray  # int64 [parts]
    inbound: np.ndarray  # int64 [parts]
    route_senders: np.ndarray  # int64 [routes]: the part that holds each route
    route_receivers: np.ndarray  # int64 [routes]: the part that it leads to


def count_shared(
    bundles: Bundles, parts: np.ndarray, slots: np.ndarray, num_parts: int, constraints: Constraints
) -> SharedCounts:
    """For a graph with convolutions, under constraints that share them."""
    memory = constraints.memory
    offsets = constraints.sharing.offsets
    bits = np.zeros(num_parts, np.int64)
    inbound = np.zeros(num_parts, np.int64)
    routes = []
    for convolution in bundles.convolutions:
        axons = shared_axons(convolution, parts, slots)
        inbound += np.bincount(axons.keys // axons_a_part(convolution), minlength=num_parts)
        routes.append(shared_routes(convolution, axons, parts, bundles.node_sizes))
        if offsets is None:
            bits += _kernel_bits(convolution, parts, num_parts, memory)
        else:
            bits += _row_bits(convolution, axons, num_parts, memory, offsets)
    senders, receivers = map(np.concatenate, zip(*routes))
    return SharedCounts(bits + memory.axon_bits * inbound, inbound, senders, receivers)


def least_shared_bits(bundles: Bundles, constraints: Constraints) -> np.ndarray:
    """Each node's share of one copy of its kernel: float64 [nodes]. No part takes less than their sum."""
    bits = np.zeros(len(bundles.node_sizes))
    for each in shared_convolutions(bundles, constraints):
        kernel_bits = each.kernel_weights * constraints.memory.weight_bits
        bits[each.receivers] += kernel_bits / math.prod(each.receiver_shape[1:])
    return bits


def index_bits(highest_index: np.ndarray, memory: Memory) -> np.ndarray:
    """The width of the indices in a shared row, which always has them unless the layout has none."""
    return np.maximum(np.frexp(highest_index)[1].astype(np.int64), memory.index_bits) * (
        memory.index_bits > 0
    )


def _kernel_bits(convolution: Convolution, parts: np.ndarray, num_parts: int, memory: Memory) -> np.ndarray:
    """A part stores the kernel of each of its channels once."""
    by_channel = parts[convolution.receivers].reshape(convolution.receiver_shape[0], -1)
    pairs = np.unique(np.arange(len(by_channel))[:, None] * num_parts + by_channel)
    channels = np.bincount(pairs % num_parts, minlength=num_parts)
    return channels * convolution.kernel_weights * memory.weight_bits


def _row_bits(
    convolution: Convolution, axons: SharedAxons, num_parts: int, memory: Memory, num_offsets: int
) -> np.ndarray:
    """A part stores each distinct row once. A row has the same weights at the same slots, less its offset."""
    parts = axons.keys // axons_a_part(convolution)
    offsets = axons.first_slots % num_offsets
    highest_index = np.zeros(num_parts, np.int64)
    np.maximum.at(highest_index, parts, axons.last_slots - offsets)
    bits_a_weight = memory.weight_bits + index_bits(highest_index, memory)

    index_hashes = axons.slot_hashes - offsets * axons.weight_hashes
    signatures = hashed(hashed(hashed(parts) + axons.weight_hashes) + index_hashes)
    rows = np.unique(signatures, return_index=True)[1]
    weights = axons.lengths[rows] * convolution.channels_an_axon
    return sum_by(
        parts[rows], memory.row_bits(weights, bits_a_weight[parts[rows]]) - memory.axon_bits, num_parts
    )
