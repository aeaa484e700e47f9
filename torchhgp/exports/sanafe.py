"""Export a mapped network to the SANA-FE simulator."""

from collections.abc import Callable
from typing import Any

import numpy as np

from torchhgp.bundles import Bundles, Population
from torchhgp.errors import InputError
from torchhgp.reports.extras import require_extra
from torchhgp.reports.outcome import Outcome
from torchhgp.storage.bundling import destination_counts
from torchhgp.storage.rows import Rows, select

Strengths = float | Callable[[np.ndarray, np.ndarray], Any]

UNNAMED = "nodes"  # the one group of a graph with no populations


def sanafe_network(outcome: Outcome, architecture: Any, strengths: Strengths) -> Any:
    """A `sanafe.Network` with a group for each population, every synapse, and part `p` on core `p`."""
    sanafe = require_extra("sanafe", "sanafe", "Export to SANA-FE")
    cores = (sanafe.load_loihi() if architecture is None else architecture).cores()
    if outcome.num_parts > len(cores):
        raise InputError(
            f"The result has {outcome.num_parts:,} parts, and the SANA-FE architecture has {len(cores):,} "
            f"cores. Pass a larger architecture, or partition with max_parts={len(cores)}."
        )
    pre, post = _synapses(outcome.bundles)
    values = _strengths(strengths, pre, post)
    network, neurons = sanafe.Network(), []
    count = len(outcome.parts)
    for name, population in (outcome.populations or {UNNAMED: Population(0, count, (count,))}).items():
        neurons += network.create_neuron_group(name, len(population.nodes), log_spikes=True).neurons
    # SANA-FE takes neurons and synapses one at a time.
    for neuron, part in zip(neurons, outcome.parts.tolist(), strict=True):
        neuron.map_to_core(cores[part])
    for source, target, value in zip(pre.tolist(), post.tolist(), values.tolist(), strict=True):
        neurons[source].connect_to_neuron(neurons[target], {"weight": value})
    return network


def _synapses(bundles: Bundles) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each pair of a source and a destination of one edge."""
    num_sources = np.diff(bundles.source_offsets)
    if sourceless := np.count_nonzero((num_sources == 0) & (destination_counts(bundles) > 0)):
        raise InputError(
            f"Edges with no source ({sourceless:,} here) cannot be exported: in SANA-FE every spike starts "
            "at a neuron. Use a directed graph, and read a model without external_inputs=True."
        )
    stored = Rows(bundles.destination_offsets, bundles.destinations)
    targets = select(stored, bundles.edge_bundle.repeat(num_sources))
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
