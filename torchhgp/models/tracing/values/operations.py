"""The operations that are kept of a tape. Each says what some elements of its result are made of.

An *element* is a position in a view, counted in row-major order. `sources` gives the elements of each operand
that are needed, with −1 for none. `units` is then given their units, in the same shapes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from torchhgp.models.projections import INPUT, OUTPUT
from torchhgp.models.tracing.build.spike_tensors import SpikeTensor
from torchhgp.models.tracing.record.tape import Location, View
from torchhgp.models.values.circuit import ValuedCircuit, Weights

WEIGHTED_MAXIMUM = (
    "takes the maximum of weighted sums, and a neuron has only one sum. Pool after the neurons and pass "
    'pooling="neurons", or train with average pooling.'
)
WINDOW_BEYOND_EXAMPLE = (
    "has a window along time that reaches beyond the example's steps. Give an example that is longer than "
    "the window. If the window looks ahead, which no chip can, pad it on the side of the past alone."
)


class Unstatable(Exception):
    """No program computes an operation. The message continues a sentence that starts with its location."""


@dataclass(eq=False)
class KeptOperation:
    location: Location
    operands: list[View]
    result: View | None

    def sources(self, elements: np.ndarray) -> list[np.ndarray]:
        raise NotImplementedError

    def units(self, circuit: ValuedCircuit, elements: np.ndarray, operands: list[np.ndarray]) -> np.ndarray:
        raise NotImplementedError

    def divides_by(self, count: int) -> bool:
        """Whether it scales all its elements by one over `count`, as a mean does."""
        return False


@dataclass(eq=False)
class Unstated(KeptOperation):
    """An operation that stops the program if any layer depends on it."""

    reason: str

    def sources(self, elements: np.ndarray) -> list[np.ndarray]:
        raise Unstatable(self.reason)


@dataclass(eq=False)
class ScaledSum(KeptOperation):
    """Each element is a constant plus the same element of each operand, times its factor."""

    result: View
    factors: list[np.ndarray]
    constant: np.ndarray | None
    cuts: list[bool]  # for each operand, whether a factor of zero is no synapse

    def sources(self, elements: np.ndarray) -> list[np.ndarray]:
        found = []
        for view, factor, cuts in zip(self.operands, self.factors, self.cuts, strict=True):
            own = broadcast_elements(elements, self.result.shape, view.shape)
            found.append(np.where(self._at(factor, elements) == 0, -1, own) if cuts else own)
        return found

    def units(self, circuit: ValuedCircuit, elements: np.ndarray, operands: list[np.ndarray]) -> np.ndarray:
        constants = 0.0 if self.constant is None else self._at(self.constant, elements)
        terms = [(ids, factor) for ids, factor in zip(operands, self.factors, strict=True) if ids.any()]
        terms = terms or [(np.zeros(len(elements), np.int32), np.ones(()))]
        table = np.stack([ids for ids, _ in terms], axis=1)
        factors = np.stack([self._at(factor, elements) for _, factor in terms], axis=1)
        return circuit.weighted_sums(table, factors, constants)

    def divides_by(self, count: int) -> bool:
        return any(
            each.size == 1 and math.isclose(each.item() * count, 1, rel_tol=1e-6) for each in self.factors
        )

    def _at(self, constant: np.ndarray, elements: np.ndarray) -> np.ndarray:
        return np.broadcast_to(constant, self.result.shape or (1,))[_coordinates(elements, self.result.shape)]


@dataclass(eq=False)
class Copying(KeptOperation):
    """Elements are copied to other positions, as in a `Rearrange`."""

    function: Callable[..., np.ndarray]

    def sources(self, elements: np.ndarray) -> list[np.ndarray]:
        # The elements of all operands are numbered in a row from 1, since a constant reads as 0.
        sizes = [math.prod(view.shape) for view in self.operands]
        firsts = np.cumsum([1, *sizes])[:-1]
        numbers = [
            np.arange(size).reshape(view.shape) + first
            for view, size, first in zip(self.operands, sizes, firsts)
        ]
        picked = self.function(*numbers).ravel()[elements].astype(np.int64)
        return [
            np.where((picked >= first) & (picked < first + size), picked - first, -1)
            for size, first in zip(sizes, firsts)
        ]

    def units(self, circuit: ValuedCircuit, elements: np.ndarray, operands: list[np.ndarray]) -> np.ndarray:
        return np.maximum.reduce(operands)


@dataclass(eq=False)
class Reduction(KeptOperation):
    """Each element sums the operand along `axes`, or is the maximum that feeds a pooling neuron."""

    axes: tuple[int, ...]
    is_mean: bool
    is_maximum: bool

    @property
    def _reduced_shape(self) -> list[int]:
        return [self.operands[0].shape[axis] for axis in self.axes]

    def sources(self, elements: np.ndarray) -> list[np.ndarray]:
        shape = self.operands[0].shape
        kept_shape = tuple(1 if axis in self.axes else size for axis, size in enumerate(shape))
        reduced_shape = tuple(size if axis in self.axes else 1 for axis, size in enumerate(shape))
        firsts = np.ravel_multi_index(_coordinates(elements, kept_shape), shape or (1,))
        steps = np.ravel_multi_index(
            _coordinates(np.arange(math.prod(reduced_shape)), reduced_shape), shape or (1,)
        )
        return [firsts[:, None] + steps]

    def units(self, circuit: ValuedCircuit, elements: np.ndarray, operands: list[np.ndarray]) -> np.ndarray:
        (table,) = operands
        if self.is_maximum:
            _require_single_signals(circuit, table)
        used = table.any(axis=0)
        factor = 1 / table.shape[1] if self.is_mean else 1.0
        return circuit.weighted_sums(table[:, used] if used.any() else table[:, :1], factor)

    def divides_by(self, count: int) -> bool:
        return self.is_mean and math.prod(self._reduced_shape) == count


@dataclass(eq=False)
class Weighting(KeptOperation):
    """A copy of `weights` maps each row of the operand to a row of the result."""

    weights: Weights
    bias: np.ndarray | None  # for each output channel
    is_maximum: bool

    def sources(self, elements: np.ndarray) -> list[np.ndarray]:
        weights = self.weights
        copies = np.unique(elements // weights.outputs)
        table = copies[:, None] * weights.inputs + np.arange(weights.inputs)
        return [np.where(self._needed_inputs(elements).ravel(), table, -1)]

    def units(self, circuit: ValuedCircuit, elements: np.ndarray, operands: list[np.ndarray]) -> np.ndarray:
        (table,) = operands
        if self.is_maximum:
            _require_single_signals(circuit, table)
        has_signal = table.any(axis=1)
        outputs = np.zeros((len(table), self.weights.outputs), np.int32)
        if has_signal.any():
            outputs[has_signal] = circuit.weighted_layer(table[has_signal], self.weights)
        copies, positions = np.divmod(elements, self.weights.outputs)
        units = outputs[np.unique(copies, return_inverse=True)[1], positions]
        if self.bias is None:
            return units
        channels = positions // (self.weights.outputs // len(self.bias))
        return circuit.weighted_sums(units[:, None], constants=self.bias[channels])

    def _wanted_positions(self, elements: np.ndarray) -> list[np.ndarray]:
        """For each axis of the weights, the distinct positions of `elements` along it."""
        sizes = tuple(axis.outputs for axis in self.weights.axes)
        coordinates = _coordinates(elements % math.prod(sizes), sizes)
        return [np.flatnonzero(np.bincount(each)) for each, _ in zip(coordinates, sizes, strict=False)]

    def _needed_inputs(self, elements: np.ndarray) -> np.ndarray:
        """A mask [channels, *positions] of the inputs. Along time, only the last step's window is needed."""
        weights = self.weights
        needed = np.ones(weights.kernel.shape[1] * weights.groups, np.bool_)
        for axis, wanted in zip(weights.axes, self._wanted_positions(elements), strict=True):
            is_linked = np.full(axis.inputs, len(wanted) == axis.outputs)
            is_linked[axis.links[INPUT][np.isin(axis.links[OUTPUT], wanted)]] = True
            needed = needed[..., None] & is_linked
        return needed

    def require_whole_windows(self, elements: np.ndarray, table: np.ndarray) -> None:
        """Raises if a tap of the last step's window along time meets padding, so that its weight is lost."""
        axes = self.weights.axes
        inputs = table.reshape(-1, *(axis.inputs for axis in axes))
        for at, (axis, wanted) in enumerate(zip(axes, self._wanted_positions(elements), strict=True), 1):
            is_last_step = len(wanted) == 1 < axis.outputs
            if is_last_step and axis.taps > 1:
                with_signal = np.moveaxis(inputs, at, 0).reshape(axis.inputs, -1).any(axis=1)
                if 0 < with_signal.sum() < axis.taps:
                    raise Unstatable(WINDOW_BEYOND_EXAMPLE)


