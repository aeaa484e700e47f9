"""What a graph holds of its model's values, until a program is asked for."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Details, Population
from torchhgp.models.values.circuit import ValuedCircuit


class RecordedOutputs(NamedTuple):
    """What a population put out, as [steps, neurons, samples]. Plain spikes are held as bits."""

    data: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def of(cls, outputs: np.ndarray) -> "RecordedOutputs":
        fired = outputs != 0
        is_binary = np.array_equal(fired, outputs)
        return cls(np.packbits(fired) if is_binary else outputs.astype(np.float32), outputs.shape)

    @property
    def is_binary(self) -> bool:
        return self.data.dtype == np.uint8

    def unpacked(self) -> np.ndarray:
        if not self.is_binary:
            return self.data
        return np.unpackbits(self.data, count=int(np.prod(self.shape))).reshape(self.shape)


class Recording(NamedTuple):
    """A short run of the model on its example, which a program must give too."""

    outputs: dict[str, RecordedOutputs]  # by population. Pooling neurons and linear neurons have none
    # The model's result [neurons, samples], for each last layer whose steps it sums, averages or drops.
    totals: dict[str, np.ndarray]
    precision: float  # the share of a voltage by which the model's rounding may differ from a program's


class KeptValues(ABC):
    """The values that a reader kept. They are copies, so changing the model does not change them."""

    steps: int | None = None  # of one sample of the example
    recording: Recording | None = None
    encoded_inputs: tuple[str, ...] = ()  # the inputs that stand for the spikes of the model's own encoder
    folded_maxima: tuple[str, ...] = ()  # where the model takes a maximum that the graph holds as synapses

    @property
    def some_dt(self) -> float | None:
        """A step with which the circuit has its true lags, for a report that is given none."""
        return None

    @abstractmethod
    def circuit(self, populations: Mapping[str, Population], dt: float | None) -> ValuedCircuit:
        """The circuit of the graph's `populations`, without relays. Raises if no program can state it."""


def valued_circuit(
    populations: Mapping[str, Population], details: Details, dt: float | None
) -> ValuedCircuit:
    """The circuit with values of a graph that has these `populations` and `details`."""
    if details.values is None:
        raise InputError(
            "The graph has no values: it says which neurons are joined, but holds no weights and no neuron "
            "parameters. A synapse list has none, and a saved .npz does not keep them. Partition the model "
            "or its NIR graph."
        )
    num_neurons = max(each.stop for each in populations.values()) - details.num_relays
    return details.values.circuit(
        {name: each for name, each in populations.items() if each.start < num_neurons}, dt
    )


def checked_dt(dt: Any) -> float | None:
    if dt is None:
        return None
    if isinstance(dt, bool) or not isinstance(dt, numbers.Real) or not 0 < float(dt) < math.inf:
        raise InputError(f"dt is {dt!r}. Give the seconds of one step, above 0, such as 1e-4.")
    return float(dt)
