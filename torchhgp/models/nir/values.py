"""Keep the values of a NIR graph, and make the circuit with values of them."""

import graphlib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Population
from torchhgp.models.nir.assembly import is_sender
from torchhgp.models.nir.dynamics import (
    DT_KEY,
    EXTRA_PARAMETERS,
    METADATA_KEY,
    TIME_CONSTANTS,
    delay_steps,
    neuron_of,
    per_element,
)
from torchhgp.models.nir.layers import CONVOLUTIONS, DENSE, PER_NEURON, SPATIAL_AXES, NirLayer, Shape
from torchhgp.models.nir.nodes import FlatGraph, NirNode
from torchhgp.models.values.circuit import ValuedCircuit, ValuedPopulation, Weights, refusal
from torchhgp.models.values.kept import KeptValues, checked_dt
from torchhgp.models.values.simulation import loops_in_order

KEPT_FIELDS = (*PER_NEURON, "tau_syn", "v_reset", "w_in", "bias")


class _KeptLayer(NamedTuple):
    input_shape: Shape
    output_shape: Shape
    weights: Weights | None
    passes: np.ndarray | None  # as in `NirLayer`


class NirValues(KeptValues):
    """The values of a NIR graph, which need no open file. A fault in one stops only the program."""

    def __init__(
        self, graph: FlatGraph, layers: dict[str, NirLayer], keeps_zeros: bool, metadata: NirNode
    ) -> None:
        self.dt: float | None = None  # the step to take if a program names none
        self._keeps_zeros = keeps_zeros
        self._fault: str | None = None
        self._graph = graph._replace(nodes={})
        self._layers = {}
        try:
            if metadata.has(DT_KEY):
                self.dt = checked_dt(float(metadata.finite(DT_KEY).flat[0]))
            for name, node in graph.nodes.items():
                self._graph.nodes[name] = node._replace(fields=_copied_fields(node))
            for name, layer in layers.items():
                weights = _weights_of(graph.nodes[name], layer)
                self._layers[name] = _KeptLayer(layer.input_shape, layer.output_shape, weights, layer.passes)
        except InputError as error:
            self._fault = str(error)

    @property
    def some_dt(self) -> float | None:
        """Without delays the lags are the same at any step, and the shortest time constant is a valid one."""
        nodes = self._graph.nodes.values()
        if self.dt is not None or any(node.kind == "Delay" for node in nodes):
            return self.dt
        times = [
            float(node.numbers(key).min(initial=1))
            for node in nodes
            for key in TIME_CONSTANTS
            if node.has(key)
        ]
        return min((each for each in times if each > 0), default=None)

    def circuit(self, populations: Mapping[str, Population], dt: float | None) -> ValuedCircuit:
        if self._fault is not None:
            raise InputError(f"The NIR graph cannot run: {self._fault}")
        nodes = self._graph.nodes
        inputs = [name for name in populations if nodes[name].kind == "Input"]
        circuit = ValuedCircuit(populations, inputs, self._keeps_zeros)
        circuit.dt = dt or self.dt
        timed = next((node for node in nodes.values() if any(map(node.has, TIME_CONSTANTS))), None)
        if circuit.dt is None and timed is not None:
            raise InputError(
                f"The time constants of {timed} are in seconds, and NIR does not say how long a step is. "
                "Give the step that the network was trained with, such as dt=1e-4 (--dt 1e-4)."
            )
        _NirAssembly(self._graph, self._layers, circuit).add_all()
        _delay_loops(circuit)
        return circuit


def _copied_fields(node: NirNode) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key in filter(node.has, KEPT_FIELDS):
        values = node.numbers(key)
        is_uniform = values.size > 0 and (values == values.flat[0]).all()
        fields[key] = np.array(values.flat[0] if is_uniform else values)
    extra = node.entry("metadata").entry(METADATA_KEY)
    for key in filter(extra.has, EXTRA_PARAMETERS):
        fields[key] = extra.text(key) or np.array(extra.numbers(key))
    return fields


def _weights_of(node: NirNode, layer: NirLayer) -> Weights | None:
    projection = layer.projection
    if projection is None:
        return None
    kernel = np.ones(1) if layer.weight is None else layer.weight
    shares: tuple[np.ndarray, ...] = ()
    if node.kind == "AvgPool2d":
        sides = zip(projection.axes, node.integers("kernel_size", 2), strict=True)
        shares = tuple(np.full(axis.links.shape[1], 1 / side) for axis, side in sides)
    return Weights(kernel.reshape(projection.mask.shape), projection.groups, projection.axes, shares)


