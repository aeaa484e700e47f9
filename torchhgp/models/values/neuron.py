"""One discrete neuron that covers the usual ones of the frameworks and of NIR."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from torchhgp.errors import InputError

CHOICES = {"reset": ("value", "subtract", "none"), "reset_timing": ("now", "next", "both")}
FLAGS = ("fires_at_threshold", "takes_maximum")
UNBOUNDED = ("threshold", "floor", "most_spikes")  # the parameters that may be infinite


class Neuron(NamedTuple):
    """The parameters of some neurons. Each is one value for all of them, or a flat array. A step is

        current = current_decay * current + input
        voltage = voltage_decay * voltage + gain * current + drift

    and then the threshold, the reset and the floor. With the defaults, a neuron passes its input on.

    Attributes:
        initial_voltage: the voltage at rest, before the first step.
        threshold: a neuron fires above it. Where it is infinite, the neuron puts out its voltage.
        fires_at_threshold: whether a voltage that equals the threshold fires too.
        most_spikes: in one step. A neuron fires once for each whole multiple of its threshold.
        height: what each spike puts out.
        reset: "value" sets the voltage to `reset_value`, "subtract" takes that off for each spike, and "none"
            leaves the voltage alone.
        reset_timing: "now" resets in the step of the spike. "next" resets in the next step, between the
            update and the threshold. "both" is as "now", but a neuron that is still above its threshold after
            the reset needs `reset_value` more to fire in the next step.
        floor: the least voltage, after the reset.
        takes_maximum: whether the input is the largest of the weighted signals, and not their sum.
    """

    current_decay: Any = 0.0
    voltage_decay: Any = 0.0
    gain: Any = 1.0
    drift: Any = 0.0
    initial_voltage: Any = 0.0
    threshold: Any = math.inf
    fires_at_threshold: Any = False
    most_spikes: Any = 1.0
    height: Any = 1.0
    reset: Any = "value"
    reset_value: Any = 0.0
    reset_timing: Any = "now"
    floor: Any = -math.inf
    takes_maximum: Any = False

    @property
    def is_graded(self) -> bool:
        """Whether any of the neurons puts out its voltage."""
        return bool(np.isinf(self.threshold).any())

    def selected(self, indices: np.ndarray) -> "Neuron":
        """The parameters of the neurons at `indices`, each as an array."""
        arrays: Iterable[np.ndarray] = (
            np.asarray(value, _dtype_of(name)) for name, value in zip(self._fields, self, strict=True)
        )
        return Neuron(*(each[indices] if each.ndim else np.full(len(indices), each) for each in arrays))


def joined(neurons: Sequence[Neuron]) -> Neuron:
    """The neurons one after another. All their parameters must be arrays."""
    return Neuron(*map(np.concatenate, zip(*neurons, strict=True)))


def checked_neuron(parameters: Mapping[str, Any], shape: tuple[int, ...]) -> Neuron:
    """The neurons of a layer, from parameters that broadcast to its `shape`."""
    checked: dict[str, Any] = {}
    for name, value in parameters.items():
        if name not in Neuron._fields:
            raise InputError(f"{name!r} is no parameter of a neuron. They are {', '.join(Neuron._fields)}.")
        if name not in CHOICES:
            checked[name] = _per_neuron(name, value, shape)
        elif isinstance(value, str) and value in CHOICES[name]:
            checked[name] = value
        else:
            raise InputError(f"{name} is {value!r}, but it takes {' or '.join(map(repr, CHOICES[name]))}.")
    return Neuron(**checked)


def _per_neuron(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    """One number if all neurons have the same, and otherwise a flat array."""
    try:
        array: np.ndarray = np.asarray(value, _dtype_of(name))
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}. Give a number, or one for each neuron.") from None
    if np.isnan(array).any() or (name not in UNBOUNDED and np.isinf(array).any()):
        raise InputError(f"{name} holds NaN or infinity. Check the trained network.")
    if array.size and (array == array.flat[0]).all():
        return np.asarray(array.flat[0])
    if array.size == math.prod(shape):
        return array.flatten()
    try:
        return np.broadcast_to(array, (1,) * (array.ndim - len(shape)) + shape).flatten()
    except ValueError:
        raise InputError(
            f"{name} has the shape {array.shape}, but the layer's is {shape}. Give a number, or one for each "
            "neuron."
        ) from None


def _dtype_of(name: str) -> type:
    """Numbers are float32, so that sums round as they do in most models."""
    if name in CHOICES:
        return np.str_
    return np.bool_ if name in FLAGS else np.float32


class NeuronState:
    """Some neurons as they run, from rest. Their parameters are arrays, and signals are [neurons, batch].

    Attributes:
        compared: the voltages that met the threshold in the latest step.
    """

    def __init__(self, neuron: Neuron, batch: int) -> None:
        neuron = Neuron(*(each[:, None] for each in neuron))
        self._neuron = neuron
        self._is_graded = np.isinf(neuron.threshold)
        self._sets = neuron.reset == "value"
        self._subtracted = neuron.reset_value * (neuron.reset == "subtract")
        self._is_late = neuron.reset_timing == "next"
        self._hindrance = self._subtracted * (neuron.reset_timing == "both")
        self._current = np.zeros((len(neuron.gain), batch), np.float32)
        self._voltage = self._current + neuron.initial_voltage
        self._late_spikes = np.zeros_like(self._current)  # those whose reset is still to come
        self.compared = self._voltage

    def step(self, inputs: np.ndarray) -> np.ndarray:
        """Take one step, and return what the neurons put out."""
        neuron = self._neuron
        was_above = self._voltage > neuron.threshold
        self._current = neuron.current_decay * self._current + inputs
        voltage = neuron.voltage_decay * self._voltage + neuron.gain * self._current + neuron.drift
        voltage = self._after_reset(voltage, self._late_spikes)
        self.compared = voltage - self._hindrance * was_above
        spikes = self._spikes(self.compared)
        self._late_spikes = spikes * self._is_late
        self._voltage = np.maximum(self._after_reset(voltage, spikes - self._late_spikes), neuron.floor)
        return np.where(self._is_graded, voltage, spikes * neuron.height)

    def distances(self) -> np.ndarray:
        """How far each voltage of the latest step was from giving one spike more or less."""
        return np.abs(self.compared - self._multiples(self.compared, np.rint) * self._neuron.threshold)

    def _spikes(self, voltage: np.ndarray) -> np.ndarray:
        neuron = self._neuron
        fires = (voltage > neuron.threshold) | ((voltage == neuron.threshold) & neuron.fires_at_threshold)
        return fires * self._multiples(voltage, np.floor)

    def _multiples(self, voltage: np.ndarray, to_whole: np.ufunc) -> np.ndarray:
        """The whole multiples of the threshold in each voltage, from 1 up to the most spikes."""
        neuron = self._neuron
        if (neuron.most_spikes == 1).all():
            return neuron.most_spikes
        multiples = to_whole(voltage / np.where(neuron.threshold > 0, neuron.threshold, np.inf))
        return multiples.clip(1, neuron.most_spikes)

    def _after_reset(self, voltage: np.ndarray, spikes: np.ndarray) -> np.ndarray:
        is_set = self._sets & (spikes > 0)
        return np.where(is_set, self._neuron.reset_value, voltage - self._subtracted * spikes)
