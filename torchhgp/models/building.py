"""Build the hypergraph of a circuit, under the keywords that `from_module` and `from_nir` share."""

from typing import Any, Protocol

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.models.circuit import Circuit, Neurons, Pool
from torchhgp.models.folding_cost import fan_ins_around_pools, warn_if_folding_is_costly, widest_fan_ins
from torchhgp.models.lowering import lower
from torchhgp.models.pooling import Unfolded, pooled_rates, unfold
from torchhgp.models.rates import given_rates, spike_sample
from torchhgp.models.values.kept import KeptValues

CHOICES = {"pooling": ("fold", "neurons"), "linear": ("fold", "neurons"), "zeros": ("cut", "keep")}


class MeasuredActivity(Protocol):
    """The activity of a circuit's layers in a run of the model."""

    def rates(self, layer: Neurons | Pool) -> np.ndarray:
        """[neurons]: the mean spikes a step."""

    def sample(self, layer: Neurons | Pool) -> np.ndarray:
        """[steps, neurons]: the spikes in a sample of steps, which is the same for all layers."""


def check_choices(**given: Any) -> None:
    for name, value in given.items():
        if not isinstance(value, str) or value not in CHOICES[name]:
            raise InputError(f"{name} is {value!r}, but it takes {' or '.join(map(repr, CHOICES[name]))}.")


def with_pooling_choice(circuit: Circuit, pooling: str) -> Unfolded:
    """The circuit with the populations that the keyword `pooling` asks for."""
    return unfold(circuit) if pooling == "neurons" else Unfolded(circuit, {})


def build_graph(
    circuit: Circuit,
    pooling: str,
    rates: Any,
    external_inputs: bool,
    values: KeptValues,
    measured: MeasuredActivity | None = None,
) -> Hypergraph:
    """The hypergraph of a circuit. Rates are the user's `rates`, or else `measured`, or else 1."""
    chosen = with_pooling_choice(circuit, pooling)
    # A run measured the layers of `circuit`, of which those of `chosen.circuit` may be copies.
    layers: dict[str, Neurons | Pool] = {each.name: each for each in circuit.populations} | chosen.pools
    all_rates, given = _population_rates(chosen, rates, measured, layers)

    unfolded = unfold(circuit) if pooling == "fold" and circuit.pools else None
    if unfolded is not None and unfolded.pools:
        fan_ins = fan_ins_around_pools(unfolded)
        graph = lower(circuit, all_rates, external_inputs, widest_fan_ins(unfolded, fan_ins))
        warn_if_folding_is_costly(graph, fan_ins)
    else:
        graph = lower(chosen.circuit, all_rates, external_inputs)

    details = graph.details._replace(values=values)
    if measured is not None and not given.issuperset(all_rates):
        activity = [
            all_rates[name] if name in given else measured.sample(layers[name]) for name in graph.populations
        ]
        details = details._replace(spikes=spike_sample(activity))
    return Hypergraph(graph.bundles, graph.populations, details=details)


def _population_rates(
    chosen: Unfolded, user_rates: Any, measured: MeasuredActivity | None, layers: dict[str, Neurons | Pool]
) -> tuple[dict[str, np.ndarray], set[str]]:
    """The rates of every population, and the names of those whose rates the user gave.

    A pooling population that such a population feeds counts as given: its rates follow from its inputs'.
    """
    circuit = chosen.circuit
    rates = given_rates(user_rates, circuit.populations)
    given = set(rates)
    for population in circuit.populations:
        name = population.name
        if name in given:
            continue
        if name in chosen.pools and circuit.sources_of(population) & given:
            rates[name] = pooled_rates(circuit, population, rates)
            given.add(name)
        elif measured is not None:
            rates[name] = measured.rates(layers[name])
        else:
            rates[name] = np.ones(population.size)
    return rates, given
