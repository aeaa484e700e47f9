"""Measure the activity of a circuit with values by running it, where there is no model to run."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from torchhgp.graph.storage.spikes import FEWEST_STEPS, MOST_ENTRIES, MOST_STEPS, SILENT_RATE
from torchhgp.models.circuit import Neurons, Pool
from torchhgp.models.values.circuit import ValuedCircuit
from torchhgp.models.values.simulation import NeuronBlock, activity_at_rest, simulate
from torchhgp.models.values.synapses import bias_of, in_blocks, synapses_of


class SimulatedActivity:
    """The spikes of a circuit on `inputs`. A value that is no count of spikes is one if it is not zero."""

    def __init__(self, circuit: ValuedCircuit, inputs: Any) -> None:
        self._circuit = circuit
        input_layers = {name: circuit.nodes[name] for name in circuit.input_names}
        self._activity = activity_at_rest(inputs, input_layers, circuit.num_nodes, "example_inputs")
        self.steps, _, batch = self._activity.shape
        names = list(circuit.nodes)
        delays = {
            (names.index(source), names.index(target)): each.least
            for target in circuit.valued
            for source, each in circuit.delays_into(target).items()
        }
        layer_of_node = np.arange(len(names)).repeat([len(each.nodes) for each in circuit.nodes.values()])
        simulate(self._activity, layer_of_node, delays, lambda layer: self._blocks(names[layer]))
        most_steps = min(max(MOST_ENTRIES // circuit.num_nodes, FEWEST_STEPS), MOST_STEPS)
        sampled = np.sort(np.random.RandomState(0).permutation(self.steps * batch)[:most_steps])
        self._sampled_samples, self._sampled_steps = np.divmod(sampled, self.steps)

    def rates(self, layer: Neurons | Pool) -> np.ndarray:
        """The spikes a step of each neuron. A silent one gets a small rate, and so keeps its synapses."""
        spikes = self._spikes(layer.name)
        rates = spikes.mean(axis=(0, 2), dtype=np.float64)
        return np.where(rates > 0, rates, min(SILENT_RATE, 0.5 / spikes[:, 0].size))

    def sample(self, layer: Neurons | Pool) -> np.ndarray:
        """The spikes [sampled steps, neurons]. All layers have the same steps."""
        return self._spikes(layer.name)[self._sampled_steps, :, self._sampled_samples]

    def silent_populations(self) -> list[str]:
        return [name for name in self._circuit.nodes if not self._spikes(name).any()]

    def _spikes(self, name: str) -> np.ndarray:
        start, stop, _ = self._circuit.nodes[name]
        outputs = self._activity[:, start:stop]
        is_graded = name in self._circuit.valued and self._circuit.valued[name].neuron.is_graded
        return outputs != 0 if is_graded or (outputs % 1).any() else np.abs(outputs)

    def _blocks(self, name: str) -> Iterator[NeuronBlock]:
        circuit = self._circuit
        if name in circuit.input_names:
            return
        valued = circuit.valued[name]
        for neurons in in_blocks(circuit, valued.drive):
            yield NeuronBlock(
                nodes=circuit.nodes[name].start + neurons,
                neuron=valued.neuron.selected(neurons),
                bias=bias_of(circuit, valued.drive[neurons]),
                synapses=synapses_of(circuit, name, neurons),
            )
