"""Find the neurons in a tensor of unit ids that also has batch and time axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from torchhgp.models.circuit import Circuit, Projected, Sums
from torchhgp.models.tables import collapsed, distinct_rows
from torchhgp.models.tracing.infer.axes import MOST_SAMPLE_AXES, AxisRoles
from torchhgp.models.tracing.infer.evidence import AxisEvidence
from torchhgp.models.tracing.record.tape import Fire, Operation


class InputAxes(NamedTuple):
    """What `infer/` found out about one input."""

    evidence: AxisEvidence
    roles: AxisRoles


class MergedAxis(NamedTuple):
    """An axis that may hold both samples and neurons, as after `x.flatten(0, 1)`."""

    axis: int
    firsts: np.ndarray  # the position of each distinct slice
    numbers: np.ndarray  # for each position, the number of the distinct slice that it equals


@dataclass
class NeuronLayout:
    """Which element of a tensor belongs to which neuron."""

    tensor_shape: tuple[int, ...]
    sample_axes: list[int]  # along which the same neurons repeat
    merged: MergedAxis | None = None
    has_guessed_steps: bool = False  # whether an axis of copies was taken for time without proof

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the layer of neurons, which is the tensor's without batch and time."""
        sizes = list(self.tensor_shape)
        if self.merged is not None:
            sizes[self.merged.axis] = len(self.merged.firsts)
        return tuple(size for axis, size in enumerate(sizes) if axis not in self.sample_axes) or (1,)

    def by_neuron(self, ids: np.ndarray) -> np.ndarray:
        """A row for each neuron, with the units that `ids` holds for it in any sample or step."""
        ids = np.broadcast_to(ids, self.tensor_shape)
        if self.merged is not None:
            ids = ids.take(self.merged.firsts, self.merged.axis)
        leading = len(self.sample_axes)
        ids = collapsed(np.moveaxis(ids, self.sample_axes, range(leading)), leading)
        return ids.reshape(-1, math.prod(self.shape)).T

    def spread(self, values: np.ndarray) -> np.ndarray:
        """One value for each neuron, in a shape that broadcasts to the tensor's."""
        sizes = [1 if axis in self.sample_axes else size for axis, size in enumerate(self.tensor_shape)]
        if self.merged is None:
            return values.reshape(sizes)
        sizes[self.merged.axis] = -1
        return values.reshape(sizes).take(self.merged.numbers, self.merged.axis)


def find_layout(
    circuit: Circuit, op: Operation, tables: Sequence[np.ndarray], inputs: list[InputAxes], has_time: bool
) -> NeuronLayout:
    """The layout of the neurons, the pooling layer or the output `op`, which the units in `tables` reach."""
    sample_axes, merged_axis = _axes_from_inputs(circuit, op, tables, inputs)
    layout = NeuronLayout(tables[0].shape, sorted(sample_axes))
    if merged_axis is not None:
        length = layout.tensor_shape[merged_axis]
        slices = [np.moveaxis(each, merged_axis, 0).reshape(length, -1) for each in tables]
        layout.merged = MergedAxis(merged_axis, *distinct_rows(np.hstack(slices)))
    leading_axes = op.call.leading_axes if isinstance(op, Fire) else None
    _add_leading_sample_axes(circuit, layout, tables, leading_axes, has_time)
    return layout


def repeats(ids: np.ndarray, axis: int) -> bool:
    """Whether each line along `axis` holds at most one unit. Constants, which delays leave, do not count."""
    return bool(((ids == ids.max(axis, keepdims=True)) | (ids == 0)).all())


def spans_time(op: Fire, inputs: list[InputAxes]) -> bool:
    """Whether the tensor of `op` holds several steps."""
    return any(each.varying & roles.time for evidence, roles in inputs for each in evidence.result_axes[op])


def latest_step(op: Fire, inputs: list[InputAxes]) -> tuple[int, ...]:
    """For each time axis of the inputs, the last position on it that has reached `op`."""
    step = []
    for evidence, roles in inputs:
        origin = max((int(each.origins.max()) for each in evidence.result_axes[op]), default=0)
        position = np.unravel_index(max(origin - 1, 0), evidence.shape)
        step += [int(position[axis]) for axis in sorted(roles.time)]
    return tuple(step)


