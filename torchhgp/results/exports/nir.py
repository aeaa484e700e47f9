"""The user's own NIR graph, with each neuron's core in the metadata of its node."""

import copy
import io
import os
import re
from typing import Any

import nir
import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats.atomic import PathLike, as_path, atomic_write
from torchhgp.results.outcome import Outcome

_NEURON_PARAMETERS = ("r", "tau", "tau_mem", "v_threshold")  # only a node of neurons has any of them
_RELAY_SUFFIX = re.compile(r"/partial(#\d+)?$")  # a population of relays is named after the one that it feeds
_CORE_KEYS = ("core", "partial_core")
_REMEDY = "Give to_nir the NIR graph that was partitioned."


def with_cores(outcome: Outcome, network: Any) -> Any:
    """A copy of the NIR graph `network`, or of that in its file, with the cores of each population.

    The cores of pooling neurons go on their pooling node, and those of a layer's relays on the layer's node.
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
    for name in outcome.populations:
        owner = name
        while owner not in nodes and _RELAY_SUFFIX.search(owner):
            owner = _RELAY_SUFFIX.sub("", owner)
        if owner not in nodes:
            raise InputError(
                f"The mapping has the layer {name!r}, and the NIR graph has no such node. {_REMEDY}"
            )
        cores = np.atleast_1d(outcome.layer_cores(name))
        metadata = nodes[owner].metadata
        if owner == name:
            metadata["core"] = cores
        else:
            metadata["partial_core"] = np.append(metadata.get("partial_core", cores[:0]), cores)
    for name, node in nodes.items():
        _require_mapped(name, node)
    return copied


def read_network(path: PathLike) -> Any:
    """`nir.read`, with an `InputError` for any failure."""
    try:
        return nir.read(as_path(path), type_check=False)
    except InputError:
        raise
    except Exception as error:  # nir checks a file with assertions, and lets every error of h5py through
        raise InputError(
            f"The nir package cannot read {path} ({error!r}), so it cannot be written with its cores. "
            "Check the path, or export the network again."
        ) from None


def write_network(path: PathLike, network: Any) -> None:
    """`nir.write`, whole or not at all."""
    contents = io.BytesIO()
    nir.write(contents, network)
    with atomic_write(path) as file:
        file.write(contents.getbuffer())


def _copied(graph: Any, prefix: str, nodes: dict[str, Any]) -> Any:
    """A deep copy of `graph`, whose nodes are also entered in `nodes` by their full names.

    Each node is copied by itself, so one that the graph holds twice becomes two, with cores of their own.
    """
    copied = copy.deepcopy(graph, memo={id(graph.nodes): {}})  # The memo leaves the copy with no nodes.
    for key, node in graph.nodes.items():
        name = f"{prefix}{key}"
        own = _copied(node, f"{name}.", nodes) if isinstance(node, nir.NIRGraph) else copy.deepcopy(node)
        # The cores of an earlier mapping would be wrong.
        own.metadata = {each: value for each, value in (own.metadata or {}).items() if each not in _CORE_KEYS}
        copied.nodes[key] = nodes[name] = own
    return copied


def _require_mapped(name: str, node: Any) -> None:
    """Refuse a node of neurons that got no cores, or cores for another number of neurons."""
    parameters = (getattr(node, key, None) for key in _NEURON_PARAMETERS)
    sizes = [np.size(parameter) for parameter in parameters if parameter is not None]
    if not sizes:
        return
    if "core" not in node.metadata:
        raise InputError(
            f"The NIR graph has the neurons {name!r}, and the mapping has no such layer. {_REMEDY}"
        )
    # Parameters may be shared along an axis, so they need only divide the neurons.
    count = node.metadata["core"].size
    if count % max(*sizes, 1):
        raise InputError(
            f"The layer {name!r} has {count:,} neurons in the mapping, and {max(sizes):,} in the NIR "
            f"graph. {_REMEDY}"
        )
