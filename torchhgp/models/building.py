"""From a circuit to its graph, under the keywords that all readers share."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.models.circuit import Circuit, Neurons, Pool, Projected
from torchhgp.models.lowering import lower
from torchhgp.models.pooling import Unfolded, pooled_rates, sources_of, unfold
from torchhgp.models.rates import as_sample, given_rates
from torchhgp.scoring.node_loads import fan_in

CHOICES = {"pooling": ("fold", "neurons"), "zeros": ("cut", "keep")}
MANY_SYNAPSES = 1_000_000  # below this, folded pooling costs a few cores at most


class Measured(Protocol):
    """The activity of a circuit's layers in a run."""

    def rates(self, layer: Neurons | Pool) -> np.ndarray: ...

    def sample(self, layer: Neurons | Pool) -> np.ndarray: ...


def check_choices(**given: Any) -> None:
    for name, value in given.items():
        if not isinstance(value, str) or value not in CHOICES[name]:
            raise InputError(f"{name} is {value!r}, but it takes {' or '.join(map(repr, CHOICES[name]))}.")


def as_asked(circuit: Circuit, pooling: str) -> Unfolded:
    return unfold(circuit) if pooling == "neurons" else Unfolded(circuit, {})


def build_graph(
    circuit: Circuit, pooling: str, rates: Any, external_inputs: bool, measured: Measured | None = None
) -> Hypergraph:
    """`rates` is the user's. The rest are `measured`, or else 1."""
    asked = as_asked(circuit, pooling)
    layers: dict[str, Neurons | Pool] = {each.name: each for each in circuit.populations} | asked.pools
    all_rates, given = _rates(asked, rates, lambda name: measured and measured.rates(layers[name]))
    unfolded = unfold(circuit) if pooling == "fold" and circuit.pools else None
    if unfolded is not None and unfolded.pools:
        fan_ins = _fan_ins_around_pools(unfolded)
        graph = lower(circuit, all_rates, external_inputs, _widest(unfolded, fan_ins))
        _warn_of_folding(graph, fan_ins)
    else:
        graph = lower(asked.circuit, all_rates, external_inputs)
    if measured is None or given.issuperset(all_rates):
        return graph
    tables = [
        all_rates[name] if name in given else measured.sample(layers[name]) for name in graph.populations
    ]
    return Hypergraph(
        graph.bundles, graph.populations, details=graph.details._replace(spikes=as_sample(tables))
    )


def _rates(
    asked: Unfolded, rates: Any, measure: Callable[[str], Any]
) -> tuple[dict[str, np.ndarray], set[str]]:
    """The rates of all populations, and the names of those that follow from the user's."""
    found = given_rates(rates, asked.circuit.populations)
    given = set(found)
    for population in asked.circuit.populations:
        name = population.name
        if name in asked.pools and name not in given and sources_of(asked.circuit, population) & given:
            found[name] = pooled_rates(asked.circuit, population, found)
            given.add(name)
        elif name not in given:
            own = measure(name)
            found[name] = np.ones(population.stop - population.start) if own is None else own
    return found, given


def _fan_ins_around_pools(unfolded: Unfolded) -> dict[str, np.ndarray]:
    """The fan-ins of the pooling neurons and of those that they feed. At most these layers are lowered."""
    circuit, fan_ins, open_names = unfolded.circuit.copy(), {}, []
    for each in circuit.populations:
        if each.name in unfolded.pools or sources_of(circuit, each) & unfolded.pools.keys():
            if (counts := _plain_fan_ins(circuit, each)) is None:
                open_names.append(each.name)
                continue
            fan_ins[each.name] = counts
        each.drives = {}
    if open_names:
        graph = lower(circuit, given_rates(1.0, circuit.populations), False)
        counts, populations = fan_in(graph.bundles), graph.populations
        fan_ins |= {name: counts[populations[name].start : populations[name].stop] for name in open_names}
    return fan_ins


def _plain_fan_ins(circuit: Circuit, population: Neurons) -> np.ndarray | None:
    """From the layer's shape, if one layer is all that lies between distinct neurons and `population`."""
    layers = [each for each in circuit.upstream(population.drives.values()) if not isinstance(each, Neurons)]
    if len(population.drives) != 1 or len(layers) != 1 or not isinstance(layer := layers[0], Projected):
        return None
    (ids,) = population.drives.values()
    is_distinct = layer.inputs.all() and (np.diff(np.sort(layer.inputs, axis=1)) > 0).all()
    if not is_distinct or ids.min() < layer.start or ids.max() >= layer.stop:
        return None
    return layer.projection.fan_in()[(ids - layer.start) % layer.projection.outputs]


def _widest(unfolded: Unfolded, fan_ins: Mapping[str, np.ndarray]) -> dict[str, int]:
    """For each population behind pooling neurons, the largest fan-in among its own and theirs."""
    widest: dict[str, int] = {}
    for each in sorted(unfolded.circuit.populations, key=lambda each: each.name not in unfolded.pools):
        if each.name in fan_ins:
            pools = sources_of(unfolded.circuit, each) & unfolded.pools.keys()
            widest[each.name] = max([int(fan_ins[each.name].max()), *(widest[name] for name in pools)])
    return {name: most for name, most in widest.items() if name not in unfolded.pools}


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