def _axes_from_inputs(
    circuit: Circuit, op: Operation, tables: Sequence[np.ndarray], inputs: list[InputAxes]
) -> tuple[set[int], int | None]:
    """The axes along which only the inputs' batch and time vary, and one along which neurons may vary too."""
    with_batch, with_time, with_neurons = set(), set(), set()
    only_steps = set()  # these hold each step once, which leaves no room for neurons
    for evidence, roles in inputs:
        for axis, (origins, varying) in enumerate(evidence.result_axes[op]):
            if varying & roles.batch:
                with_batch.add(axis)
            if varying & roles.time:
                with_time.add(axis)
                if len(np.unique(origins)) == len(origins) == roles.steps:
                    only_steps.add(axis)
            if varying - roles.samples:
                with_neurons.add(axis)
    if len(with_time) > 1:
        only_steps = set()  # Delays make time vary along the neurons too.
    with_samples = with_batch | with_time
    sample_axes = {
        axis
        for axis in with_samples - with_neurons
        if axis in only_steps or not _holds_neurons(circuit, tables, axis)
    }
    if isinstance(op, Fire) and op.call.time_axis is not None:
        sample_axes.add(op.call.time_axis)

    merged = with_samples - sample_axes
    if not isinstance(op, Fire):
        merged &= {0}
    elif sample_axes & with_time or op.is_inner or op.call.is_stateful:
        # Guess: these neurons have their time elsewhere. If it varies along a later axis, that is a delay.
        merged &= with_batch | {0}
    if len(merged) > 1 or merged - with_batch - {0}:
        raise op.location.refusal("batch or time is merged with neurons in one axis. Keep them in front.")
    return sample_axes, min(merged, default=None)


def _add_leading_sample_axes(
    circuit: Circuit,
    layout: NeuronLayout,
    tables: Sequence[np.ndarray],
    leading_axes: int | None,
    has_time: bool,
) -> None:
    """Add the sample axes that the inputs do not show: those of length 1, and those that the model made."""
    shape = layout.tensor_shape
    shown = set(layout.sample_axes)
    source_shape = _source_shape(circuit, max(int(each.max()) for each in tables))
    known_front = max([leading_axes or 1, *(axis + 1 for axis in shown)])
    may_add_time = leading_axes is None and not has_time
    for axis in range(len(shape) - 1):
        if axis in shown:
            continue
        if shape[axis] == 1:
            # Guess: an axis of length 1 is a batch of one, unless the layer before has one channel here.
            remaining_axes = sum(each not in shown for each in range(axis, len(shape)))
            is_sample = not (len(source_shape) == remaining_axes and source_shape[0] == 1)
        elif axis < known_front:
            is_sample = all(repeats(each, axis) or (not has_time and _settles(each, axis)) for each in tables)
        else:
            # Guess: copies behind the batch axis are the steps over which a static input is repeated.
            is_beyond_source = 0 < len(source_shape) < len(shape) - axis  # The layer before has no such axis.
            may_be_time = may_add_time and is_beyond_source and len(layout.sample_axes) < MOST_SAMPLE_AXES
            is_sample = may_be_time and all(repeats(each, axis) for each in tables)
            layout.has_guessed_steps |= is_sample
        if not is_sample:
            break
        layout.sample_axes.append(axis)


def _settles(ids: np.ndarray, axis: int) -> bool:
    """Guess: `axis` holds the steps on a static input if its last two slices have the same units."""
    return bool(np.array_equal(ids.take(-1, axis), ids.take(-2, axis)))


def _holds_neurons(circuit: Circuit, tables: Sequence[np.ndarray], axis: int) -> bool:
    """Whether `axis` runs over different units of one layer, as where channels are folded into the batch."""
    for table in map(collapsed, tables):
        if table.shape[axis] == 1:
            continue
        units = circuit.terms(table.reshape(-1, 1))[:, 0].reshape(table.shape)
        for stage, found in circuit.locate(units):
            numbers = units - stage.start
            if isinstance(stage, Projected) and repeats(stage.inputs, 0):
                numbers %= stage.projection.outputs  # Its copies differ only by a delay.
            if not repeats((numbers + 1) * found, axis):
                return True
    return False


def _source_shape(circuit: Circuit, unit: int) -> tuple[int, ...]:
    """The shape of the nearest weights' outputs or population behind a unit, or () for a constant."""
    for stage, _ in circuit.locate(np.array([unit])):
        if isinstance(stage, Projected) and stage.weights is not None:
            return stage.shape[1:]
        if isinstance(stage, Projected | Sums):
            return _source_shape(circuit, int(stage.inputs.max()))
        return stage.shape
    return ()
