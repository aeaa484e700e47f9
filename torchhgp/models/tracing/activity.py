"""Count spikes over all batches, and turn them into rates."""

import math
import warnings

import numpy as np

from torchhgp.models.circuit import Circuit, Neurons
from torchhgp.models.tracing.tape import Project, Tape

# Spikes a step for a neuron that never fired, or half a spike over the whole run if that is less. It is far
# below the rates of trained networks, yet keeps such a neuron near its targets.
SILENT_RATE = 1e-4


class Activity:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        # Spikes and observations of each neuron; an input has a second pair for its encoder's output.
        self._totals: dict[tuple[Neurons, bool], np.ndarray] = {}

    def count(self, tape: Tape, owners: list[np.ndarray | None]) -> None:
        for step, ids in zip((*tape.inputs, *tape.steps), owners, strict=True):
            if step.spikes is None or ids is None:
                continue
            repeats = tuple(axis for axis, size in enumerate(ids.shape) if size == 1)
            spikes = step.spikes.sum(repeats, np.float64, keepdims=True)
            is_encoded = isinstance(step, Project)
            for stage, found in self._circuit.locate(ids):
                if isinstance(stage, Neurons) and (stage.is_input or not is_encoded):
                    size, neurons = math.prod(stage.shape), ids[found] - stage.start
                    totals = self._totals.setdefault((stage, is_encoded), np.zeros((2, size)))
                    totals[0] += np.bincount(neurons, spikes[found], size)
                    totals[1] += np.bincount(neurons, minlength=size) * (step.spikes.size // ids.size)

    def rates(self, population: Neurons) -> np.ndarray:
        spikes, observations = self._counts(population)
        observations = np.maximum(observations, 1)
        return np.where(spikes > 0, spikes / observations, np.minimum(SILENT_RATE, 0.5 / observations))

    def warn_if_silent(self, populations: list[Neurons]) -> None:
        if populations and not any(self._counts(each)[0].any() for each in populations):
            warnings.warn(
                "The network stayed silent on example_inputs, so its measured rates mean nothing. Use real "
                "data, more steps or a trained model, or pass rates=1.",
                stacklevel=3,
            )

    def _counts(self, population: Neurons) -> np.ndarray:
        nothing = np.zeros((2, math.prod(population.shape)))
        return self._totals.get((population, True), self._totals.get((population, False), nothing))
