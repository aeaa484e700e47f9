"""From a circuit to its graph, under the keywords that all readers share."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.hypergraph import Hypergraph
from torchhgp.models.circuit import Circuit, Neurons, Pool
from torchhgp.models.lowering import lower
from torchhgp.models.pooling import Unfolded, pooled_rates, sources_of, unfold
from torchhgp.models.rates import given_rates
from torchhgp.scoring.node_loads import fan_in

CHOICES = {"pooling": ("fold", "neurons"), "zeros": ("cut", "keep")}
MANY_SYNAPSES = 1_000_000  # below this, folded pooling costs a few cores at most


def check_choices(**given: Any) -> None:
    for name, value in given.items():
        if not isinstance(value, str) or value not in CHOICES[name]:
            raise InputError(f"{name} is {value!r}, but it takes {' or '.join(map(repr, CHOICES[name]))}.")


def as_asked(circuit: Circuit, pooling: str) -> Unfolded:
    return unfold(circuit) if pooling == "neurons" else Unfolded(circuit, {})


def build_graph(
    circuit: Circuit,
    pooling: str,
    rates: Any,
    external_inputs: bool,
    measure: Callable[[Neurons | Pool], np.ndarray] | None = None,
) -> Hypergraph:
    """`rates` is the user's. The rest are 1, or what `measure` gives for a layer of `circuit`."""
    asked = as_asked(circuit, pooling)
    all_rates = _rates(circuit, asked, rates, measure)
    unfolded = unfold(circuit) if pooling == "fold" and circuit.pools else None
    if unfolded is None or not unfolded.pools:
        return lower(asked.circuit, all_rates, external_inputs)
    fan_ins = _fan_ins_around_pools(unfolded)
    graph = lower(circuit, all_rates, external_inputs)
    _warn_of_folding(graph, fan_ins)
    return graph


def _rates(
    circuit: Circuit, asked: Unfolded, rates: Any, measure: Callable[[Neurons | Pool], np.ndarray] | None
) -> dict[str, np.ndarray]:
    """Pooling neurons behind rates that were given follow from those, and not from what was measured."""
    layers: dict[str, Neurons | Pool] = {each.name: each for each in circuit.populations} | asked.pools
    found = given_rates(rates, asked.circuit.populations)
    given = set(found)
    for population in asked.circuit.populations:
        name = population.name
        if name in asked.pools and name not in given and sources_of(asked.circuit, population) & given:
            found[name] = pooled_rates(asked.circuit, population, found)
            given.add(name)
        elif name not in given:
            found[name] = measure(layers[name]) if measure else np.ones(population.stop - population.start)
    return found


def _fan_ins_around_pools(unfolded: Unfolded) -> dict[str, np.ndarray]:
    """The fan-ins of the pooling neurons and of those that they feed. Only these layers are lowered."""
    circuit, names = unfolded.circuit.copy(), []
    for each in circuit.populations:
        if each.name in unfolded.pools or sources_of(circuit, each) & unfolded.pools.keys():
            names.append(each.name)
        else:
            each.drives = {}
    graph = lower(circuit, given_rates(1.0, circuit.populations), False)
    counts, populations = fan_in(graph.bundles), graph.populations
    return {name: counts[populations[name].start : populations[name].stop] for name in names}


def _warn_of_folding(graph: Hypergraph, unfolded_fan_ins: Mapping[str, np.ndarray]) -> None:
    folded = graph.num_synapses
    unfolded = sum(int(each.sum()) for each in unfolded_fan_ins.values())
    if folded < MANY_SYNAPSES or folded <= 2 * unfolded:
        return
    counts = fan_in(graph.bundles)
    for name, (start, stop, _) in graph.populations.items():
        unfolded += 0 if name in unfolded_fan_ins else int(counts[start:stop].sum())
    if folded > 2 * unfolded:
        warnings.warn(
            f"Folding the pooling layers into the weights after them gives {folded:,} synapses. With "
            f'pooling="neurons" there are {unfolded:,}, which usually take fewer cores and packets.',
            stacklevel=4,
        )
