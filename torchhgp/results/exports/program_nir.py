"""Export a program as a NIR graph, with a node under each population's name and its cores in the metadata."""

import inspect
import math
import warnings
from collections.abc import Iterator
from typing import Any

import nir
import numpy as np

from torchhgp.errors import InputError, UnsupportedModelError
from torchhgp.models.nir.dynamics import DT_KEY, METADATA_KEY
from torchhgp.models.values.circuit import ValuedCircuit
from torchhgp.models.values.neuron import Neuron
from torchhgp.program.cores import CoreMaker
from torchhgp.program.needs import Needs
from torchhgp.results.exports.nir import keep_unsaved_cores
from torchhgp.results.exports.nir_branches import Branch, Shape, branches_of_populations, with_sum_pooling
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.formatting import free_name

USUAL_DT = 1e-4  # the step that snnTorch's importer assumes
LEAST_RATE = 1e-9  # of decay a step, where there is none. A float32 rounds what it leaves to 1


def nir_program(outcome: Outcome, maker: CoreMaker, needs: Needs) -> Any:
    circuit = maker.circuit
    for name in set(needs.maxima).intersection(needs.graded):
        raise UnsupportedModelError(
            f"{name!r} takes the maximum of other values than 0 and 1, and NIR has no node for that. "
            "Train with average pooling, or with neurons that fire once a step."
        )
    has_only_sums = all(
        _is_integrator(each.neuron) or _passes_on(each.neuron) for each in circuit.valued.values()
    )
    dt = circuit.dt or (1.0 if has_only_sums else USUAL_DT)
    shapes, branches = branches_of_populations(
        circuit, {name: maker.bias(name)[:, -1] for name in circuit.valued}
    )
    if has_only_sums:
        branches = {name: list(map(with_sum_pooling, own)) for name, own in branches.items()}
    writer = _GraphWriter(circuit, shapes, dt)
    for name in circuit.nodes:
        writer.add_population(name, branches)
    writer.note_cores(outcome, maker)

    found = [
        f"{name!r} {what}"
        for name, valued in circuit.valued.items()
        for what in _differences(valued.neuron, maker.bias(name))
    ]
    if found:
        warnings.warn(
            f"NIR cannot express all of the model, so other tools give other spikes: {'; '.join(found)}.",
            stacklevel=3,
        )
    graph = nir.NIRGraph(writer.nodes, writer.edges)
    graph.metadata = {DT_KEY: dt}
    keep_unsaved_cores(graph)
    return graph


class _GraphWriter:
    def __init__(self, circuit: ValuedCircuit, shapes: dict[str, Shape], dt: float) -> None:
        self.nodes: dict[str, Any] = {}
        self.edges: list[tuple[str, str]] = []
        self._circuit = circuit
        self._shapes = shapes
        self._dt = dt
        # A file takes a slash in a name for a path.
        self._keys = {name: name for name in circuit.nodes if "/" not in name}
        for name in circuit.nodes:
            self._keys.setdefault(name, free_name(name.replace("/", "_"), self._keys.values()))

    def add_population(self, name: str, branches: dict[str, list[Branch]]) -> None:
        """Add a population's node, the nodes that feed it, and an output if it feeds no other."""
        key, shape = self._keys[name], self._shapes[name]
        if name in self._circuit.input_names:
            self.nodes[key] = nir.Input(np.array(shape))
            return
        readers = {target for target, own in branches.items() if any(each.source == name for each in own)}
        neuron = self._circuit.valued[name].neuron
        own = branches[name]
        # Without a delay, a population's synapses onto itself are read as taking one step.
        is_step_implied = min((each.delay for each in own if each.source == name), default=0) == 1
        for branch in own:
            self._add_branch(branch, key, branch.delay - (is_step_implied and branch.source == name))
        if _passes_on(neuron) and not readers:
            self.nodes[key] = nir.Output(np.array(shape))
            return
        self.nodes[key] = _neuron_node(neuron, shape, self._dt)
        if readers <= {name}:
            self.edges.append((key, self._add("output", nir.Output(np.array(shape)))))

    def note_cores(self, outcome: Outcome, maker: CoreMaker) -> None:
        """Put each population's cores, and those of its relays, into the metadata of its node."""
        cores = outcome.cores[outcome.parts]
        first_relay = self._circuit.num_nodes
        served = maker.timing.served[first_relay:]
        for name, (start, stop, _) in self._circuit.nodes.items():
            node = self.nodes[self._keys[name]]
            node.metadata = {
                **getattr(node, "metadata", {}),
                "core": cores[start:stop].reshape(self._shapes[name]),
            }
            is_own = (served >= start) & (served < stop)
            if is_own.any():
                node.metadata["partial_core"] = cores[first_relay:][is_own]

    def _add_branch(self, branch: Branch, target: str, delay: int) -> None:
        late = [nir.Delay(np.full(self._shapes[branch.source], delay * self._dt))] if delay else []
        latest, shape = self._keys[branch.source], self._shapes[branch.source]
        nodes = [*late, *branch.nodes] or [nir.Scale(np.ones(shape, np.float32))]
        if latest == target and len(nodes) == len(shape) == 1:
            # snnTorch's importer fails on a loop of just two nodes, so a third is added that changes nothing.
            nodes.insert(0, nir.Flatten({"input": np.array(shape)}, start_dim=-1))
        for node in nodes:
            added = self._add(f"{target}_{type(node).__name__.lower()}", node)
            self.edges.append((latest, added))
            latest = added
        self.edges.append((latest, target))

    def _add(self, wanted: str, node: Any) -> str:
        key, number = wanted, 1
        while key in self.nodes or key in self._keys.values():
            number += 1
            key = f"{wanted}{number}"
        self.nodes[key] = node
        return key


