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

_PER_NEURON = ("r", "tau", "tau_mem", "v_threshold")  # only a node of neurons has any of them
_RELAYS = re.compile(r"/partial(#\d+)?$")
_OUR_KEYS = ("core", "partial_core")
_REMEDY = "Give to_nir the NIR graph that was partitioned."


def with_cores(outcome: Outcome, network: Any) -> Any:
    """Pooling neurons go on their pooling node, and a layer's relays under `partial_core` on its node."""
    if not outcome.populations:
        raise InputError(
            "The graph has no layers, so its nodes belong to no NIR node. Partition a NIR graph, or use save."
        )
    network = read_network(network) if isinstance(network, str | os.PathLike) else network
    if not isinstance(network, nir.NIRGraph):
        raise InputError(f"Expected a nir.NIRGraph or its path, not a {type(network).__name__}. {_REMEDY}")
    nodes: dict[str, Any] = {}
    copied = _copied(network, "", nodes)
    for name in outcome.populations:
        owner, cores = name, np.atleast_1d(outcome.layer_cores(name))
        while owner not in nodes and _RELAYS.search(owner):
            owner = _RELAYS.sub("", owner)
        if owner not in nodes:
            raise InputError(
                f"The mapping has the layer {name!r}, and the NIR graph has no such node. {_REMEDY}"
            )
        metadata = nodes[owner].metadata
        if owner == name:
            metadata["core"] = cores
        else:
            metadata["partial_core"] = np.append(metadata.get("partial_core", cores[:0]), cores)
    for name, node in nodes.items():
        _require_mapped(name, node)
    return copied


def read_network(path: PathLike) -> Any:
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
    """Also lists the copy's `nodes` by full name. A node that the graph holds twice becomes two."""
    copied = copy.deepcopy(graph, {id(graph.nodes): {}})
    for key, node in graph.nodes.items():
        name = f"{prefix}{key}"
        own = _copied(node, f"{name}.", nodes) if isinstance(node, nir.NIRGraph) else copy.deepcopy(node)
        # The cores of an earlier mapping would be wrong.
        own.metadata = {each: value for each, value in (own.metadata or {}).items() if each not in _OUR_KEYS}
        copied.nodes[key] = nodes[name] = own
    return copied


def _require_mapped(name: str, node: Any) -> None:
    sizes = [np.size(getattr(node, key)) for key in _PER_NEURON if getattr(node, key, None) is not None]
    if not sizes:
        return
    if "core" not in node.metadata:
        raise InputError(
            f"The NIR graph has the neurons {name!r}, and the mapping has no such layer. {_REMEDY}"
        )
    # Parameters may be shared along an axis, so they need only divide the neurons.
    if (count := node.metadata["core"].size) % max(*sizes, 1):
        raise InputError(
            f"The layer {name!r} has {count:,} neurons in the mapping, and {max(sizes):,} in the NIR "
            f"graph. {_REMEDY}"
        )
