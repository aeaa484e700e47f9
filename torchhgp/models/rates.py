"""The spike rates that a user gives for a model's populations, and a sample of steps with those rates."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.storage import arrays
from torchhgp.graph.storage.rows import offsets_of
from torchhgp.graph.storage.spikes import MOST_COUNT, Spikes
from torchhgp.models.circuit import Neurons


def given_rates(rates: Any, populations: Sequence[Neurons]) -> dict[str, np.ndarray]:
    """A flat float64 array for each population that `rates` covers."""
    if rates is None:
        return {}
    shapes = {population.name: population.shape for population in populations}
    listed = ", ".join(map(repr, shapes))
    if not isinstance(rates, Mapping):
        if arrays.numbers(rates, "rates").ndim:
            raise InputError(
                "rates must be one number, or a dict from population name to a number or a tensor. "
                f"The populations are {listed}."
            )
        return {name: _per_neuron(rates, "rates", shape) for name, shape in shapes.items()}
    for name in rates:
        if name not in shapes:
            raise InputError(f"rates names {name!r}, which is no population. They are {listed}.")
    return {name: _per_neuron(value, f"rates[{name!r}]", shapes[name]) for name, value in rates.items()}


def _per_neuron(value: Any, argument: str, shape: tuple[int, ...]) -> np.ndarray:
    """One rate for each neuron, from a number, a flat array, or an array that broadcasts to `shape`."""
    array = arrays.numbers(value, argument)
    size = math.prod(shape)
    if array.shape != (size,):
        while array.ndim > len(shape) and len(array) == 1:
            array = array[0]
        # An array with fewer axes could mean channels as well as columns, so it does not broadcast.
        broadcasts = array.ndim == len(shape) and all(n in (1, full) for n, full in zip(array.shape, shape))
        if array.size != 1 and not broadcasts:
            raise InputError(
                f"{argument} has the shape {array.shape}, but the population's is {shape}. Give one number, "
                "or one for each neuron."
            )
        array = np.broadcast_to(array, shape).reshape(-1)
    return arrays.weights(array, argument, size, "neuron")


def spike_sample(activity: Sequence[np.ndarray]) -> Spikes:
    """A sample of steps for the whole graph.

    `activity` has each population's measured spikes [steps, neurons], or else its given rates [neurons].
    At least one population must have been measured.
    """
    steps = next(len(each) for each in activity if each.ndim == 2)
    generator = np.random.RandomState(0)
    table = np.hstack(
        [each if each.ndim == 2 else _regular_spikes(each, steps, generator) for each in activity]
    )
    nodes_by_step = [np.flatnonzero(step).astype(np.int32) for step in table.astype(np.bool_, copy=False)]
    counts = np.concatenate([step[nodes] for step, nodes in zip(table, nodes_by_step, strict=True)])
    offsets = offsets_of(np.array([len(nodes) for nodes in nodes_by_step]))
    return Spikes(offsets, np.concatenate(nodes_by_step), counts.astype(np.float32).clip(max=MOST_COUNT))


def _regular_spikes(rates: np.ndarray, steps: int, generator: np.random.RandomState) -> np.ndarray:
    """float32 [steps, neurons]: each neuron fires at even intervals, from a random phase."""
    phases = generator.random_sample(len(rates))
    spikes_so_far = np.floor(np.minimum(rates, MOST_COUNT) * np.arange(steps + 1)[:, None] + phases)
    return np.diff(spikes_so_far, axis=0).astype(np.float32)
