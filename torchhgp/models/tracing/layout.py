"""Find the neurons in a tensor that also has batch and time axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from torchhgp.models.circuit import Circuit, Projected, Sums
from torchhgp.models.tables import collapsed, distinct_rows


@dataclass
class Layout:
    full: tuple[int, ...]
    samples: list[int]  # the axes along which the same neurons repeat
    merged: int = 0  # an axis that may hold both samples and neurons
    firsts: np.ndarray | None = None  # if it does: its distinct entries,
    numbers: np.ndarray | None = None  # and which of them each entry is
    guessed: bool = False  # whether an axis of copies was taken for time without proof

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = list(self.full)
        if self.firsts is not None:
            sizes[self.merged] = len(self.firsts)
        return tuple(size for axis, size in enumerate(sizes) if axis not in self.samples) or (1,)

    def fold(self, ids: np.ndarray) -> np.ndarray:
        """A row for each neuron, with the units that reach it in any sample."""
        ids = np.broadcast_to(ids, self.full)
        ids = ids if self.firsts is None else ids.take(self.firsts, self.merged)
        ids = collapsed(np.moveaxis(ids, self.samples, range(len(self.samples))), len(self.samples))
        return ids.reshape(-1, math.prod(self.shape)).T

    def unfold(self, values: np.ndarray) -> np.ndarray:
        """A value for each neuron, in a shape that broadcasts to the tensor's."""
        sizes = [1 if axis in self.samples else size for axis, size in enumerate(self.full)]
        if self.numbers is None:
            return values.reshape(sizes)
        sizes[self.merged] = -1
        return values.reshape(sizes).take(self.numbers, self.merged)


def find_layout(
    circuit: Circuit,
    tables: Sequence[np.ndarray],
    samples: set[int],
    merged: int | None,
    leading: int | None,
    may_add_time: bool,
) -> Layout:
    """`samples` are axes known to be batch or time. Others are too if they lead and only repeat.

    The axis `merged` may hold both samples and neurons. With `may_add_time`, copies behind the
    batch axis are taken for the steps over which a static input is repeated.
    """
    full = tables[0].shape
    layout = Layout(full, sorted(samples))
    if merged is not None:
        entries = [np.moveaxis(each, merged, 0).reshape(full[merged], -1) for each in tables]
        layout.merged, (layout.firsts, layout.numbers) = merged, distinct_rows(np.hstack(entries))
    own_shape = _source_shape(circuit, max(int(each.max()) for each in tables))
    known = max([leading or 1, *(axis + 1 for axis in samples)])
    for axis in range(len(full) - 1):
        if axis in samples:
            continue
        if full[axis] == 1:
            rank = sum(each not in samples for each in range(axis, len(full)))
            is_sample = not (len(own_shape) == rank and own_shape[0] == 1)
        elif axis < known:
            is_sample = all(repeats(each, axis) for each in tables)
        else:
            is_extra = may_add_time and len(layout.samples) < 2 and 0 < len(own_shape) < len(full) - axis
            is_sample = is_extra and all(repeats(each, axis) for each in tables)
            layout.guessed |= is_sample
        if not is_sample:
            break
        layout.samples.append(axis)
    return layout


def holds_neurons(circuit: Circuit, tables: Sequence[np.ndarray], axis: int) -> bool:
    """Whether `axis` runs over different units of one layer, as where channels are folded into the batch."""
    for table in map(collapsed, tables):
        if table.shape[axis] > 1:
            units = circuit.terms(table.reshape(-1, 1))[:, 0].reshape(table.shape)
            for stage, found in circuit.locate(units):
                own = units - stage.start
                if isinstance(stage, Projected) and repeats(stage.inputs, 0):
                    own %= stage.projection.outputs  # its copies differ only by a delay
                if not repeats((own + 1) * found, axis):
                    return True
    return False


def repeats(ids: np.ndarray, axis: int) -> bool:
    """Constants aside: a delay leaves them in the first steps."""
    return bool(((ids == ids.max(axis, keepdims=True)) | (ids == 0)).all())


def _source_shape(circuit: Circuit, unit: int) -> tuple[int, ...]:
    """The shape of the layer or population behind a unit, which tells one channel from a batch of one."""
    for stage, _ in circuit.locate(np.array([unit])):
        if isinstance(stage, Projected) and stage.weights is not None:
            return stage.shape[1:]
        if isinstance(stage, Projected | Sums):
            return _source_shape(circuit, int(stage.inputs.max()))
        return stage.shape
    return ()
