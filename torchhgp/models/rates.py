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
    by_name = {population.name: population for population in populations}
    if rates is None:
        return {}
    if not isinstance(rates, Mapping):
        if arrays.numbers(rates, "rates").ndim:
            raise InputError(
                "rates must be one number, or a dict from population name to a number or a tensor. "
                f"The populations are {_listed(by_name)}."
            )
        return {name: _per_neuron(rates, "rates", each.shape) for name, each in by_name.items()}
    for name in rates:
        if name not in by_name:
            raise InputError(f"rates names {name!r}, which is no population. They are {_listed(by_name)}.")
    return {name: _per_neuron(each, f"rates[{name!r}]", by_name[name].shape) for name, each in rates.items()}


def as_sample(tables: Sequence[np.ndarray]) -> Spikes:
    """From each population's spikes [steps, neurons], or its given rates [neurons]. One has spikes."""
    steps, draw = next(len(each) for each in tables if each.ndim == 2), np.random.RandomState(0)

    def regular(rates: np.ndarray) -> np.ndarray:
        """Each neuron fires at even intervals, with a phase of its own."""
        so_far = np.minimum(rates, MOST_COUNT) * np.arange(steps + 1)[:, None] + draw.random_sample(
            len(rates)
        )
        return np.diff(np.floor(so_far), axis=0).astype(np.float32)

    table = np.hstack([each if each.ndim == 2 else regular(each) for each in tables])
    fired = table.astype(np.bool_, copy=False)
    nodes = [np.flatnonzero(each).astype(np.int32) for each in fired]
    counts = np.concatenate([row[each] for row, each in zip(table, nodes, strict=True)]).astype(np.float32)
    return Spikes(
        offsets_of(np.array(list(map(len, nodes)))), np.concatenate(nodes), counts.clip(max=MOST_COUNT)
    )


def _per_neuron(value: Any, name: str, shape: tuple[int, ...]) -> np.ndarray:
    array, size = arrays.numbers(value, name), math.prod(shape)
    if array.shape != (size,):
        while array.ndim > len(shape) and len(array) == 1:
            array = array[0]
        # A shorter shape could mean channels as well as columns, so only a whole one broadcasts.
        spreads = array.ndim == len(shape) and all(n in (1, shape[at]) for at, n in enumerate(array.shape))
        if array.size != 1 and not spreads:
            raise InputError(
                f"{name} has the shape {array.shape}, but the population's is {shape}. Give one number, "
                "or one for each neuron."
            )
        array = np.broadcast_to(array, shape).reshape(-1)
    return arrays.weights(array, name, size, "neuron")


def _listed(names: Mapping[str, Neurons]) -> str:
    return ", ".join(map(repr, names))
