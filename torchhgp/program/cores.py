"""The tables of one core: its neurons with their parameters, and its synapses with weights and delays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles, Details
from torchhgp.graph.storage.bundling import memberships
from torchhgp.graph.storage.rows import HostRows, group, select
from torchhgp.models.values.circuit import ValuedCircuit, refusal
from torchhgp.models.values.neuron import Neuron, joined
from torchhgp.models.values.synapses import Synapses, bias_of, concatenated, numbered, synapses_of, widened
from torchhgp.program.timing import edge_senders, find_timing
from torchhgp.runtime.memory import require_memory

SYNAPSE_BYTES = 80  # at the peak, while the synapses of a core are joined and sorted


class Core(NamedTuple):
    """What one core holds, as NumPy arrays. Steps are the chip's, counted from that of the first input.

    Attributes:
        neurons: node ids in slot order.
        axon, slot, weight, delay: an entry for each stored synapse, by rising axon. What arrives on the
            core's axon number `axon` adds `weight` times itself to the input of the neuron in `slot`,
            `delay` steps after it was sent. Each delay is 1 at least.
        routes: rows of (sending node, receiving core, axon there), as in `core_tables()`.
        is_input: [slots]: whether the host gives the neuron's output in each step.
        start: [slots]: the step in which the neuron takes its first. Until then it rests, and sends nothing.
        bias: [slots, columns]: a constant input. Column k is that of step `start + k`, and the last column
            holds from then on. There is one, unless the model has a bias in front of a delay.
        parameters: those of the neurons, each with an entry for each slot.
    """

    neurons: np.ndarray
    axon: np.ndarray
    slot: np.ndarray
    weight: np.ndarray
    delay: np.ndarray
    routes: np.ndarray
    is_input: np.ndarray
    start: np.ndarray
    bias: np.ndarray
    parameters: Neuron


class Routing(NamedTuple):
    """The tables of `core_tables()`. The first three have a row for each core."""

    neurons: HostRows
    axons: HostRows
    routes: HostRows
    inputs: np.ndarray


class CoreMaker:
    """Makes the tables of any core on request. It holds nothing of the size of the synapses."""

    def __init__(self, circuit: ValuedCircuit, bundles: Bundles, details: Details, routing: Routing) -> None:
        self.circuit = circuit
        self.routing = routing
        self.timing = find_timing(circuit, bundles, details)
        self.used_cores: list[int] = np.flatnonzero(routing.neurons.lengths).tolist()
        self.sender_of_edge = edge_senders(bundles, details)
        self.start_of_node = self.timing.lags[self.timing.layer_of_node].astype(np.int32)
        self._edge_of_node = np.full(len(bundles.node_sizes), -1, np.int32)
        self._edge_of_node[self.sender_of_edge] = np.arange(len(self.sender_of_edge))
        self._splits = _SplitInputs(bundles, self.timing.served, circuit.num_nodes)
        self._biases = {
            name: (bias_of(circuit, each.drive) if each.bias is None else each.bias).astype(np.float32)
            for name, each in circuit.valued.items()
        }

    def bias(self, name: str) -> np.ndarray:
        """The constant input of a population, as [neurons, columns]."""
        return self._biases[name]

    def host_routes(self) -> np.ndarray:
        """Rows of (input node, receiving core, axon there), for the inputs from off the chip."""
        rows = self.routing.inputs.copy()
        rows[:, 0] = self.sender_of_edge[rows[:, 0]]
        return rows

    def core(self, number: int, only_layer: int | None = None) -> Core:
        """The tables of a core. With `only_layer`, the synapses onto other layers are left out."""
        neurons, axons, routes = (_row(each, number) for each in self.routing[:3])
        layers = self.timing.layer_of_node[neurons]
        slots_by_layer = {layer: np.flatnonzero(layers == layer) for layer in np.unique(layers).tolist()}
        lists = []
        num_synapses = 0
        for layer, slots in slots_by_layer.items():
            if only_layer in (None, layer):
                for synapses in self._synapses(layer, neurons[slots]):
                    num_synapses += len(synapses.senders)
                    require_memory(SYNAPSE_BYTES * num_synapses, f"Listing the synapses of core {number}")
                    lists.append(synapses._replace(targets=slots.astype(np.int32)[synapses.targets]))
        synapses = concatenated(lists)
        synapses = synapses.selected(synapses.senders.argsort(kind="stable"))
        start = self.start_of_node[neurons]
        is_input, bias, parameters = self._neurons(neurons, slots_by_layer)
        return Core(
            neurons=neurons,
            axon=self._axons(synapses, neurons, axons),
            slot=synapses.targets,
            weight=synapses.weights.astype(np.float32),
            delay=synapses.delays + start[synapses.targets] - self.start_of_node[synapses.senders],
            routes=routes,
            is_input=is_input,
            start=start,
            bias=bias,
            parameters=parameters,
        )

    def _neurons(
        self, nodes: np.ndarray, slots_by_layer: dict[int, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, Neuron]:
        """Which of a core's nodes are inputs, and their biases and parameters."""
        circuit = self.circuit
        is_input = np.zeros(len(nodes), np.bool_)
        bias = np.zeros((len(nodes), 1), np.float32)
        no_slots = np.zeros(0, np.int64)
        parameters = [Neuron().selected(no_slots)]
        for layer, slots in slots_by_layer.items():
            name = self.timing.names[layer]
            if name in circuit.input_names:
                is_input[slots] = True
                parameters.append(Neuron().selected(slots))
            elif layer >= len(circuit.nodes):
                # A relay passes on a part of its neuron's sum, or of its maximum.
                relay = Neuron(takes_maximum=circuit.valued[name].neuron.takes_maximum)
                parameters.append(relay.selected(slots))
            else:
                indices = nodes[slots] - circuit.nodes[name].start
                parameters.append(circuit.valued[name].neuron.selected(indices))
                own_bias = self._biases[name][indices]
                columns = max(bias.shape[1], own_bias.shape[1])
                bias = widened(bias, columns)
                bias[slots] = widened(own_bias, columns)
        slots = np.concatenate([no_slots, *slots_by_layer.values()])
        return is_input, bias, joined(parameters).selected(slots.argsort())

    def _synapses(self, layer: int, nodes: np.ndarray) -> Iterator[Synapses]:
        """The synapses onto some nodes of one layer, with the model's delays."""
        name = self.timing.names[layer]
        if name in self.circuit.input_names:
            return
        neurons = self.timing.served[nodes] - self.circuit.nodes[name].start
        is_split = self._splits.is_split[nodes].any()
        for synapses in synapses_of(self.circuit, name, neurons):
            if is_split:
                # A neuron and its relays share the neuron's synapses, and the graph says who has which.
                edges = self._edge_of_node[synapses.senders]
                synapses = synapses.selected(self._splits.reaches(edges, nodes[synapses.targets]))
            yield synapses
        if is_split:
            yield self._splits.from_relays(nodes)

    def _axons(self, synapses: Synapses, neurons: np.ndarray, axons: np.ndarray) -> np.ndarray:
        """The position of each synapse's edge among a core's `axons`."""
        senders, numbers = numbered(synapses.senders)
        edges = self._edge_of_node[senders]
        has_axon = np.isin(edges, axons)
        if not has_axon.all():
            target = neurons[synapses.targets[~has_axon[numbers]][0]]
            raise refusal(
                self.timing.names[self.timing.layer_of_node[target]],
                "its weights join neurons that the graph does not. Write the layer with torch's usual "
                "modules, and give each pooling layer an input of its own.",
            )
        return axons.searchsorted(edges).astype(np.int32)[numbers]


