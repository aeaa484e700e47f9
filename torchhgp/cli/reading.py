"""The network that a command names, and the files that hold a value for each of its nodes."""

import contextlib
import math
import re
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import torchhgp
from torchhgp.errors import InputError
from torchhgp.graph.formats.atomic import as_path
from torchhgp.hardware.constraints import Constraints

if TYPE_CHECKING:
    from torchhgp import Hypergraph

_TABLE_FLAGS = "pre_column", "post_column", "rate_column", "names", "encoding"
_READING_FLAGS = "format", "external_inputs", "pooling", "linear", "zeros", "dt", *_TABLE_FLAGS


def given_flags(options: Namespace, *names: str) -> dict[str, Any]:
    """The values of those of these flags that the command has, and that were given."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def input_files(options: Namespace) -> list[str]:
    """The files that the command reads, and that no output may replace."""
    files = given_flags(options, "file", "parts", "fixed", "rates", "spikes", "inputs", "chip").values()
    return [*files, *filter(_is_file_of_cores, getattr(options, "dead", None) or ())]


def dead_cores(options: Namespace) -> list[int]:
    """The cores that --dead lists, or that its files do."""
    from torchhgp.graph.formats.core_lists import parse_cores, read_cores

    words = options.dead or ()
    cores = [core for word in words if _is_file_of_cores(word) for core in read_cores(as_path(word))]
    try:
        # The shell splits a range such as `20 - 23`, so the words are joined again.
        return cores + parse_cores(" ".join(word for word in words if not _is_file_of_cores(word)))
    except InputError as error:
        raise InputError(f"--dead: {error}") from None


def _is_file_of_cores(word: str) -> bool:
    return not re.fullmatch(r"[\d\s,;\[\]–-]*", word)


def load(options: Namespace) -> "Hypergraph":
    """Apply --threads, and read the network with any --spikes or --rates."""
    if options.threads is not None:
        import torch

        from torchhgp.runtime.threads import MOST_THREADS

        torch.set_num_threads(min(options.threads, MOST_THREADS))
    reading = given_flags(options, *_READING_FLAGS)
    if options.inputs is not None:
        from torchhgp.graph.formats.activity import read_inputs

        reading["example_inputs"] = read_inputs(options.inputs)
    graph = torchhgp.load(options.file, **reading)
    if options.spikes is not None:
        return _with_spikes(graph, options.spikes)
    return graph if options.rates is None else _with_rates(graph, options)


def load_unfolded(options: Namespace) -> "Hypergraph":
    """The network with `--pooling neurons`. Files of activity are for the other nodes, so it has none."""
    keywords = given_flags(options, *_READING_FLAGS)
    keywords["pooling"] = "neurons"
    return torchhgp.load(options.file, **keywords)


def read_part_ids(
    reader: Callable[..., Any], path: str, graph: "Hypergraph", constraints: Constraints, options: Namespace
) -> Any:
    """A part for each node. With --split, the file may list the relays too, as a result's does."""
    from torchhgp.api.splitting import split_to_fit

    try:
        return read_node_values(reader, path, graph, options)
    except InputError as error:
        if not options.split:
            raise
        with contextlib.suppress(InputError):
            return read_node_values(reader, path, split_to_fit(graph, constraints), options)
        raise error


def read_node_values(reader: Callable[..., Any], path: str, graph: "Hypergraph", options: Namespace) -> Any:
    """Call `reader` on the file. --encoding may be meant for the network alone, so it is the second try."""
    try:
        return reader(path, graph.num_nodes, graph.node_names, None, graph.populations)
    except InputError:
        if options.encoding is None:
            raise
        return reader(path, graph.num_nodes, graph.node_names, options.encoding, graph.populations)


def _with_spikes(graph: "Hypergraph", path: str) -> "Hypergraph":
    from torchhgp.graph.formats.activity import read_spikes

    spikes = read_spikes(path)
    try:
        return graph.with_spikes(spikes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _with_rates(graph: "Hypergraph", options: Namespace) -> "Hypergraph":
    """Spikes that the network's file holds belong to its old rates, and are dropped."""
    from torchhgp.graph.storage.spikes import edge_weights

    rates = _rates_of_nodes(graph, options)
    bundles = graph.bundles._replace(weights=edge_weights(graph.bundles, rates))
    details = graph.details._replace(spikes=None)
    return torchhgp.Hypergraph(bundles, graph.populations, graph.device, graph.node_names, details)


def _rates_of_nodes(graph: "Hypergraph", options: Namespace) -> Any:
    """The rates in the file of --rates. If there is no such file, the flag may be one rate for all nodes."""
    from torchhgp.graph.formats.activity import read_rates
    from torchhgp.graph.formats.text.table import to_number
    from torchhgp.graph.storage import arrays

    rate = to_number(options.rates.strip(), decimal_mark=",")
    if math.isnan(rate) or as_path(options.rates).is_file():
        return read_node_values(read_rates, options.rates, graph, options)
    if not 0 <= rate < math.inf:
        raise InputError(f"--rates is {options.rates}. Give a finite number, zero or more, or a file.")
    return arrays.weights(rate, "--rates", graph.num_nodes, "node")
