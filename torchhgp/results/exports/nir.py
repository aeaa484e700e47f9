"""The user's own NIR graph, with each neuron's core in the metadata of its node."""

import copy
import dataclasses
import itertools
import math
import os
import re
import warnings
from typing import Any

import nir
import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.graph.storage.bundling import destination_counts
from torchhgp.models import from_nir
from torchhgp.results.exports.nir_files import read_network
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.formatting import shape_text

_RELAY_SUFFIX = re.compile(r"/partial(#\d+)?$")  # a population of relays is named after the one that it feeds
_SUM_SUFFIX = "/input"  # linear neurons that hold a sum are named after the weights that take it
_NODE_CORES = "node_cores"  # A graph's metadata has this key for its nodes that `nir` saves with none.
_CORE_KEYS = ("core", "partial_core", "input_core", _NODE_CORES)
_REMEDY = "Give to_nir the NIR graph that was partitioned."


def with_cores(outcome: Outcome, network: Any) -> Any:
    """A copy of the NIR graph `network`, or of that in its file, with the cores of each population.

    The cores of pooling neurons go on their pooling node, and those of a layer's relays on the layer's node.
    Those of linear neurons go on the node that gives their values or, for a sum, on the one that takes it.
    """
    if not outcome.populations:
        raise InputError(
            "The graph has no layers, so its nodes belong to no NIR node. Partition a NIR graph, or use save."
        )
    if isinstance(network, str | os.PathLike):
        network = read_network(network)
    if not isinstance(network, nir.NIRGraph):
        raise InputError(f"Expected a nir.NIRGraph or its path, not a {type(network).__name__}. {_REMEDY}")
    nodes: dict[str, Any] = {}
    copied = _copied(network, "", nodes)
    layers = {name: _layer_of(name, nodes) for name in outcome.populations}
    _require_same_network(outcome, network, list(dict.fromkeys(layers.values())))
    for name, layer in layers.items():
        cores = np.atleast_1d(outcome.layer_cores(name))
        metadata = nodes[layer if layer in nodes else layer.removesuffix(_SUM_SUFFIX)].metadata
        if layer == name:
            metadata["core" if layer in nodes else "input_core"] = cores
        else:
            metadata["partial_core"] = np.append(metadata.get("partial_core", cores[:0]), cores)
    keep_unsaved_cores(copied)
    return copied


def _copied(graph: Any, prefix: str, nodes: dict[str, Any]) -> Any:
    """A deep copy of `graph`, whose nodes are also entered in `nodes` by their full names.

    Each node is copied by itself, so one that the graph holds twice becomes two, with cores of their own.
    """
    copied = copy.deepcopy(graph, memo={id(graph.nodes): {}})  # The memo leaves the copy with no nodes.
    _drop_cores(copied)
    for key, node in graph.nodes.items():
        name = f"{prefix}{key}"
        own = _copied(node, f"{name}.", nodes) if isinstance(node, nir.NIRGraph) else copy.deepcopy(node)
        _drop_cores(own)
        copied.nodes[key] = nodes[name] = own
    return copied


def _drop_cores(node: Any) -> None:
    """Give the node metadata without the cores of any earlier mapping."""
    metadata = getattr(node, "metadata", None) or {}
    node.metadata = {key: value for key, value in metadata.items() if key not in _CORE_KEYS}


def _layer_of(population: str, nodes: dict[str, Any]) -> str:
    """The layer that a population belongs to: itself or, for relays, the one that they feed."""
    layer = population
    while layer not in nodes and _RELAY_SUFFIX.search(layer):
        layer = _RELAY_SUFFIX.sub("", layer)
    if layer not in nodes and layer.removesuffix(_SUM_SUFFIX) not in nodes:
        raise InputError(
            f"The mapping has the layer {population!r}, and the NIR graph has no such node. {_REMEDY}"
        )
    return layer


def keep_unsaved_cores(graph: Any) -> None:
    """nir 1.0.4 saves no metadata for some nodes, such as `Input`. So their graph holds their cores too."""
    for key, node in graph.nodes.items():
        if isinstance(node, nir.NIRGraph):
            keep_unsaved_cores(node)
        cores = {name: value for name, value in node.metadata.items() if name in _CORE_KEYS}
        if cores and "metadata" not in (field.name for field in dataclasses.fields(node)):
            graph.metadata.setdefault(_NODE_CORES, {})[key] = cores


def _require_same_network(outcome: Outcome, network: Any, mapped_layers: list[str]) -> None:
    """Read `network` as it was read for the mapping, and compare its layers and its count of synapses."""
    graph, choices = _closest_reading(network, set(mapped_layers))
    for name, layer in graph.populations.items():
        if name not in mapped_layers:
            raise InputError(
                f"The NIR graph has the neurons {name!r}, and the mapping has no such layer. {_REMEDY}"
            )
        _require_same_shape(name, outcome.populations[name].shape, layer.shape)
    for name in mapped_layers:
        if name not in graph.populations:
            raise InputError(
                f"The mapping has the layer {name!r}, and that NIR node has no neurons. {_REMEDY}"
            )
    # A relay takes over synapses of its neuron, and adds just one.
    mapped = int(destination_counts(outcome.bundles).sum()) - outcome.details.num_relays
    counts = f"The NIR graph has {graph.num_synapses:,} synapses, and the mapping was made for {mapped:,}."
    if graph.num_synapses > mapped:
        raise InputError(f"{counts} Its cores may not hold them. {_REMEDY}")
    if graph.num_synapses < mapped and _read_quietly(network, zeros="keep", **choices).num_synapses != mapped:
        warnings.warn(f"{counts} Unless it was pruned since, it is another network.", stacklevel=4)


def _closest_reading(network: Any, mapped_layers: set[str]) -> tuple[Hypergraph, dict[str, str]]:
    """The graph whose populations are most like `mapped_layers`, and the keywords that read it so."""
    readings = []
    for linear, pooling in itertools.product(("fold", "neurons"), repeat=2):
        choices = {"linear": linear, "pooling": pooling}
        graph = _read_quietly(network, **choices)
        readings.append((graph, choices))
        if graph.populations.keys() == mapped_layers:
            break
    return min(readings, key=lambda reading: len(mapped_layers.symmetric_difference(reading[0].populations)))


def _read_quietly(network: Any, **choices: Any) -> Hypergraph:
    """`from_nir` without its warnings, which were given when the network was first read."""
    with warnings.catch_warnings(action="ignore"):
        return from_nir(network, **choices)


def _require_same_shape(name: str, mapped: tuple[int, ...], found: tuple[int, ...]) -> None:
    if math.prod(mapped) != math.prod(found):
        raise InputError(
            f"The layer {name!r} has {math.prod(mapped):,} neurons in the mapping, and {math.prod(found):,} "
            f"in the NIR graph. {_REMEDY}"
        )
    # An export of the same model may flatten a layer, or add axes of length 1.
    mapped_axes, found_axes = ([length for length in shape if length != 1] for shape in (mapped, found))
    if mapped_axes != found_axes and min(len(mapped_axes), len(found_axes)) > 1:
        raise InputError(
            f"The layer {name!r} has the shape {shape_text(mapped)} in the mapping, and {shape_text(found)} "
            f"in the NIR graph. {_REMEDY}"
        )
