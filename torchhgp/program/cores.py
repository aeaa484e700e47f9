"""The tables of one core: its neurons with their parameters, and its synapses with weights and delays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles, Details
from torchhgp.graph.storage.bundling import bundles_of_edges
from torchhgp.graph.storage.rows import HostRows, group, select
from torchhgp.models.values.circuit import ValuedCircuit, refusal
from torchhgp.models.values.neuron import Neuron, joined
from torchhgp.models.values.synapses import (
    Synapses,
    bias_of,
    concatenated,
    in_blocks,
    numbered,
    synapses_of,
    widened,
)
from torchhgp.program.timing import edge_senders, find_timing
from torchhgp.runtime.memory import require_memory

SYNAPSE_BYTES = 16  # at most, in the arrays of a core
CHECKED_SYNAPSES = 1 << 23  # a growing core asks for the memory of this many at a time


class Core(NamedTuple):
    """What one core holds, as NumPy arrays. Steps are the chip's, counted from that of the first input.

    Attributes:
        neurons: node ids in slot order.
        axon, slot, weight, delay: an entry for each stored synapse. What arrives on the core's axon number
            `axon` adds `weight` times itself to the input of the neuron in `slot`, `delay` steps after it was
            sent. Each delay is 1 at least.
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


class SynapseBlock(NamedTuple):
    """All synapses onto some `slots` of a core, as `Core` holds them."""

    slots: np.ndarray
    axon: np.ndarray
    slot: np.ndarray
    weight: np.ndarray
    delay: np.ndarray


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

    def neurons(self, number: int) -> np.ndarray:
        return _row(self.routing.neurons, number)

    def axons(self, number: int) -> np.ndarray:
        return _row(self.routing.axons, number)

    def host_routes(self) -> np.ndarray:
        """Rows of (input node, receiving core, axon there), for the inputs from off the chip."""
        rows = self.routing.inputs.copy()
        rows[:, 0] = self.sender_of_edge[rows[:, 0]]
        return rows

    def core(self, number: int) -> Core:
        """All tables of a core. Its arrays of synapses grow in place, so that they are never held twice."""
        core = self.without_synapses(number)
        columns = core.axon, core.slot, core.weight, core.delay
        for block in self.synapse_blocks(number, np.arange(len(core.neurons))):
            count = len(core.axon)
            added = len(block.axon)
            if count // CHECKED_SYNAPSES < (count + added) // CHECKED_SYNAPSES:
                require_memory(
                    SYNAPSE_BYTES * CHECKED_SYNAPSES, f"Core {number}, with over {count:,} synapses,"
                )
            for column, values in zip(columns, block[1:], strict=True):
                column.resize(count + added, refcheck=False)
                column[count:] = values
        return core

    def without_synapses(self, number: int) -> Core:
        """The tables of a core, with no entry for any synapse."""
        neurons = self.neurons(number)
        is_input, bias, parameters = self._neurons(neurons)
        return Core(
            neurons=neurons,
            axon=np.zeros(0, np.int32),
            slot=np.zeros(0, _narrow_type(len(neurons))),
            weight=np.zeros(0, np.float32),
            delay=np.zeros(0, _narrow_type(self.timing.longest_delay)),
            routes=_row(self.routing.routes, number),
            is_input=is_input,
            start=self.start_of_node[neurons],
            bias=bias,
            parameters=parameters,
        )

    def synapse_blocks(self, number: int, slots: np.ndarray) -> Iterator[SynapseBlock]:
        """The synapses onto some slots of a core, for a few slots of one layer at a time."""
        neurons, axons = self.neurons(number), self.axons(number)
        layers = self.timing.layer_of_node[neurons[slots]]
        for layer in np.unique(layers).tolist():
            name = self.timing.names[layer]
            if name in self.circuit.input_names:
                continue
            own_slots = slots[layers == layer]
            served = self.timing.served[neurons[own_slots]] - self.circuit.nodes[name].start
            for block in in_blocks(self.circuit, self.circuit.valued[name].drive[served]):
                synapses = synapses_of(self.circuit, name, served[block])
                synapses = self._splits.own_share(synapses, neurons[own_slots[block]], self._edge_of_node)
                yield SynapseBlock(
                    slots=own_slots[block],
                    axon=self._axons(name, synapses.senders, axons),
                    slot=own_slots[block][synapses.targets],
                    weight=synapses.weights.astype(np.float32),
                    delay=synapses.delays
                    + int(self.timing.lags[layer])
                    - self.start_of_node[synapses.senders],
                )

    def _neurons(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, Neuron]:
        """Which of a core's nodes are inputs, and their biases and parameters."""
        layers = self.timing.layer_of_node[nodes]
        slots_by_layer = {layer: np.flatnonzero(layers == layer) for layer in np.unique(layers).tolist()}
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

    def _axons(self, name: str, senders: np.ndarray, axons: np.ndarray) -> np.ndarray:
        """The position of each sender's edge among a core's `axons`. The layer `name` receives them."""
        distinct, numbers = numbered(senders)
        edges = self._edge_of_node[distinct]
        positions = axons.searchsorted(edges)
        if (positions == len(axons)).any() or (axons[positions] != edges).any():
            raise refusal(
                name,
                "its weights join neurons that the graph does not. Write the layer with torch's usual "
                "modules, and give each pooling layer an input of its own.",
            )
        return positions.astype(np.int32)[numbers]


