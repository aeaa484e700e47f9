"""Count spikes over all batches, and turn them into rates."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from torchhgp.models.circuit import Circuit, Neurons, Pool
from torchhgp.models.tracing.tape import Project, Tape

# Spikes a step for a neuron that never fired, or half a spike over the whole run if that is less. It is far
# below the rates of trained networks, yet keeps such a neuron near its targets.
SILENT_RATE = 1e-4


class Owners(NamedTuple):
    """For each input and step of a tape, whose spikes it counted."""

    units: list[np.ndarray | None]
    pools: list[tuple[Pool, np.ndarray] | None]  # with the number in that layer of each element


class Activity:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        # Spikes and observations of each neuron; an input has a second pair for its encoder's output.
        self._totals: dict[tuple[Neurons | Pool, bool], np.ndarray] = {}

    def count(self, tape: Tape, owners: Owners) -> None:
        for step, ids, pool in zip((*tape.inputs, *tape.steps), *owners, strict=True):
            if step.pooled is not None and pool is not None:
                self._add(pool[0], False, step.pooled, pool[1], np.ones(pool[1].shape, np.bool_))
            if step.spikes is None or ids is None:
                continue
            is_encoded = isinstance(step, Project)
            for stage, found in self._circuit.locate(ids):
                if isinstance(stage, Neurons) and (stage.is_input or not is_encoded):
                    self._add(stage, is_encoded, step.spikes, ids - stage.start, found)

    def _add(
        self, layer: Neurons | Pool, is_encoded: bool, spikes: np.ndarray, ids: np.ndarray, found: np.ndarray
    ) -> None:
        repeats = tuple(axis for axis, size in enumerate(ids.shape) if size == 1)
        size, neurons = math.prod(layer.shape), ids[found]
        totals = self._totals.setdefault((layer, is_encoded), np.zeros((2, size)))
        totals[0] += np.bincount(neurons, spikes.sum(repeats, np.float64, keepdims=True)[found], size)
        totals[1] += np.bincount(neurons, minlength=size) * (spikes.size // ids.size)

    def rates(self, population: Neurons | Pool) -> np.ndarray:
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

    def _counts(self, population: Neurons | Pool) -> np.ndarray:
        nothing = np.zeros((2, math.prod(population.shape)))
        return self._totals.get((population, True), self._totals.get((population, False), nothing))
