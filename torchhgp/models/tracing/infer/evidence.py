"""What a tape shows of one input's axes.

The tape is replayed on *origins*: each element holds the position of an input element that it comes from. A
constant holds 0, and any other element 1 more than its position in the flattened input. Where several
elements meet, the highest origin is kept. The origins show which axes of the input the weights mix, which a
loop walks along, and which the neurons take for batch or time.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from torchhgp.models.tables import collapsed
from torchhgp.models.tracing.record.tape import (
    Elementwise,
    Fire,
    MatrixProduct,
    Operation,
    Project,
    ReadView,
    Rearrange,
    Reduce,
    Tape,
    Use,
    View,
    is_pooling_before_weights,
    replay,
)


class AxisOrigins(NamedTuple):
    """The origins along one axis of a tensor, on the line through its highest origin."""

    origins: np.ndarray
    varying: frozenset[int]  # the axes of the input that vary along this one


class AxisEvidence:
    """What the model does with each axis of one input, as a set of axes for each kind of treatment.

    An axis may be in several sets. One of length 1 is in none, since origins cannot vary along it.
    """

    def __init__(self, tape: Tape, view: View, named_time: int | None) -> None:
        self.shape = view.shape
        # Axes that weights or windows span, as a convolution spans channels, rows and columns.
        self.mixed: set[int] = set()
        # Mixed axes along which the outputs have no position, such as a convolution's input channels.
        self.contracted: set[int] = set()
        # Axes whose positions some weights outside neuron classes keep apart.
        self.preserved: set[int] = set()
        # Axes along which a dense layer is repeated. They may be batch, time or neurons, such as tokens.
        self.dense_rows: set[int] = set()
        # Axes along which a window slides inside a declared neuron class.
        self.filtered: set[int] = set()
        # Axes that come first in the tensor of some neurons, of a convolution or of an output.
        self.batch: set[int] = set()
        # Axes that neurons with state walk along: their successive calls read successive positions.
        self.time: set[int] = set()
        # Axes along which a loop applies the same weights, or which an output is summed over.
        self.looped: set[int] = set()
        # Axes that are contracted like neurons, yet walked along like time. The user must settle these.
        self.conflicting: set[int] = set()
        # The number of last axes that surely hold neurons. A convolution of the input raises it.
        self.fewest_neuron_axes = 1
        # The axes of the results of neurons, outputs and pooling, and of the operands of projections.
        self.result_axes: dict[Operation, list[AxisOrigins]] = {}
        self.operand_axes: dict[Operation, list[AxisOrigins]] = {}

        self._named_time = named_time
        # Axes that are contracted, or along which a window slides outside neuron classes.
        self._mixed_by_layers: set[int] = set()
        self._first_origins: dict[Hashable, int] = {}  # of each layer or site of neurons
        self._positions: dict[Hashable, list[int]] = defaultdict(list)  # of each site's calls so far
        self._varying_cache: dict[bytes, frozenset[int]] = {}
        origins = np.arange(1, math.prod(view.shape) + 1).reshape(view.shape)
        replay(tape, {view: origins}, self._run)

    def likely_time(self) -> set[int]:
        """The axes that neurons walk along, or failing those, the best sign of time that there is."""
        # Guess: an axis that a loop walks along, and that no weights mix, is time too.
        time = self.time | (self.looped - self.mixed)
        if time:
            return time
        # Guess: a single axis that only neuron classes mix is time, and they take a whole sequence at once.
        mixed_by_neurons = (self.filtered & self.preserved) - self._mixed_by_layers
        return mixed_by_neurons if len(mixed_by_neurons) == 1 else set()

    def _run(self, op: Operation, read: ReadView) -> np.ndarray:
        """The origins of the result of `op`. What `op` shows of the axes is added to the sets."""
        operands = [read(view) for view in op.operands]
        if isinstance(op, Elementwise):
            return self._elementwise(op, operands)
        if isinstance(op, Rearrange):
            return op.function(*operands)
        if isinstance(op, MatrixProduct):
            return self._matrix_product(op, *operands)
        if isinstance(op, Project | Reduce):
            if isinstance(op, Project):
                origins = self._project(op, operands[0])
            else:
                origins = self._reduce(op, operands[0])
            if is_pooling_before_weights(op):
                self.result_axes[op] = self._axes_of(origins)
            return origins
        if isinstance(op, Fire):
            origins = _highest(operands if op.drive is None else [*operands, read(op.drive)])
            self._fire(op, np.broadcast_to(origins, op.shape))
            return origins
        self._note_layer(op, operands[0], leading_axes=1)  # Only an `Output` is left.
        return operands[0]

    def _elementwise(self, op: Elementwise, operands: list[np.ndarray]) -> np.ndarray:
        """Guess: a declared class that combines successive slices of an axis filters its input over time."""
        origins = _highest(operands)
        if op.within is not None and len(operands) > 1 and not self.time:
            walked = self._walked((op.within, Elementwise), origins)
            if walked:
                self.time |= walked - self.contracted - _varying_along(self._axes_of(origins))
        return origins

    def _reduce(self, op: Reduce, origins: np.ndarray) -> np.ndarray:
        if op.use >= Use.NEURON:
            self.contracted |= self._varying_over(origins, op.axes) & self.mixed
        elif op.use == Use.OUTPUT and len(op.axes) == 1:
            self.looped |= self._varying_over(origins, op.axes)
        return origins.max(op.axes).reshape(op.result.shape)

    def _matrix_product(self, op: MatrixProduct, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if op.use >= Use.NEURON:
            self._note_contracted(self._varying_over(left, (left.ndim - 1,)))
            self._note_contracted(self._varying_over(right, (right.ndim - 2,)))
        rows = left.max(-1, keepdims=True)
        columns = right.max(-2, keepdims=True)
        return np.where(rows > 0, rows, columns)

    def _project(self, op: Project, origins: np.ndarray) -> np.ndarray:
        """The origins after a layer. Of the axes that it maps, only the sliding ones keep their positions."""
        axes = self._axes_of(origins)
        self.operand_axes[op] = axes
        leading = origins.ndim - op.rank
        sliding = [
            axis for axis in op.sliding_axes() if op.projection.axes or self._may_be_time(op, axes[axis])
        ]
        summed = tuple(axis for axis in range(-op.rank, 0) if axis not in sliding)
        mixed = _varying_along(axes[leading:])
        # Delays make time vary along the neurons too. It is not contracted while the outputs run along it.
        surviving = _varying_along(axes[axis] for axis in (*range(leading), *sliding))
        contracted = _varying_along(axes[axis] for axis in summed) - surviving

        result = origins.max(summed, keepdims=True)
        if not origins.all():
            result = self._moved_to_end(result, contracted - self.time)
        for axis in sliding:
            result = _resized(result, axis, op.result.shape[axis])

        if op.weights is not None:
            self._note_weights(op, origins, result, mixed)
        self.mixed |= mixed
        self._note_contracted(contracted)
        for axis in sliding:
            self._note_sliding(op, axis, axes[axis].varying)
        return result

    def _note_weights(self, op: Project, operand: np.ndarray, result: np.ndarray, mixed: set[int]) -> None:
        """Note the axes along which a layer's weights are used again, by a loop or within one call."""
        walked = self._walked((op.weights, op.projection.key), result)
        self.looped |= walked
        # Guess: if a loop's weights are the first to mix the axis that it walks, then they read this step's
        # input beside the last step's spikes, and the axis is time.
        self.time |= (walked & mixed) - self.mixed
        leading = operand.ndim - op.rank
        rows = _varying_along(self._axes_of(result)[:leading])
        is_convolution = op.rank > 1 and op.projection.axes
        if is_convolution:
            self.batch |= rows
            if operand.shape[leading:] == self.shape[-op.rank :]:
                self.fewest_neuron_axes = op.rank
        else:
            self.dense_rows |= rows
        if op.within is None:
            self.preserved |= rows

    def _note_contracted(self, axes: set[int]) -> None:
        self.mixed |= axes
        self.contracted |= axes
        self._mixed_by_layers |= axes

    def _note_sliding(self, op: Project, axis: int, varying: frozenset[int]) -> None:
        """Note that a window of `op` slides along `axis`, along which the input axes `varying` vary."""
        windows = op.projection.axes
        is_pointwise = windows and windows[axis].links.shape[1] <= windows[axis].outputs
        if is_pointwise:
            if op.weights is not None and op.within is None:
                self.preserved |= varying
        elif op.within is None:
            self._mixed_by_layers |= varying
        else:
            self.filtered |= varying

    def _note_layer(self, op: Operation, origins: np.ndarray, leading_axes: int) -> list[AxisOrigins]:
        """Guess: what varies along the leading axes of neurons or an output is batch, or else time."""
        axes = self._axes_of(origins)
        self.result_axes[op] = axes
        self.batch |= _varying_along(axes[: min(leading_axes, len(axes) - 1)])
        return axes

    def _fire(self, op: Fire, origins: np.ndarray) -> None:
        """Guess: an axis is time if calls of the same neurons with state lie at different positions on it."""
        call = op.call
        axes = self._note_layer(op, origins, call.leading_axes or 1)
        surely_neurons = self.contracted - self.preserved
        if call.time_axis is not None:
            self.time |= axes[call.time_axis].varying - surely_neurons
        key = call.site if call.is_stateful else call
        walked = self._walked(key, origins)
        if self._advances_by_one(key, origins, walked):
            self.time |= walked - surely_neurons
        walked -= _varying_along(axes)
        self.conflicting |= (walked & self.contracted) - self.time
        self.time |= walked - self.contracted

    def _may_be_time(self, op: Project, axis: AxisOrigins) -> bool:
        """Guess: a square matrix may run along time if its axis is known as time, or it is in a neuron."""
        is_time = axis.varying <= {*self.time, self._named_time}
        return len(axis.varying) == 1 and (is_time or op.within is not None)

    def _walked(self, key: Hashable, origins: np.ndarray) -> set[int]:
        """The input axes along which this use of `key` lies apart from its first use."""
        origin = int(origins.max(initial=0))
        if origin == 0:
            return set()
        first = self._first_origins.setdefault(key, origin)
        return set() if first == origin else set(self._varying(np.array([first, origin])))

    def _advances_by_one(self, key: Hashable, origins: np.ndarray, walked: set[int]) -> bool:
        """Guess: three uses of `key` at successive positions of one axis are a loop over time."""
        if len(walked) != 1 or self.time:
            return False
        (axis,) = walked
        position = int(np.unravel_index(origins.max() - 1, self.shape)[axis])
        positions = self._positions[key]
        if positions[-1:] != [position]:
            positions.append(position)
        return positions[-3:] == [position - 2, position - 1, position]

    def _moved_to_end(self, origins: np.ndarray, axes: set[int]) -> np.ndarray:
        """`origins` at the last position of the contracted input `axes`.

        Padding hides that position from some elements, so those axes would seem to vary still.
        """
        for axis in axes:
            size = self.shape[axis]
            stride = math.prod(self.shape[axis + 1 :])
            position = (origins - 1) // stride % size
            origins = np.where(origins > 0, origins + stride * (size - 1 - position), 0)
        return origins

    def _axes_of(self, origins: np.ndarray) -> list[AxisOrigins]:
        highest: tuple[Any, ...] = np.unravel_index(origins.argmax(), origins.shape)
        axes = []
        for axis in range(origins.ndim):
            line = origins[(*highest[:axis], slice(None), *highest[axis + 1 :])].copy()
            axes.append(AxisOrigins(line, self._varying(line)))
        return axes

    def _varying_over(self, origins: np.ndarray, axes: tuple[int, ...]) -> set[int]:
        """The input axes that vary in the slice of `origins` that spans `axes` through its highest origin."""
        highest = np.unravel_index(origins.argmax(), origins.shape)
        part = origins[tuple(slice(None) if axis in axes else at for axis, at in enumerate(highest))]
        return set(self._varying(collapsed(np.asarray(part)).ravel()))

    def _varying(self, origins: np.ndarray) -> frozenset[int]:
        """The input axes along which `origins` differ. It is cached, since layers and steps repeat them."""
        signals = origins[origins > 0]
        key = signals.tobytes()
        if key not in self._varying_cache:
            positions = np.unravel_index(signals - 1, self.shape)
            varying = (axis for axis, each in enumerate(positions) if (each != each[:1]).any())
            self._varying_cache[key] = frozenset(varying)
        return self._varying_cache[key]


def _varying_along(axes: Iterable[AxisOrigins]) -> set[int]:
    return {input_axis for each in axes for input_axis in each.varying}


def _highest(operands: list[np.ndarray]) -> np.ndarray:
    """The elementwise maximum of the signals that have the full size, or of all operands if there are none.

    A broadcast operand, such as a gate for a whole sequence, would hide the axes of the others.
    """
    if not operands:
        return np.zeros((), np.int32)
    if len({each.size for each in operands}) > 1:
        size = np.broadcast(*operands).size
        operands = [each for each in operands if each.size == size and each.any()] or operands
    return functools.reduce(np.maximum, operands)


def _resized(origins: np.ndarray, axis: int, length: int) -> np.ndarray:
    """`origins` at `length` evenly spread positions of `axis`. They skip padding, and end at the last."""
    others = tuple(each for each in range(origins.ndim) if each != axis % origins.ndim)
    unpadded = np.flatnonzero(origins.any(others))
    if len(unpadded) == 0:
        return origins.take([0], axis)
    return origins.take(unpadded[(np.arange(1, length + 1) * len(unpadded) - 1) // length], axis)
