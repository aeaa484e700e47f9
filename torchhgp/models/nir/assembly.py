"""Assemble the circuit of a NIR graph whose layers are known.

Inputs and neurons are the *senders*. Each becomes a population. The *connectors* are all other nodes, which
become the synapses between populations. A *readout* is a connector that also becomes a population, because
it ends a path whose last weights would otherwise have no neurons to land on.
"""

import graphlib
import math
import re
from collections.abc import Set

import numpy as np

from torchhgp.errors import UnsupportedModelError
from torchhgp.models.circuit import Circuit, Pool
from torchhgp.models.nir.delays import node_delays
from torchhgp.models.nir.layers import INTEGRATORS, NEURONS, POOLING, WEIGHTED, NirLayer, shape_error
from torchhgp.models.nir.nodes import FlatGraph
from torchhgp.models.projections import Projection


def assemble_circuit(
    graph: FlatGraph, layers: dict[str, NirLayer], linear: Set[str] = frozenset(), dt: float | None = None
) -> Circuit:
    """The nodes in `linear` are senders too, whose neurons pass on what the node computes."""
    circuit = Circuit()
    delays = node_delays(graph, dt)
    senders = {name for name in layers if name in linear or is_sender(graph, name)}
    connectors = _in_topological_order(graph, [name for name in layers if name not in senders])
    readouts = _find_readouts(graph, senders, connectors)
    populations = {
        name: circuit.add_population(name, layers[name].output_shape, graph.nodes[name].kind == "Input")
        for name in _in_signal_order(graph, senders | readouts)
    }
    outputs = {name: populations[name].ids for name in senders}

    def apply_to_inputs(name: str) -> np.ndarray:
        """The units that a node's layer makes of the sum of all that reaches the node."""
        node, layer = graph.nodes[name], layers[name]
        size = math.prod(layer.input_shape)
        signals = [outputs[earlier] for earlier in graph.before[name] if earlier in layers]
        for signal in signals:
            if signal.size != size:
                raise shape_error(node, f"takes the shape {layer.input_shape}", signal.shape)
        columns = [signal.ravel() for signal in signals] or [np.zeros(size, np.int32)]
        ids = circuit.add_up(np.stack(columns, axis=1)).reshape(layer.input_shape)
        if layer.passes is not None:
            ids = np.where(layer.passes, ids, 0)
        if layer.projection is not None:
            rows = ids.reshape(-1, layer.projection.inputs)
            weights = name if node.kind in WEIGHTED else None
            ids = circuit.project(rows, layer.projection, (layer.projection.outputs,), weights)
        if name in delays:
            ids = circuit.project(ids.reshape(-1, 1), Projection.pooling([]), (), delays=delays[name])
        return ids.reshape(layer.output_shape)

    for name in connectors:
        if graph.after[name] or name in readouts:
            outputs[name] = apply_to_inputs(name)
            if graph.nodes[name].kind in POOLING:
                circuit.pools.append(Pool(name, layers[name].output_shape, [outputs[name].ravel()]))
    for name, population in populations.items():
        population.drive(outputs[name] if name in readouts else apply_to_inputs(name))
    return circuit


def sorted_connectors(graph: FlatGraph, layers: dict[str, NirLayer]) -> list[str]:
    """The nodes that are no inputs or neurons, each after those that feed it."""
    return _in_topological_order(graph, [name for name in layers if not is_sender(graph, name)])


def is_sender(graph: FlatGraph, name: str) -> bool:
    kind, before = graph.nodes[name].kind, graph.before[name]
    if kind == "Threshold" and len(before) == 1:
        # A threshold straight after an integrator is a part of that neuron.
        return graph.nodes[before[0]].kind not in INTEGRATORS
    return kind == "Input" or kind in NEURONS


def _in_topological_order(graph: FlatGraph, connectors: list[str]) -> list[str]:
    included = set(connectors)
    before = {name: [each for each in graph.before[name] if each in included] for name in connectors}
    try:
        return list(graphlib.TopologicalSorter(before).static_order())
    except graphlib.CycleError as error:
        raise UnsupportedModelError(
            f"the loop {' → '.join(error.args[1])} has no neuron in it, so its synapses are not defined. "
            "Put a neuron node in the loop."
        ) from None


def _find_readouts(graph: FlatGraph, senders: set[str], connectors: list[str]) -> set[str]:
    """The dead ends behind weights that a sender feeds, but that feed no sender. `connectors` is sorted."""
    leads_to_sender = set(senders)
    for name in reversed(connectors):
        if leads_to_sender.intersection(graph.after[name]):
            leads_to_sender.add(name)
    has_signal = set(senders)
    behind_last_weights: set[str] = set()
    for name in connectors:
        if has_signal.intersection(graph.before[name]):
            has_signal.add(name)
            has_last_weights = graph.nodes[name].kind in WEIGHTED and name not in leads_to_sender
            if has_last_weights or behind_last_weights.intersection(graph.before[name]):
                behind_last_weights.add(name)
    return {name for name in behind_last_weights if not graph.after[name]}


def _in_signal_order(graph: FlatGraph, populations: set[str]) -> list[str]:
    """Sort populations by depth, and then by name. Those that no input reaches come last.

    The depth is the most populations on a path from an input, without the edges that close loops.
    """
    depths: dict[str, int] = {}
    for name in _reverse_postorder(graph):
        depths[name] = max((depths.get(earlier, 0) for earlier in graph.before[name]), default=0)
        if name in populations:
            depths[name] += 1
    return sorted(populations, key=lambda name: (depths.get(name, math.inf), _natural_key(name)))


def _reverse_postorder(graph: FlatGraph) -> list[str]:
    """The nodes that inputs reach, in an order in which only an edge that closes a loop leads backward."""
    inputs = [name for name, node in graph.nodes.items() if node.kind == "Input"]
    # The depth-first search starts from a nameless root, which leads to all inputs and finishes last.
    stack = [("", iter(sorted(inputs, key=_natural_key)))]
    seen = set()
    finished = []
    while stack:
        name, successors = stack[-1]
        unseen = next((each for each in successors if each not in seen), None)
        if unseen is None:
            stack.pop()
            finished.append(name)
        else:
            seen.add(unseen)
            stack.append((unseen, iter(sorted(graph.after[unseen], key=_natural_key))))
    return list(reversed(finished[:-1]))


def _natural_key(name: str) -> tuple[str, str]:
    """A key that sorts `layer2` before `layer10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
