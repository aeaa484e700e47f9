"""What a program needs of a chip, beyond the limits that its partition keeps."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from torchhgp.models.values.kept import Recording
from torchhgp.models.values.synapses import synapses_of
from torchhgp.program.cores import CoreMaker
from torchhgp.program.running import CoreRunner


class Needs(NamedTuple):
    """What a chip must offer to run a program.

    Attributes:
        graded: the populations that send other values than 0 and 1 to neurons, such as relays.
        maxima: the populations whose neurons take the largest of their inputs.
        longest_delay: in steps. It is 1 if every spike arrives in the next step.
        synapses: by core, those that it stores: one for each delay between a pair of neurons.
        delays: by core, the longest that it stores.
    """

    graded: tuple[str, ...]
    maxima: tuple[str, ...]
    longest_delay: int
    synapses: dict[int, int]
    delays: dict[int, int]


def find_needs(runner: CoreRunner, recording: Recording | None, progress: bool | None) -> Needs:
    maker = runner.maker
    synapses = Counter(dict.fromkeys(maker.used_cores, 0))
    delays = dict.fromkeys(maker.used_cores, 0)
    for (core, _), counts in runner.counts(progress).items():
        synapses[core] += counts.stored
        delays[core] = max(delays[core], counts.longest_delay)
    names = maker.timing.names
    senders = sorted({source for source, _ in maker.timing.delays})
    graded = [
        names[layer] if layer < len(maker.circuit.nodes) else f"{names[layer]}/partial"
        for layer in senders
        if _sends_values(maker, layer, recording)
    ]
    maxima = [name for name, each in maker.circuit.valued.items() if np.any(each.neuron.takes_maximum)]
    return Needs(tuple(dict.fromkeys(graded)), tuple(maxima), max(delays.values()), dict(synapses), delays)


def _sends_values(maker: CoreMaker, layer: int, recording: Recording | None) -> bool:
    """Whether a layer may put out other values than 0 and 1. An input is judged by the example."""
    circuit, name = maker.circuit, maker.timing.names[layer]
    if name in circuit.input_names:
        return recording is not None and not recording.outputs[name].is_binary
    neuron = circuit.valued[name].neuron
    if np.any(neuron.takes_maximum):
        feeders = [source for source, target in maker.timing.delays if target == layer != source]
        neurons = np.arange(len(circuit.nodes[name].nodes))
        is_scaled = any((each.weights != 1).any() for each in synapses_of(circuit, name, neurons))
        return is_scaled or any(_sends_values(maker, each, recording) for each in feeders)
    is_relay = layer >= len(circuit.nodes)
    return is_relay or neuron.is_graded or bool(np.any(neuron.most_spikes > 1) or np.any(neuron.height != 1))
