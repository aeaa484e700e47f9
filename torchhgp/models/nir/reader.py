"""From a NIR graph to a hypergraph."""

import contextlib
import graphlib
import math
import os
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from torchhgp.errors import Error, InputError, UnsupportedModelError
from torchhgp.graph.formats.atomic import as_path
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.models.building import build_graph, check_choices
from torchhgp.models.circuit import Circuit, Pool
from torchhgp.models.nir.declarations import first_disagreement
from torchhgp.models.nir.layers import (
    INTEGRATORS,
    NEURONS,
    POOLING,
    WEIGHTED,
    Layer,
    mismatch,
    with_zeros_kept,
)
from torchhgp.models.nir.nodes import FlatGraph, flatten
from torchhgp.models.nir.shapes import infer_layers
from torchhgp.runtime.memory import refusing_overflow
from torchhgp.runtime.threads import torch_within_room


def from_nir(
    graph_or_path: Any,
    *,
    rates: Any = None,
    external_inputs: bool = False,
    pooling: str = "fold",
    zeros: str = "cut",
) -> Hypergraph:
    """The hypergraph of a `nir.NIRGraph` or a `.nir` file: a node for each neuron, an edge for each axon.

    `rates` is one number, or a dict from population name to a number or a tensor; the rest are 1.
    With `external_inputs` the inputs arrive from off the chip: they have size 0, and their edges no source.
    With `pooling="neurons"` a pooling layer that weights follow is a population. With `zeros="keep"` a
    zero weight is a synapse too.
    """
    check_choices(pooling=pooling, zeros=zeros)
    with refusing_overflow("The NIR graph"), torch_within_room():
        return build_graph(_read(graph_or_path, zeros), pooling, rates, external_inputs)


def _read(source: Any, zeros: str) -> Circuit:
    if isinstance(source, str | bytes | os.PathLike):
        from torchhgp.models.nir.file import open_graph

        path = as_path(os.fsdecode(source))
        title, opened = str(path), open_graph(path)
    elif hasattr(source, "input_type") or isinstance(source, dict):
        title, opened = "The NIR graph", contextlib.nullcontext(source)  # type: ignore[assignment]
    else:
        raise InputError(
            f"from_nir takes a nir.NIRGraph or the path of a .nir file, but got a {type(source).__name__}. "
            "For an nn.Module, use from_module."
        )
    try:
        with opened as root:
            graph = flatten(root)
            layers = infer_layers(graph)
            if zeros == "keep":
                layers = {name: with_zeros_kept(layer) for name, layer in layers.items()}
            for doubt in _doubts(graph, layers):
                warnings.warn(f"{title}: {doubt}", stacklevel=3)
            return _build(graph, layers)
    except Error as error:
        raise type(error)(f"{title}: {error}") from None


def _doubts(graph: FlatGraph, layers: dict[str, Layer]) -> Iterator[str]:
    if disagreement := first_disagreement(graph, layers):
        yield f"{disagreement} It is read with what reaches it: if you have the model, use from_module."
    for name, layer in layers.items():
        mask = layer.kept if layer.projection is None else layer.projection.mask
        if mask is not None and not mask.any():
            yield (
                f"{graph.nodes[name]} multiplies all of its input by zero, so no synapse passes it. If it is "
                'yet to be trained, or the chip stores zeros, use zeros="keep" (--zeros keep).'
            )


