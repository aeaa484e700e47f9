"""Projections: which inputs of a layer reach which outputs, stored in about the size of its weights.

Dense layers, convolutions, pooling and resampling all have one form: a mask over channels and *taps* (the
positions in a kernel), and for each spatial axis a list of *links*: the (input, output, tap) that meet.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.rows import HostRows, offsets_of
from torchhgp.graph.storage.unions import PIN_BYTES
from torchhgp.kernels.reading.projections_host import list_outputs
from torchhgp.models.tables import digest, distinct_rows
from torchhgp.runtime.lazy import lazy
from torchhgp.runtime.memory import require_memory
from torchhgp.runtime.threads import over_rows

LINK_BYTES = 64  # the memory for a link, while the links of all axes are multiplied out and sorted
PIN_COST = 8  # about the nanoseconds that listing a pin takes
INPUT, OUTPUT, TAP = range(3)  # the rows of `Axis.links`


class Axis(NamedTuple):
    """One spatial axis of a layer: its numbers of positions and of taps, and the links between them."""

    inputs: int
    outputs: int
    taps: int
    links: np.ndarray  # int64 [3, links]


def window(
    inputs: int, outputs: int, taps: int, stride: int = 1, padding: int = 0, dilation: int = 1
) -> Axis:
    """The axis of a sliding window. `padding` is that in front; the padding behind follows from `outputs`."""
    require_memory(LINK_BYTES * outputs * taps, f"A window of {taps:,} taps at {outputs:,} positions")
    output, tap = np.divmod(np.arange(outputs * taps), taps)
    position = output * stride - padding + tap * dilation
    is_inside = (position >= 0) & (position < inputs)
    return Axis(inputs, outputs, taps, np.stack([position, output, tap])[:, is_inside])


def transposed(axis: Axis) -> Axis:
    return Axis(axis.outputs, axis.inputs, axis.taps, axis.links[[OUTPUT, INPUT, TAP]])


def paired(inputs: int, outputs: int, sources: np.ndarray, targets: np.ndarray) -> Axis:
    """An axis with a single tap, on which `sources[i]` reaches `targets[i]`."""
    return Axis(inputs, outputs, 1, np.stack([sources, targets, np.zeros_like(sources)]).astype(np.int64))


@dataclass(frozen=True, eq=False)
class Projection:
    """The wiring of a layer. Its inputs and its outputs are numbered by channel, and then by position."""

    mask: np.ndarray  # bool [output channels, input channels of a group, taps]
    groups: int = 1
    axes: tuple[Axis, ...] = ()

    @classmethod
    def dense(cls, mask: np.ndarray) -> "Projection":
        """A dense layer with `mask[..., output, input]`. Leading axes hold separate matrices."""
        return cls(mask.reshape(-1, mask.shape[-1], 1), math.prod(mask.shape[:-2]))

    @classmethod
    def convolution(cls, mask: np.ndarray, groups: int, axes: Sequence[Axis]) -> "Projection":
        return cls(mask.reshape(*mask.shape[:2], -1), groups, tuple(axes))

    @classmethod
    def pooling(cls, axes: Sequence[Axis]) -> "Projection":
        """A layer of one channel with no weights. Every link counts, so each axis needs only one tap."""
        one_tap = (paired(axis.inputs, axis.outputs, axis.links[INPUT], axis.links[OUTPUT]) for axis in axes)
        return cls(np.ones((1, 1, 1), np.bool_), 1, tuple(one_tap))

    @property
    def input_channels(self) -> int:
        return self.mask.shape[1] * self.groups

    @property
    def inputs(self) -> int:
        return self.input_channels * math.prod(axis.inputs for axis in self.axes)

    @property
    def outputs(self) -> int:
        return len(self.mask) * math.prod(axis.outputs for axis in self.axes)

    @lazy
    def key(self) -> bytes:
        """A digest that is the same for equal projections."""
        sizes = np.array([self.groups, *(size for axis in self.axes for size in axis[:3])])
        return digest(self.mask, sizes, *(axis.links for axis in self.axes))

    def fan_in(self) -> np.ndarray:
        """The number of inputs that reach each output."""
        counts = self.mask.sum(axis=1).reshape(len(self.mask), *(axis.taps for axis in self.axes))
        for axis in self.axes:
            # Each product sums over the taps of this axis, and appends its output positions.
            taps_and_outputs = axis.links[TAP] * axis.outputs + axis.links[OUTPUT]
            links = np.bincount(taps_and_outputs, minlength=axis.taps * axis.outputs)
            counts = np.tensordot(counts, links.reshape(axis.taps, axis.outputs), (1, 0))
        return counts.ravel()

    def fan_out(self, copies: int) -> tuple[np.ndarray, HostRows]:
        """The row of each input, and the outputs in each row, for `copies` of the layer side by side.

        There is a row for each copy, kind of input channel and position. O(the rows' length, unpruned).
        """
        masks, group_of_kind, kind_of_channel = self._kinds_of_channel()
        num_kinds, outputs_per_group, _ = masks.shape
        link_offsets, targets, taps = self._links_by_position()
        positions = len(link_offsets) - 1
        layer = f"A layer of {copies * self.outputs:,} outputs"
        require_memory(LINK_BYTES * num_kinds * (len(taps) + copies * positions), layer)

        # A link adds a pin to its row for each output channel that has its tap.
        pins_before_link = np.zeros((num_kinds, len(taps) + 1), np.int64)
        np.cumsum(masks.sum(axis=1)[:, taps], axis=1, out=pins_before_link[:, 1:])
        row_lengths = np.diff(pins_before_link[:, link_offsets]).ravel()
        row_offsets = offsets_of(np.tile(row_lengths, copies))
        pins = int(row_offsets[-1])
        require_memory(PIN_BYTES * pins, f"{layer}, with {pins:,} pins after bundling,")

        rows = HostRows(row_offsets, np.empty(pins, np.int32))
        plane = self.outputs // len(self.mask)
        copy_numbers = np.arange(copies)[:, None]
        first_outputs = (copy_numbers * self.outputs + group_of_kind * outputs_per_group * plane).ravel()
        links = link_offsets, targets, taps
        over_rows(list_outputs, row_offsets, masks, first_outputs, plane, *links, *rows, cost=PIN_COST)
        first_rows = (copy_numbers * num_kinds + kind_of_channel) * positions
        return (first_rows[:, :, None] + np.arange(positions)).ravel(), rows

    def _kinds_of_channel(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sort the input channels into *kinds*, which have the same group and mask, and so the same targets.

        Returns each kind's mask [kinds, output channels of a group, taps] and group, and each channel's kind.
        """
        _, group_width, taps = self.mask.shape
        by_group = self.mask.reshape(self.groups, -1, group_width, taps)
        # Packing bits across rows is slow, and an output channel that takes every input tells none apart.
        pruned = by_group[:, ~by_group.all(axis=(0, 2, 3))]
        mask_bytes = np.packbits(pruned, axis=1).swapaxes(1, 2).reshape(self.input_channels, -1)
        group_bytes = np.arange(self.groups, dtype=np.int32).repeat(group_width)[:, None].view(np.uint8)
        firsts, kinds = distinct_rows(np.hstack([group_bytes, mask_bytes]))
        groups, channels = np.divmod(firsts, group_width)
        return np.ascontiguousarray(by_group[groups, :, channels]), groups, kinds

    def _links_by_position(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The links over all axes together, as CSR by input position: offsets, rising outputs, and taps."""
        count = math.prod(axis.links.shape[1] for axis in self.axes)
        require_memory(LINK_BYTES * count, f"A layer whose windows cover {count:,} positions")
        links = np.zeros((3, 1), np.int64)
        for axis in self.axes:
            # Every link so far combines with every link of this axis, in row-major numbering.
            links = links * np.array([[axis.inputs], [axis.outputs], [axis.taps]])
            links = (links[:, :, None] + axis.links[:, None]).reshape(3, -1)
        order = np.lexsort((links[OUTPUT], links[INPUT]))
        lengths = np.bincount(links[INPUT], minlength=math.prod(axis.inputs for axis in self.axes))
        return offsets_of(lengths), links[OUTPUT][order], links[TAP][order]
