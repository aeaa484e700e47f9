"""What folding costs: the synapses that the graph would have with pooling neurons, or with linear ones.

They go into warnings. The fan-ins with pooling neurons also go into the remedy of the error for a neuron that
is too wide for a core.
"""

import warnings
from collections.abc import Container, Mapping

import numpy as np

from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.models.circuit import Circuit, Neurons, Projected
from torchhgp.models.lowering import lower
from torchhgp.models.pooling import Unfolded
from torchhgp.models.rates import given_rates
from torchhgp.scoring.node_loads import fan_in

MIN_WARNED_SYNAPSES = 1_000_000  # below this, folded pooling costs a few cores at most
MAX_SYNAPSE_RATIO = 2  # of folded to unfolded; up to it, the added neurons may cost more than they save


def fan_ins_around_pools(unfolded: Unfolded) -> dict[str, np.ndarray]:
    """The fan-in of each neuron, for the pooling populations and for those that they feed."""
    circuit, pools = unfolded
    around = [
        each for each in circuit.populations if each.name in pools or circuit.sources_of(each) & pools.keys()
    ]
    return _fan_ins(circuit, {each.name for each in around})


def _fan_ins(circuit: Circuit, names: Container[str]) -> dict[str, np.ndarray]:
    """The fan-in of each neuron of the named populations."""
    circuit = circuit.copy()
    fan_ins = {}
    to_lower = []
    for population in circuit.populations:
        if population.name in names:
            counts = _fan_ins_from_shape(circuit, population)
            if counts is None:
                to_lower.append(population.name)
                continue
            fan_ins[population.name] = counts
        # Lowering is slow, so only the populations that need it keep their synapses.
        population.drives = {}
    if to_lower:
        graph = lower(circuit, given_rates(1.0, circuit.populations), external_inputs=False)
        counts = fan_in(graph.bundles)
        for name in to_lower:
            start, stop, _ = graph.populations[name]
            fan_ins[name] = counts[start:stop]
    return fan_ins


def _fan_ins_from_shape(circuit: Circuit, population: Neurons) -> np.ndarray | None:
    """The fan-ins with no lowering, if `population` is fed by one projection of distinct neurons."""
    stages = [each for each in circuit.upstream(population.drives.values()) if not isinstance(each, Neurons)]
    if len(population.drives) != 1 or len(stages) != 1:
        return None
    (ids,) = population.drives.values()
    (stage,) = stages
    if not isinstance(stage, Projected) or ids.min() < stage.start or ids.max() >= stage.stop:
        return None
    has_constant = not stage.inputs.all()
    if has_constant or (np.diff(np.sort(stage.inputs, axis=1)) == 0).any():
        return None
    return stage.projection.fan_in()[(ids - stage.start) % stage.projection.outputs]


def widest_fan_ins(unfolded: Unfolded, fan_ins: Mapping[str, np.ndarray]) -> dict[str, int]:
    """For each population that pooling neurons feed, the largest fan-in among its own and theirs."""
    circuit, pools = unfolded
    widest: dict[str, int] = {}
    pools_first = sorted(circuit.populations, key=lambda each: each.name not in pools)
    for population in pools_first:
        if population.name in fan_ins:
            of_pools = [widest[name] for name in circuit.sources_of(population) & pools.keys()]
            widest[population.name] = max([int(fan_ins[population.name].max()), *of_pools])
    return {name: width for name, width in widest.items() if name not in pools}


def warn_if_folding_is_costly(folded: Hypergraph, unfolded_fan_ins: Mapping[str, np.ndarray]) -> None:
    folded_synapses = folded.num_synapses
    unfolded_synapses = sum(int(each.sum()) for each in unfolded_fan_ins.values())
    # The layers around the pools give a lower bound, which often spares the count of the other layers.
    if folded_synapses < MIN_WARNED_SYNAPSES or folded_synapses <= MAX_SYNAPSE_RATIO * unfolded_synapses:
        return
    counts = fan_in(folded.bundles)
    for name, (start, stop, _) in folded.populations.items():
        if name not in unfolded_fan_ins:
            unfolded_synapses += int(counts[start:stop].sum())
    if folded_synapses > MAX_SYNAPSE_RATIO * unfolded_synapses:
        warnings.warn(
            f"Folding the pooling layers into the weights after them gives {folded_synapses:,} synapses. "
            f'With pooling="neurons" there are {unfolded_synapses:,}, which usually take fewer cores and '
            "packets.",
            stacklevel=4,
        )


def warn_if_linear_folding_is_costly(folded: Hypergraph, with_linear_neurons: Circuit) -> None:
    names = {each.name for each in with_linear_neurons.populations if not each.is_input}
    unfolded_synapses = sum(int(each.sum()) for each in _fan_ins(with_linear_neurons, names).values())
    if folded.num_synapses >= MAX_SYNAPSE_RATIO * unfolded_synapses > 0:
        warnings.warn(
            f"Multiplying out the layers of weights with no neurons between gives {folded.num_synapses:,} "
            f'synapses. With linear="neurons" there are {unfolded_synapses:,}, but the chip must then send '
            "graded values.",
            stacklevel=3,
        )