def _row(rows: HostRows, number: int) -> np.ndarray:
    return rows.ids[rows.offsets[number] : rows.offsets[number + 1]].copy()


class _SplitInputs:
    """Which edges reach each relay, and each neuron that has relays."""

    def __init__(self, bundles: Bundles, served: np.ndarray, num_neurons: int) -> None:
        self._num_nodes = len(served)
        self.is_split = np.zeros(self._num_nodes, np.bool_)
        self.is_split[num_neurons:] = True
        self.is_split[served[num_neurons:]] = True
        # A pin is held as its bundle times the number of nodes, plus its node. These keys rise.
        pins = np.flatnonzero(self.is_split[bundles.destinations])
        pin_bundles = bundles.destination_offsets.searchsorted(pins, "right") - 1
        self._pins = pin_bundles * self._num_nodes + bundles.destinations[pins]
        self._bundles_of_edge = group(*memberships(bundles), len(bundles.weights))
        relays = np.arange(num_neurons, self._num_nodes, dtype=np.int32)
        relay_bundles = bundles.edge_bundle[len(bundles.weights) - len(relays) :]
        targets = bundles.destinations[bundles.destination_offsets[relay_bundles]]
        self._relays_of_node = group(targets, relays, self._num_nodes)

    def reaches(self, edges: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Whether each edge reaches the node beside it. That is taken to be so for a node with no relays."""
        found = ~self.is_split[nodes]
        candidates = select(self._bundles_of_edge, edges.clip(min=0))
        owners = np.arange(len(edges)).repeat(candidates.lengths)
        keys = candidates.ids.astype(np.int64) * self._num_nodes + nodes[owners]
        nearest = self._pins.take(self._pins.searchsorted(keys), mode="clip")
        found[owners[nearest == keys]] = True
        return found

    def from_relays(self, nodes: np.ndarray) -> Synapses:
        """The synapses from relays onto `nodes`."""
        relays = select(self._relays_of_node, nodes)
        targets = np.arange(len(nodes), dtype=np.int32).repeat(relays.lengths)
        return Synapses(relays.ids, targets, np.zeros_like(targets), np.ones(len(targets)))