def _narrow_type(highest: int) -> type:
    return np.int16 if highest <= np.iinfo(np.int16).max else np.int32


def _row(rows: HostRows, number: int) -> np.ndarray:
    return rows.ids[rows.offsets[number] : rows.offsets[number + 1]].copy()


class _SplitInputs:
    """Which edges reach each relay, and each neuron that has relays."""

    def __init__(self, bundles: Bundles, served: np.ndarray, num_neurons: int) -> None:
        self._num_nodes = len(served)
        self._is_split = np.zeros(self._num_nodes, np.bool_)
        self._is_split[num_neurons:] = True
        self._is_split[served[num_neurons:]] = True
        # A pin is held as its bundle times the number of nodes, plus its node. These keys rise.
        pins = np.flatnonzero(self._is_split[bundles.destinations])
        pin_bundles = bundles.destination_offsets.searchsorted(pins, "right") - 1
        self._pins = pin_bundles * self._num_nodes + bundles.destinations[pins]
        self._bundles_of_edge = bundles_of_edges(bundles)
        relays = np.arange(num_neurons, self._num_nodes, dtype=np.int32)
        relay_bundles = bundles.edge_bundle[len(bundles.weights) - len(relays) :]
        targets = bundles.destinations[bundles.destination_offsets[relay_bundles]]
        self._relays_of_node = group(targets, relays, self._num_nodes)

    def own_share(self, synapses: Synapses, nodes: np.ndarray, edge_of_node: np.ndarray) -> Synapses:
        """The synapses of `nodes`, given all those of the neurons that they are or serve.

        A neuron and its relays share the neuron's synapses, and the graph says who has which.
        """
        if not self._is_split[nodes].any():
            return synapses
        own = synapses.selected(self._reaches(edge_of_node[synapses.senders], nodes[synapses.targets]))
        relays = select(self._relays_of_node, nodes)
        targets = np.arange(len(nodes), dtype=np.int32).repeat(relays.lengths)
        return concatenated(
            [own, Synapses(relays.ids, targets, np.zeros_like(targets), np.ones(len(targets)))]
        )

    def _reaches(self, edges: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Whether each edge reaches the node beside it. That is taken to be so for a node with no relays."""
        found = ~self._is_split[nodes]
        candidates = select(self._bundles_of_edge, edges.clip(min=0))
        owners = np.arange(len(edges)).repeat(candidates.lengths)
        keys = candidates.ids.astype(np.int64) * self._num_nodes + nodes[owners]
        nearest = self._pins.take(self._pins.searchsorted(keys), mode="clip")
        found[owners[nearest == keys]] = True
        return found
