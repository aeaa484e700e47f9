"""What a shared convolution takes in a block of each shape, in closed form.

Windows are separable, so a block's axons, rows and weights are each a product with a factor for each axis.
The estimate leaves out rows that are stored again because their offsets are too far apart.
"""

import functools
from typing import NamedTuple

import numpy as np

from torchhgp.graph.convolutions import Convolution, long_sides
from torchhgp.hardware.constraints import Constraints
from torchhgp.scoring.passes import hashed, sum_by
from torchhgp.scoring.sharing.counts import index_bits


class SharedLoads(NamedTuple):
    """Each array has an entry for each shape."""

    inbound: np.ndarray
    bits: np.ndarray


def shared_loads(
    convolution: Convolution, shapes: np.ndarray, whole: tuple[int, ...], constraints: Constraints
) -> SharedLoads:
    """For the fullest block of each of `shapes`, which tile the receivers in their shape `whole`."""
    memory = constraints.memory
    channels, *sides = sides_on_axes(shapes, whole, convolution.receiver_shape).T
    channels_a_group = convolution.receiver_shape[0] // convolution.groups
    groups = -(-channels // channels_a_group)
    factors = np.ones((len(shapes), 3))
    for links, lengths in zip(convolution.links, sides):
        distinct, numbers = np.unique(lengths, return_inverse=True)
        factors *= np.array([_along_axis(links, side) for side in distinct.tolist()])[numbers]
    positions, patterns, taps = factors.T
    inbound = groups * positions

    if constraints.sharing.offsets is None:
        bits = channels * convolution.kernel_weights * memory.weight_bits
    else:
        rows = np.maximum(groups * patterns, 1)
        weights_a_row = channels * convolution.channels_an_axon * taps // rows
        last_channel_slot = (channels - 1) * np.prod(sides, axis=0)
        bits_a_weight = memory.weight_bits + index_bits(last_channel_slot, memory)
        bits = rows * (memory.row_bits(weights_a_row, bits_a_weight) - memory.axon_bits)
    return SharedLoads(inbound, bits + memory.axon_bits * inbound)


def sent_axons(convolution: Convolution, shapes: np.ndarray, whole: tuple[int, ...]) -> np.ndarray:
    """The axons that start in a block of each of `shapes`, which tile the senders in their shape `whole`."""
    if long_sides(whole) != long_sides(convolution.sender_shape):
        return shapes.prod(1)  # The senders were reshaped, so a block is no box of the convolution's input.
    sides = sides_on_axes(shapes, whole, convolution.sender_shape)
    return -(-sides[:, 0] // convolution.channels_an_axon) * sides[:, 1:].prod(1)


def sides_on_axes(shapes: np.ndarray, whole: tuple[int, ...], axes: tuple[int, ...]) -> np.ndarray:
    """Shapes of blocks of `whole` as blocks of `axes`, which differs from it only in axes of length 1."""
    sides = np.ones((len(shapes), len(axes)), np.int64)
    sides[:, np.array(axes) > 1] = shapes[:, np.array(whole, np.int64) > 1]
    return sides


@functools.lru_cache(maxsize=1 << 12)  # Layers repeat their windows, and an image has two such axes.
def _along_axis(links: tuple[tuple[int, ...], ...], side: int) -> tuple[int, int, int]:
    """Cut the outputs into segments of this length, and return the most that any segment has of three counts.

    These are the inputs that reach it, the distinct patterns in which they do, and those patterns' links.
    """
    if not links:
        return 0, 0, 0
    inputs, outputs, taps = np.array(links).T
    num_inputs = inputs.max() + 1
    axons, axon_of_link = np.unique(outputs // side * num_inputs + inputs, return_inverse=True)
    first_outputs = np.full(len(axons), outputs.max())
    np.minimum.at(first_outputs, axon_of_link, outputs)
    places = taps * side + outputs - first_outputs[axon_of_link]
    patterns = sum_by(axon_of_link, hashed(places), len(axons))

    segments = axons // num_inputs
    distinct = np.unique(np.stack([segments, patterns]), axis=1, return_index=True)[1]
    pattern_links = np.bincount(segments[distinct], np.bincount(axon_of_link)[distinct])
    return np.bincount(segments).max(), np.bincount(segments[distinct]).max(), int(pattern_links.max())
