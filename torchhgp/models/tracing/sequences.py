"""Layers that run along time. A window there is a choice of delays, which adds no neuron and no synapse."""

import math

import numpy as np

from torchhgp.models.circuit import Circuit
from torchhgp.models.projections import Projection
from torchhgp.models.tables import collapsed
from torchhgp.models.tracing.tape import Project


def sliding_axes(step: Project) -> range:
    """The axes, counted from the end, that could be time: those of a window, or of a square matrix."""
    projection = step.projection
    if projection.axes:
        return range(-len(projection.axes) * step.slides, 0)
    return range(-(step.rank == 1 and projection.inputs == projection.outputs), 0)


def joined_over_time(circuit: Circuit, ids: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """`ids` without `axes`: each element sums what it holds in any step."""
    moved = collapsed(np.moveaxis(ids, axes, range(-len(axes), 0)))
    kept = moved.shape[: -len(axes)]
    sums = circuit.add_up(moved.reshape(math.prod(kept), -1)).reshape(kept)
    return np.broadcast_to(sums, [size for axis, size in enumerate(ids.shape, -ids.ndim) if axis not in axes])


def without_time(projection: Projection, axes: tuple[int, ...]) -> Projection:
    """A pair is joined if it has a weight at any delay."""
    if not projection.axes:
        return Projection.pooling([])
    mask = projection.mask.reshape(*projection.mask.shape[:2], *(each.taps for each in projection.axes))
    kept = [each for axis, each in enumerate(projection.axes, -len(projection.axes)) if axis not in axes]
    return Projection.convolution(np.asarray(mask.any(axes)), projection.groups, kept)
