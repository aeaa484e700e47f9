"""The network that a command names, and the files that hold a value for each of its nodes."""

from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import torchhgp
from torchhgp.errors import InputError

if TYPE_CHECKING:
    from torchhgp import Hypergraph

_TABLE_FLAGS = "pre_column", "post_column", "rate_column", "names", "encoding"
_READING_FLAGS = "format", "external_inputs", "pooling", "zeros", *_TABLE_FLAGS


def given_flags(options: Namespace, *names: str) -> dict[str, Any]:
    """The values of those of these flags that the command has, and that were given."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def input_files(options: Namespace) -> list[str]:
    """The files that the command reads, and that no output may replace."""
    return [*given_flags(options, "file", "parts", "fixed", "rates", "spikes", "chip").values()]


def load(options: Namespace) -> "Hypergraph":
    """Apply --threads, and read the network with any --spikes or --rates."""
    if options.threads is not None:
        import torch

        from torchhgp.runtime.threads import MOST_THREADS

        torch.set_num_threads(min(options.threads, MOST_THREADS))
    graph = torchhgp.load(options.file, **given_flags(options, *_READING_FLAGS))
    if options.spikes is not None:
        return _with_spikes(graph, options.spikes)
    return graph if options.rates is None else _with_rates(graph, options)


def read_node_values(reader: Callable[..., Any], path: str, graph: "Hypergraph", options: Namespace) -> Any:
    """Call `reader` on the file. --encoding may be meant for the network alone, so it is the second try."""
    try:
        return reader(path, graph.num_nodes, graph.node_names)
    except InputError:
        if options.encoding is None:
            raise
        return reader(path, graph.num_nodes, graph.node_names, options.encoding)


def _with_spikes(graph: "Hypergraph", path: str) -> "Hypergraph":
    from torchhgp.graph.formats.activity import read_spikes

    spikes = read_spikes(path)
    try:
        return graph.with_spikes(spikes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _with_rates(graph: "Hypergraph", options: Namespace) -> "Hypergraph":
    """Spikes that the network's file holds belong to its old rates, and are dropped."""
    from torchhgp.graph.formats.activity import read_rates
    from torchhgp.graph.storage.spikes import edge_weights

    rates = read_node_values(read_rates, options.rates, graph, options)
    bundles = graph.bundles._replace(weights=edge_weights(graph.bundles, rates))
    details = graph.details._replace(spikes=None)
    return torchhgp.Hypergraph(bundles, graph.populations, graph.device, graph.node_names, details)
