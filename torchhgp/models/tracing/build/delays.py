"""Layers that run along time. A window there is a choice of delays, which adds weights and no synapse."""

import math

import numpy as np

from torchhgp.models.circuit import Circuit
from torchhgp.models.delay_sets import NO_DELAY, DelaySet
from torchhgp.models.projections import INPUT, OUTPUT, Projection
from torchhgp.models.tables import collapsed
from torchhgp.models.tracing.build.layout import InputAxes, repeats
from torchhgp.models.tracing.record.tape import Project


def time_axes_of(op: Project, ids: np.ndarray, inputs: list[InputAxes], has_time: bool) -> tuple[int, ...]:
    """The sliding axes of `op`, counted from the end, along which only time varies in its operand `ids`."""
    found = []
    for axis in op.sliding_axes():
        varying = [(evidence.operand_axes[op][axis].varying, roles) for evidence, roles in inputs]
        if any(input_axes for input_axes, _ in varying):
            is_time = all(input_axes <= roles.time for input_axes, roles in varying)
        else:
            # Guess: within a declared neuron class, copies of a static input are steps.
            is_time = op.within is not None and not has_time and ids.shape[axis] > 1 and repeats(ids, axis)
        if is_time:
            found.append(axis)
    return tuple(found)


def summed_over_time(circuit: Circuit, ids: np.ndarray, time_axes: tuple[int, ...]) -> np.ndarray:
    """`ids` without `time_axes`: each element is the sum of the units that it holds in any step."""
    moved = collapsed(np.moveaxis(ids, time_axes, range(-len(time_axes), 0)))
    kept_shape = moved.shape[: -len(time_axes)]
    sums = circuit.add_up(moved.reshape(math.prod(kept_shape), -1)).reshape(kept_shape)
    full_shape = [size for axis, size in enumerate(ids.shape, -ids.ndim) if axis not in time_axes]
    return np.broadcast_to(sums, full_shape)


def without_time(projection: Projection, time_axes: tuple[int, ...]) -> Projection:
    """`projection` without `time_axes`. It joins an input and an output that have a weight at any delay."""
    if not projection.axes:
        return Projection.pooling([])  # A square matrix over time leaves each neuron to itself.
    mask = projection.mask.reshape(*projection.mask.shape[:2], *(each.taps for each in projection.axes))
    kept = [each for axis, each in enumerate(projection.axes, -len(projection.axes)) if axis not in time_axes]
    return Projection.convolution(np.asarray(mask.any(time_axes)), projection.groups, kept)


def delays_along_time(op: Project, time_axes: tuple[int, ...]) -> DelaySet:
    """The delays of a convolution along time. A window with no weights, or within a neuron, stores none."""
    projection = op.projection
    if op.weights is None or op.within is not None or not projection.axes:
        return NO_DELAY
    mask = projection.mask.reshape(*projection.mask.shape[:2], *(each.taps for each in projection.axes))
    delays = NO_DELAY
    for axis in time_axes:
        window = projection.axes[axis]
        steps = np.arange(window.taps) * _dilation(window.links)
        delays = delays.then(DelaySet(frozenset(steps.tolist()), window.taps))
    return delays._replace(per_pair=max(int(mask.sum(time_axes).max(initial=0)), 1))


def _dilation(links: np.ndarray) -> int:
    """The steps between two taps, which is the least distance between two inputs of one output."""
    inputs, outputs = links[[INPUT, OUTPUT]][:, np.lexsort((links[INPUT], links[OUTPUT]))]
    distances = np.diff(inputs)[(np.diff(outputs) == 0) & (np.diff(inputs) > 0)]
    return int(distances.min()) if len(distances) else 1
