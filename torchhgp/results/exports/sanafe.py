"""Export a mapped network to the SANA-FE simulator."""

from collections.abc import Callable
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import destination_counts, destination_rows
from torchhgp.graph.storage.rows import select
from torchhgp.results.extras import require_extra
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.formatting import free_name, printable

Strengths = float | Callable[[np.ndarray, np.ndarray], Any]

UNNAMED = "nodes"  # the one group of a graph with no populations


def sanafe_network(outcome: Outcome, architecture: Any, strengths: Strengths) -> Any:
    """A `sanafe.Network` with a group for each population, every synapse, and each neuron on its core."""
    sanafe = require_extra("sanafe", "sanafe", "Export to SANA-FE")
    # These two import sanafe.
    from torchhgp.results.exports.sanafe_cores import cores_of_parts
    from torchhgp.results.exports.sanafe_files import Network

    chip = sanafe.load_loihi() if architecture is None else architecture
    cores = cores_of_parts(outcome, chip, is_loihi=architecture is None)
    pre, post = _synapses(outcome.bundles)
    values = _strengths(strengths, pre, post)
    network = Network()
    neurons = []
    for name, count in _groups(outcome).items():
        neurons += network.create_neuron_group(name, count, log_spikes=True).neurons
    # SANA-FE takes neurons and synapses one at a time.
    for neuron, part in zip(neurons, outcome.parts.tolist(), strict=True):
        neuron.map_to_core(cores[part])
    for source, target, value in zip(pre.tolist(), post.tolist(), values.tolist(), strict=True):
        neurons[source].connect_to_neuron(neurons[target], {"weight": value})
    return network


def _groups(outcome: Outcome) -> dict[str, int]:
    """The size of each group, in the order of the nodes. Nodes outside populations get groups too."""
    groups: dict[str, int] = {}

    def add_unnamed(count: int) -> None:
        if count > 0:
            groups[free_name(UNNAMED, {*groups, *outcome.populations})] = count

    next_node = 0
    for name, layer in sorted(outcome.populations.items(), key=lambda item: item[1].start):
        add_unnamed(layer.start - next_node)
        if layer.nodes:
            groups[free_name(printable(name), groups)] = len(layer.nodes)
        next_node = layer.stop
    add_unnamed(len(outcome.parts) - next_node)
    return groups


def _synapses(bundles: Bundles) -> tuple[np.ndarray, np.ndarray]:
    """The node ids `(pre, post)`, with a synapse from every source of an edge to every destination."""
    num_sources = np.diff(bundles.source_offsets)
    sourceless = np.count_nonzero((num_sources == 0) & (destination_counts(bundles) > 0))
    if sourceless:
        raise InputError(
            f"Edges with no source ({sourceless:,} here) cannot be exported: in SANA-FE every spike starts "
            "at a neuron. Use a directed graph, and read a model without external_inputs=True."
        )
    targets = select(destination_rows(bundles), np.arange(len(num_sources)).repeat(num_sources))
    return bundles.sources.repeat(np.diff(targets.offsets)).astype(np.int64), targets.ids.astype(np.int64)


def _strengths(strengths: Strengths, pre: np.ndarray, post: np.ndarray) -> np.ndarray:
    given = strengths(pre.copy(), post.copy()) if callable(strengths) else strengths
    try:
        return np.broadcast_to(np.asarray(given, np.float64), pre.shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            "strengths must be one number, or a function of the arrays (pre, post) that returns a number "
            f"for each of the {len(pre):,} synapses."
        ) from error
