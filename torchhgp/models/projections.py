"""Which inputs of a layer reach which outputs, held in the size of its weights.

Dense layers, convolutions, pooling and resampling are all one form: a mask over channels and taps,
and for each spatial axis a list of the (input, output, tap) triples that meet.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.rows import Rows, offsets_of
from torchhgp.kernels.reading.projections_host import list_outputs
from torchhgp.models.tables import digest, distinct_rows
from torchhgp.runtime.lazy import lazy
from torchhgp.runtime.memory import require_memory
from torchhgp.runtime.threads import over_rows

LINK_BYTES = 64  # while the links of all axes are multiplied out and sorted
PIN_BYTES = 12  # a bundled pin is held up to three times on its way into a graph


class Axis(NamedTuple):
    inputs: int
    outputs: int
    taps: int
    links: np.ndarray  # int64 [3, links]: input position, output position, tap


def window(
    inputs: int, outputs: int, taps: int, stride: int = 1, padding: int = 0, dilation: int = 1
) -> Axis:
    """A sliding window. `padding` is the part in front: `outputs` settles the rest."""
    require_memory(LINK_BYTES * outputs * taps, f"A window of {taps:,} taps at {outputs:,} positions")
    output, tap = np.divmod(np.arange(outputs * taps), taps)
    position = output * stride - padding + tap * dilation
    return Axis(
        inputs, outputs, taps, np.stack([position, output, tap])[:, (position >= 0) & (position < inputs)]
    )


def transposed(axis: Axis) -> Axis:
    return Axis(axis.outputs, axis.inputs, axis.taps, axis.links[[1, 0, 2]])


def paired(inputs: int, outputs: int, sources: np.ndarray, targets: np.ndarray) -> Axis:
    """An axis with a single tap, on which `sources[i]` reaches `targets[i]`."""
    return Axis(inputs, outputs, 1, np.stack([sources, targets, np.zeros_like(sources)]).astype(np.int64))


@dataclass(frozen=True, eq=False)
class Projection:
    mask: np.ndarray  # bool [output channels, input channels of a group, taps]
    groups: int = 1
    axes: tuple[Axis, ...] = ()

    @classmethod
    def dense(cls, mask: np.ndarray) -> "Projection":
        """From `mask[..., output, input]`. Leading axes hold separate matrices, side by side."""
        return cls(mask.reshape(-1, mask.shape[-1], 1), math.prod(mask.shape[:-2]))

    @classmethod
    def convolution(cls, mask: np.ndarray, groups: int, axes: Sequence[Axis]) -> "Projection":
        return cls(mask.reshape(*mask.shape[:2], -1), groups, tuple(axes))

    @classmethod
    def pooling(cls, axes: Sequence[Axis]) -> "Projection":
        """One plane, with every tap present."""
        untapped = (paired(axis.inputs, axis.outputs, axis.links[0], axis.links[1]) for axis in axes)
        return cls(np.ones((1, 1, 1), np.bool_), 1, tuple(untapped))

    @property
    def channels(self) -> int:
        return self.mask.shape[1] * self.groups

    @property
    def inputs(self) -> int:
        return self.channels * math.prod(axis.inputs for axis in self.axes)

    @property
    def outputs(self) -> int:
        return len(self.mask) * math.prod(axis.outputs for axis in self.axes)

    @lazy
    def key(self) -> bytes:
        sizes = np.array([self.groups, *(size for axis in self.axes for size in axis[:3])])
        return digest(self.mask, sizes, *(axis.links for axis in self.axes))

    def fan_in(self) -> np.ndarray:
        """The number of inputs that reach each output."""
        counts = self.mask.sum(axis=1).reshape(len(self.mask), *(axis.taps for axis in self.axes))
        for axis in self.axes:
            meets = np.bincount(
                axis.links[2] * axis.outputs + axis.links[1], minlength=axis.taps * axis.outputs
            )
            counts = np.tensordot(counts, meets.reshape(axis.taps, axis.outputs), (1, 0))
        return counts.ravel()

    def fan_out(self, copies: int) -> tuple[np.ndarray, Rows]:
        """The row of each input, and the outputs in each row, for `copies` of the layer side by side.

        Input channels with the same mask share their rows. O(the rows' length), but for pruned taps.
        """
        masks, groups, kinds = self._kinds_of_channel()
        offsets, targets, taps = self._links_by_position()
        positions = len(offsets) - 1
        what = f"A layer of {copies * self.outputs:,} outputs"
        require_memory(LINK_BYTES * len(masks) * (len(taps) + copies * positions), what)
        running = np.zeros((len(masks), len(taps) + 1), np.int64)
        np.cumsum(masks.sum(axis=1)[:, taps], axis=1, out=running[:, 1:])
        row_offsets = offsets_of(np.tile(np.diff(running[:, offsets]).ravel(), copies))
        pins = int(row_offsets[-1])
        require_memory(PIN_BYTES * pins, f"{what}, with {pins:,} pins after bundling,")

        rows = Rows(row_offsets, np.empty(pins, np.int32))
        plane = self.outputs // len(self.mask)
        starts = (np.arange(copies)[:, None] * self.outputs + groups * masks.shape[1] * plane).ravel()
        over_rows(list_outputs, row_offsets, masks, starts, plane, offsets, targets, taps, *rows, cost=8)
        blocks = np.arange(copies)[:, None] * len(masks) + kinds
        return (blocks[:, :, None] * positions + np.arange(positions)).ravel(), rows

    def _kinds_of_channel(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each kind's mask [kinds, output channels of a group, taps] and group, and each channel's kind."""
        _, width, taps = self.mask.shape
        grouped = self.mask.reshape(self.groups, -1, width, taps)
        # Packing bits across rows is slow, and an output channel that takes every input tells none apart.
        telling = grouped[:, ~grouped.all(axis=(0, 2, 3))]
        packed = np.packbits(telling, axis=1).swapaxes(1, 2).reshape(self.channels, -1)
        group = np.arange(self.groups, dtype=np.int32).repeat(width)
        firsts, kinds = distinct_rows(np.hstack([group[:, None].view(np.uint8), packed]))
        groups, channels = np.divmod(firsts, width)
        return np.ascontiguousarray(grouped[groups, :, channels]), groups, kinds

    def _links_by_position(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each input position over all axes, its output positions in order and their taps, as CSR."""
        count = math.prod(axis.links.shape[1] for axis in self.axes)
        require_memory(LINK_BYTES * count, f"A layer whose windows cover {count:,} positions")
        links = np.zeros((3, 1), np.int64)
        for axis in self.axes:
            links = ((links * np.array(axis[:3])[:, None])[:, :, None] + axis.links[:, None]).reshape(3, -1)
        order = np.lexsort((links[1], links[0]))
        lengths = np.bincount(links[0], minlength=math.prod(axis.inputs for axis in self.axes))
        return offsets_of(lengths), links[1][order], links[2][order]