def _passes_on(neuron: Neuron) -> bool:
    has_state = np.any(neuron.voltage_decay) or np.any(neuron.current_decay) or np.any(neuron.drift)
    return neuron.is_graded and not has_state


def _is_integrator(neuron: Neuron) -> bool:
    """Whether the neurons are written as NIR's `I` or `IF`.

    The importers of snnTorch and Sinabs both run `IF` with a reset by subtraction. So neurons that are reset
    to a value become a `LIF` that leaks too slowly to show, which every reader runs as NIR defines it.
    """
    leaks = np.any(neuron.voltage_decay != 1) or np.any(neuron.current_decay) or np.any(neuron.drift)
    return not leaks and (neuron.is_graded or neuron.reset != "value")


def _neuron_node(neuron: Neuron, shape: Shape, dt: float) -> Any:
    """The node of a population. Its gain is 1, since the weights in front of it hold the neurons' own."""

    def full(value: Any) -> np.ndarray:
        return np.broadcast_to(np.asarray(value, np.float64), math.prod(shape)).reshape(shape).copy()

    if np.any(neuron.takes_maximum):
        return nir.Threshold(full(0.5))  # The maximum of plain spikes is 1 just if their sum is above a half.
    if _passes_on(neuron):
        return nir.Scale(full(1.0))
    if _is_integrator(neuron):
        kind, fields = "I", {"r": full(1 / dt)}
    else:
        tau = dt / np.maximum(1 - full(neuron.voltage_decay), LEAST_RATE)
        kind, fields = "LI", {"tau": tau, "r": tau / dt, "v_leak": full(neuron.drift) * tau / dt}
        if np.any(neuron.current_decay):
            tau_syn = dt / np.maximum(1 - full(neuron.current_decay), LEAST_RATE)
            kind = "CubaLI"
            fields |= {"tau_mem": fields.pop("tau"), "tau_syn": tau_syn, "w_in": tau_syn / dt}
    if not neuron.is_graded:
        kind += "F"
        threshold = np.asarray(neuron.threshold, np.float32)
        # NIR's neurons fire only above their threshold, and above the next lower number is the same as at it.
        fields["v_threshold"] = full(
            np.where(neuron.fires_at_threshold, np.nextafter(threshold, -np.inf), threshold)
        )
        if neuron.reset == "value" and np.any(neuron.reset_value):
            fields["v_reset"] = full(neuron.reset_value)
    if not hasattr(nir, kind) or not fields.keys() <= inspect.signature(getattr(nir, kind)).parameters.keys():
        raise InputError(f"nir {nir.version} has no {kind} node with {', '.join(fields)}. Upgrade nir.")
    node = getattr(nir, kind)(**fields)
    extras = {name: value if isinstance(value, str) else full(value) for name, value in _extras(neuron)}
    node.metadata = {METADATA_KEY: extras} if extras else {}
    return node


def _extras(neuron: Neuron) -> Iterator[tuple[str, Any]]:
    """The parameters that NIR has no field for, where they are not what NIR assumes."""
    if not neuron.is_graded:
        if neuron.reset != "value":
            yield "reset", neuron.reset
            yield "reset_value", neuron.reset_value
        if neuron.reset_timing != "now" and neuron.reset != "none":
            yield "reset_timing", neuron.reset_timing
        if np.any(neuron.most_spikes > 1):
            yield "most_spikes", neuron.most_spikes
            if np.all(neuron.fires_at_threshold):  # Its multiples need the threshold itself.
                yield "fires_at_threshold", True
        if np.any(neuron.height != 1):
            yield "height", neuron.height
    if np.isfinite(neuron.floor).any():
        yield "floor", neuron.floor
    rest = neuron.drift / np.maximum(1 - np.asarray(neuron.voltage_decay, np.float64), LEAST_RATE)
    if not np.allclose(neuron.initial_voltage, rest, rtol=1e-4):
        yield "initial_voltage", neuron.initial_voltage


def _differences(neuron: Neuron, bias: np.ndarray) -> Iterator[str]:
    """What a reader that follows NIR does otherwise. Each continues a sentence about the population."""
    phrases = {
        "reset": "never resets" if neuron.reset == "none" else "resets by subtraction",
        "reset_timing": "resets in the step after a spike too",
        "most_spikes": "may fire several times a step",
        "height": "has spikes of another height than 1",
        "floor": "has a floor under its voltage",
        "initial_voltage": "starts at another voltage than it leaks to",
    }
    yield from (phrases[name] for name, _ in _extras(neuron) if name in phrases)
    if bias.shape[1] > 1:
        yield "has a bias that starts late, and there from the first step"
