"""The axons of a shared convolution under any assignment, and the row of weights that each one needs.

An axon stands for one position of one group of the senders' channels. Rows are never listed. Each is known by
sums over its weights, which are gathered along one axis at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from torchhgp.graph.convolutions import Convolution
from torchhgp.graph.storage.rows import group, select
from torchhgp.scoring.passes import hashed


class SharedAxons(NamedTuple):
    """The inbound axons of all parts. Each array has an entry for each pair of a part and one of its axons.

    Attributes:
        keys: (part × groups + group) × positions + position, rising.
        lengths: the neurons that the axon reaches in the part.
        first_slots, last_slots: the lowest and the highest of their slots.
        weight_hashes: the sum of a hash of each weight's place in the kernel.
        slot_hashes: the sum of those hashes, each times its neuron's slot.
    """

    keys: np.ndarray
    lengths: np.ndarray
    first_slots: np.ndarray
    last_slots: np.ndarray
    weight_hashes: np.ndarray
    slot_hashes: np.ndarray


def axons_a_part(convolution: Convolution) -> int:
    """The most axons that one part can have. A key of `SharedAxons`, divided by this, is its part."""
    return convolution.groups * math.prod(convolution.sender_shape[1:])


def shared_axons(convolution: Convolution, parts: np.ndarray, slots: np.ndarray) -> SharedAxons:
    """`parts` and `slots` are those of all nodes. O(receivers + taps × the axons of all parts), and sorts."""
    channels, *lengths = convolution.receiver_shape
    own_slots = slots[convolution.receivers].astype(np.int64)
    hashes = hashed(np.arange(channels)).repeat(math.prod(lengths)) | 1
    keys = _keys(parts[convolution.receivers], convolution.receiver_shape, convolution.groups)
    axons = _summed(SharedAxons(keys, np.ones_like(keys), own_slots, own_slots, hashes, hashes * own_slots))

    for axis, links in enumerate(convolution.links):
        # On this axis, each key's output position gives way to every input position that reaches it.
        inputs, outputs, taps = np.array(links, np.int64).reshape(-1, 3).T
        stride = math.prod(lengths[axis + 1 :])
        before, rest = np.divmod(axons.keys, lengths[axis] * stride)
        positions, after = np.divmod(rest, stride)
        by_output = group(outputs.astype(np.int32), np.arange(len(outputs), dtype=np.int32), lengths[axis])
        met = select(by_output, positions)
        old = np.arange(len(positions)).repeat(met.lengths)
        tap_hashes = hashed(channels + taps * len(lengths) + axis)[met.ids] | 1
        widened = SharedAxons(
            keys=(before[old] * convolution.sender_shape[1 + axis] + inputs[met.ids]) * stride + after[old],
            lengths=axons.lengths[old],
            first_slots=axons.first_slots[old],
            last_slots=axons.last_slots[old],
            weight_hashes=axons.weight_hashes[old] * tap_hashes,
            slot_hashes=axons.slot_hashes[old] * tap_hashes,
        )
        axons = _summed(widened)
    return axons


def shared_routes(
    convolution: Convolution, axons: SharedAxons, parts: np.ndarray, node_sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sending and the receiving part of each route. Senders from off the chip have none."""
    count = axons_a_part(convolution)
    keys = _keys(parts[convolution.senders], convolution.sender_shape, convolution.groups)
    senders, sent_axons = np.divmod(np.unique(keys[node_sizes[convolution.senders] > 0]), count)
    receivers, received_axons = np.divmod(axons.keys, count)
    reached = select(group(received_axons.astype(np.int32), receivers.astype(np.int32), count), sent_axons)
    return senders.repeat(reached.lengths), reached.ids.astype(np.int64)


def _keys(parts: np.ndarray, shape: tuple[int, ...], groups: int) -> np.ndarray:
    """(part × groups + group) × positions + position, for each node of a population."""
    positions = math.prod(shape[1:])
    channels, places = np.divmod(np.arange(len(parts)), positions)
    return (parts.astype(np.int64) * groups + channels // (shape[0] // groups)) * positions + places


def _summed(axons: SharedAxons) -> SharedAxons:
    """One entry for each distinct key."""
    order = axons.keys.argsort(kind="stable")
    keys = axons.keys[order]
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    return SharedAxons(
        keys=keys[starts],
        lengths=np.add.reduceat(axons.lengths[order], starts),
        first_slots=np.minimum.reduceat(axons.first_slots[order], starts),
        last_slots=np.maximum.reduceat(axons.last_slots[order], starts),
        weight_hashes=np.add.reduceat(axons.weight_hashes[order], starts),
        slot_hashes=np.add.reduceat(axons.slot_hashes[order], starts),
    )