def _build(graph: FlatGraph, layers: dict[str, Layer]) -> Circuit:
    circuit = Circuit()
    sources = {name for name in layers if graph.nodes[name].kind == "Input" or _is_population(graph, name)}
    between = _in_flow_order(graph, [name for name in layers if name not in sources])
    readouts = _readouts(graph, sources, between)
    populations = {
        name: circuit.add_population(name, layers[name].gives, graph.nodes[name].kind == "Input")
        for name in _in_signal_order(graph, sources | readouts)
    }
    units = {name: populations[name].ids for name in sources}

    def arriving(name: str) -> np.ndarray:
        size = math.prod(layers[name].takes)
        signals = [units[earlier] for earlier in graph.before[name] if earlier in layers]
        for signal in signals:
            if signal.size != size:
                raise mismatch(graph.nodes[name], f"takes the shape {layers[name].takes}", signal.shape)
        columns = [signal.ravel() for signal in signals] or [np.zeros(size, np.int32)]
        return circuit.add_up(np.stack(columns, axis=1)).reshape(layers[name].takes)

    for name in between:
        if graph.after[name] or name in readouts:
            weights = name if graph.nodes[name].kind in WEIGHTED else None
            units[name] = _apply(circuit, layers[name], arriving(name), weights)
            if graph.nodes[name].kind in POOLING:
                circuit.pools.append(Pool(name, layers[name].gives, [units[name].ravel()]))
    for name, population in populations.items():
        population.drive(units[name] if name in readouts else _apply(circuit, layers[name], arriving(name)))
    return circuit


def _apply(circuit: Circuit, layer: Layer, ids: np.ndarray, weights: str | None = None) -> np.ndarray:
    if layer.kept is not None:
        ids = ids * layer.kept
    if layer.projection is not None:
        rows = ids.reshape(-1, layer.projection.inputs)
        ids = circuit.project(rows, layer.projection, (layer.projection.outputs,), weights)
    return ids.reshape(layer.gives)


def _is_population(graph: FlatGraph, name: str) -> bool:
    """A threshold straight after an integrator is that neuron's own."""
    kind, before = graph.nodes[name].kind, graph.before[name]
    if kind == "Threshold" and len(before) == 1:
        return graph.nodes[before[0]].kind not in INTEGRATORS
    return kind in NEURONS


def _in_flow_order(graph: FlatGraph, names: list[str]) -> list[str]:
    among = set(names)
    sorter = graphlib.TopologicalSorter(
        {name: [n for n in graph.before[name] if n in among] for name in names}
    )
    try:
        return list(sorter.static_order())
    except graphlib.CycleError as error:
        raise UnsupportedModelError(
            f"the loop {' → '.join(error.args[1])} has no neuron in it, so its synapses are not defined. "
            "Put a neuron node in the loop."
        ) from None


def _readouts(graph: FlatGraph, sources: set[str], between: list[str]) -> set[str]:
    """The ends of paths whose last weights feed no neuron: those synapses still need nodes to land on."""
    feeds_neurons, fed, pending = set(sources), set(sources), set[str]()
    for name in reversed(between):
        if feeds_neurons.intersection(graph.after[name]):
            feeds_neurons.add(name)
    for name in between:
        if fed.intersection(graph.before[name]):
            fed.add(name)
            is_last = graph.nodes[name].kind in WEIGHTED and name not in feeds_neurons
            if is_last or pending.intersection(graph.before[name]):
                pending.add(name)
    return {name for name in pending if not graph.after[name]}


def _in_signal_order(graph: FlatGraph, populations: set[str]) -> list[str]:
    """By the most populations that a signal passes on its way there, loops aside, and then by name."""
    finished: list[str] = []
    inputs = [name for name, node in graph.nodes.items() if node.kind == "Input"]
    stack, seen = [("", iter(sorted(inputs, key=_natural)))], set()
    while stack:
        following = next((name for name in stack[-1][1] if name not in seen), None)
        if following is None:
            finished.append(stack.pop()[0])
        else:
            seen.add(following)
            stack.append((following, iter(sorted(graph.after[following], key=_natural))))
    depths: dict[str, int] = {}
    for name in reversed(finished[:-1]):  # only an edge that closes a loop comes from a node not yet met
        depths[name] = max((depths.get(n, 0) for n in graph.before[name]), default=0) + (name in populations)
    return sorted(populations, key=lambda name: (depths.get(name, math.inf), _natural(name)))


def _natural(name: str) -> tuple[str, str]:
    """Sorts `layer2` before `layer10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