class _NirAssembly:
    """Adds the stages of all nodes to a circuit that has its populations."""

    def __init__(self, graph: FlatGraph, layers: dict[str, _KeptLayer], circuit: ValuedCircuit) -> None:
        self._graph = graph
        self._layers = layers
        self._circuit = circuit
        self._dt = circuit.dt or 1.0
        self._outputs = {name: circuit.units_of(name) for name in circuit.nodes}

    def add_all(self) -> None:
        graph, circuit = self._graph, self._circuit
        connectors = self._layers.keys() - circuit.nodes.keys()
        before = {name: graph.before[name] for name in self._layers if name in connectors}
        for name in graphlib.TopologicalSorter(before).static_order():
            if name in connectors and graph.after[name]:
                self._outputs[name] = self._computed(name)
        for name, population in circuit.nodes.items():
            if name not in circuit.input_names:
                valued = circuit.valued[name] = ValuedPopulation(self._computed(name))
                if is_sender(graph, name):
                    threshold = self._threshold_after(name)
                    valued.neuron = neuron_of(graph.nodes[name], threshold, population.shape, self._dt)

    def _computed(self, name: str) -> np.ndarray:
        """The flat units that a node makes of all that reaches it. For neurons, that is their input."""
        node, layer, circuit = self._graph.nodes[name], self._layers[name], self._circuit
        signals = [self._outputs[each] for each in self._graph.before[name] if each in self._layers]
        table = np.stack(signals or [np.zeros(math.prod(layer.input_shape), np.int32)], axis=1)
        if layer.passes is not None:
            table = table * np.broadcast_to(layer.passes, layer.input_shape).reshape(-1, 1)
        if node.kind == "Scale":
            return circuit.weighted_sums(table, per_element(node, "scale", layer.input_shape)[:, None])
        if node.kind == "Delay":
            return circuit.weighted_sums(table, delays=delay_steps(node, layer.input_shape, self._dt))
        ids = circuit.weighted_sums(table)
        if layer.weights is not None:
            ids = circuit.weighted_layer(ids.reshape(-1, layer.weights.inputs), layer.weights).ravel()
        if node.has("bias") and node.kind in CONVOLUTIONS | DENSE:
            ids = circuit.weighted_sums(ids[:, None], constants=_bias(node, layer.output_shape))
        return ids

    def _threshold_after(self, name: str) -> NirNode | None:
        """The `Threshold` node that is a part of the neurons `name`, if there is one."""
        graph = self._graph
        readers = [graph.nodes[each] for each in graph.after[name] if graph.nodes[each].kind != "Output"]
        if not any(each.kind == "Threshold" and not is_sender(graph, each.name) for each in readers):
            return None
        if len(readers) > 1:
            raise refusal(
                name,
                "a threshold and another node both read its voltage, and a neuron sends only one signal. "
                "Give each of them an integrator of its own.",
            )
        return readers[0]


def _bias(node: NirNode, shape: Shape) -> np.ndarray:
    """A node's bias for each of its outputs. That of a convolution is given by channel."""
    bias = node.finite("bias")
    by_channel = bias.reshape(-1, *[1] * SPATIAL_AXES[node.kind]) if node.kind in CONVOLUTIONS else bias
    if bias.size == math.prod(shape):
        return bias.ravel()
    try:
        return np.broadcast_to(by_channel, shape).ravel()
    except ValueError:
        raise InputError(
            f"The bias of {node} has the shape {bias.shape}, and its output {shape}. Export it again."
        ) from None


def _delay_loops(circuit: ValuedCircuit) -> None:
    """Where a loop has no delay, give one step to the synapses that lead back to an earlier population."""
    names = list(circuit.nodes)
    numbers = {name: number for number, name in enumerate(names)}
    undelayed = [
        (numbers[source], numbers[target])
        for target in circuit.valued
        for source, delays in circuit.delays_into(target).items()
        if delays.least == 0
    ]
    loop_of = {layer: loop for loop in loops_in_order(len(names), undelayed) for layer in loop}
    for source, target in undelayed:
        if source >= target and loop_of[source] is loop_of[target]:
            circuit.valued[names[target]].late_sources.add(names[source])
