"""What a program needs of a chip, beyond the limits that its partition keeps."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Delays, Population
from torchhgp.models.values.kept import Recording
from torchhgp.models.values.synapses import all_synapses_of
from torchhgp.program.cores import CoreMaker


class Needs(NamedTuple):
    """What a chip must offer to run a program.

    Attributes:
        graded: the populations that send other values than 0 and 1 to neurons, such as relays.
        maxima: the populations whose neurons take the largest of their inputs.
        longest_delay: in steps. It is 1 if every spike arrives in the next step.
    """

    graded: tuple[str, ...]
    maxima: tuple[str, ...]
    longest_delay: int


class StoredDelays(NamedTuple):
    """What a program's delays add to the synapses of its graph."""

    extra_synapses: np.ndarray  # [nodes]: those that a neuron stores beyond one for each sender
    projections: tuple[Delays, ...]  # for the count of memory, where a spike that takes one step has no delay


def find_needs(maker: CoreMaker, populations: Mapping[str, Population], recording: Recording | None) -> Needs:
    """`populations` are the graph's, with those of the relays."""
    senders = {source for source, _ in maker.timing.delays}
    graded_layers = {layer for layer in senders if _sends_values(maker, layer, recording)}
    graded = [name for name, each in populations.items() if graded_layers & _layers_of(maker, each)]
    maxima = [name for name, each in maker.circuit.valued.items() if np.any(each.neuron.takes_maximum)]
    return Needs(tuple(graded), tuple(maxima), maker.timing.longest_delay)


def stored_delays(maker: CoreMaker, populations: Mapping[str, Population]) -> StoredDelays:
    """Only the synapses of a population that has several delays from one source are listed for this."""
    circuit, timing = maker.circuit, maker.timing
    ranges = list(populations.values())
    population_of_node = np.arange(len(ranges)).repeat([len(each.nodes) for each in ranges])
    population_of_layer = np.zeros(len(timing.names), np.int64)
    population_of_layer[timing.layer_of_node] = population_of_node

    has_several = {
        name: any(each.least < each.most for each in circuit.delays_into(name).values())
        for name in circuit.valued
    }
    is_listed = np.array([has_several.get(name, False) for name in timing.names])[timing.layer_of_node]
    extra_synapses = np.zeros(len(is_listed), np.int64)
    most_delays = np.ones((len(ranges), len(ranges)), np.int64)  # between two nodes, by their populations
    for number in maker.used_cores if is_listed.any() else ():
        neurons, axons = maker.neurons(number), maker.axons(number)
        for block in maker.synapse_blocks(number, np.flatnonzero(is_listed[neurons])):
            pairs, counts = np.unique(
                block.axon.astype(np.int64) * len(neurons) + block.slot, return_counts=True
            )
            senders = maker.sender_of_edge[axons[pairs // len(neurons)]]
            targets = neurons[pairs % len(neurons)]
            np.add.at(extra_synapses, targets, counts - 1)
            np.maximum.at(most_delays, (population_of_node[senders], population_of_node[targets]), counts)

    longest: dict[tuple[int, int], int] = defaultdict(int)
    for (source, target), delay in timing.longest_delays.items():
        pair = population_of_layer[source], population_of_layer[target]
        longest[pair] = max(longest[pair], delay - 1)
    projections = [
        Delays(*ranges[source][:2], *ranges[target][:2], int(most_delays[source, target]), delay)
        for (source, target), delay in longest.items()
        if delay
    ]
    return StoredDelays(extra_synapses, tuple(projections))


def _layers_of(maker: CoreMaker, population: Population) -> set[int]:
    return set(np.unique(maker.timing.layer_of_node[population.start : population.stop]).tolist())


def _sends_values(maker: CoreMaker, layer: int, recording: Recording | None) -> bool:
    """Whether a layer may put out other values than 0 and 1. An input is judged by the example."""
    circuit, name = maker.circuit, maker.timing.names[layer]
    if name in circuit.input_names:
        return recording is not None and not recording.outputs[name].is_binary
    neuron = circuit.valued[name].neuron
    if np.any(neuron.takes_maximum):
        feeders = [source for source, target in maker.timing.delays if target == layer != source]
        is_scaled = any((each.weights != 1).any() for each in all_synapses_of(circuit, name))
        return is_scaled or any(_sends_values(maker, each, recording) for each in feeders)
    is_relay = layer >= len(circuit.nodes)
    return is_relay or neuron.is_graded or bool(np.any(neuron.most_spikes > 1) or np.any(neuron.height != 1))