@dataclass(eq=False)
class Sending(KeptOperation):
    """Some steps of a population. Its operand, if it has one, is their input, and its result their output."""

    population: str
    shape: tuple[int, ...]  # of the tensor that `tensor` describes
    tensor: SpikeTensor
    constant: np.ndarray | None = None  # the input, where that is no signal
    first_step: int | None = 0  # None if it holds one value for all steps
    num_steps: int = 1

    def elements(self, samples_per_sample: int) -> np.ndarray:
        """Where the tensor holds the first sample, as [steps, neurons]."""
        table, samples = self.tensor.arranged(np.arange(math.prod(self.shape)).reshape(self.shape))
        return table[samples < samples_per_sample]


def broadcast_elements(elements: np.ndarray, shape: tuple[int, ...], small: tuple[int, ...]) -> np.ndarray:
    """For `elements` of `shape`, those of an operand of the shape `small` that broadcasts to it."""
    if math.prod(small) == math.prod(shape):
        return elements
    if not small:
        return np.zeros_like(elements)
    coordinates = _coordinates(elements, shape)[len(shape) - len(small) :]
    return np.ravel_multi_index(coordinates, small, mode="clip")


def _coordinates(elements: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    return np.unravel_index(elements, shape or (1,))


def _require_single_signals(circuit: ValuedCircuit, table: np.ndarray) -> None:
    behind = circuit.behind(table)
    if behind.paths > 1 or behind.constant_paths:
        raise Unstatable(WEIGHTED_MAXIMUM)
