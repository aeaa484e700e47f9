"""Relays, which sum part of a wide node's inputs: their ids, populations and names."""

import itertools
import numbers
from collections.abc import Container
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Bundles, Contents, Details, Population
from torchhgp.graph.storage import spikes as recording
from torchhgp.graph.storage.bundling import canonical
from torchhgp.graph.storage.cuts import with_relays
from torchhgp.graph.storage.rows import Rows, select
from torchhgp.graph.storage.spikes import Spikes

FEWEST_INPUTS = 2  # relays with one input each would never end


def checked_fan_in(name: str, value: Any, most: int | None = None) -> int:
    if not isinstance(value, numbers.Integral) or not FEWEST_INPUTS <= int(value) <= (most or int(value)):
        span = f"from {FEWEST_INPUTS} to the limit, {most:,}" if most else f"of at least {FEWEST_INPUTS}"
        raise InputError(f"{name} is {value!r}. Give a whole number {span}: a relay adds up several inputs.")
    return min(int(value), 2**62)


def split(graph: Contents, limit: int, relay_fan_in: int) -> Contents:
    """The graph with relays. A node with more than `limit` of them gets relays for those, and so on."""
    bundles, populations, spikes = graph.bundles, graph.populations or {}, graph.details.spikes
    count, served = len(bundles.node_sizes), np.zeros(0, np.int64)
    while relayed := with_relays(bundles, limit, relay_fan_in):
        if spikes is not None:
            numbers, edges = relayed.inputs
            senders = select(Rows(bundles.source_offsets, bundles.sources), edges.ids)
            senders = Rows(senders.offsets[edges.offsets], senders.ids)
            spikes = recording.with_relays(spikes, len(bundles.node_sizes), senders, numbers)
        bundles, served = relayed.bundles, np.append(served, relayed.parents)
    layers = np.full(count, len(populations))  # nodes in no population come last
    for index, population in enumerate(populations.values()):
        layers[population.start : population.stop] = index
    order = layers[served].argsort(kind="stable")
    if (np.diff(order) < 0).any():
        bundles, spikes = _reordered(bundles, spikes, order)
    found, start = dict(populations), count
    for name, size in zip(populations, np.bincount(layers[served], minlength=len(populations)).tolist()):
        if size:
            found[_free(f"{name}/partial", found)] = Population(start, start + size, (size,))
            start += size
    names = graph.node_names and _with_names(graph.node_names, served[order])
    return Contents(bundles, found, names, Details(None, graph.details.num_relays + len(served), spikes))


def served_nodes(bundles: Bundles, num_relays: int) -> np.ndarray:
    """For each of the last `num_relays` nodes, the older node that it feeds, perhaps through others."""
    count = len(bundles.node_sizes) - num_relays
    served = np.arange(len(bundles.node_sizes))
    last = bundles.edge_bundle[len(bundles.weights) - num_relays :]  # each relay's one edge, in their order
    served[count:] = bundles.destinations[bundles.destination_offsets[last]]
    for _ in range(num_relays.bit_length()):
        served = served[served]
    return served[count:]


def _reordered(bundles: Bundles, spikes: Spikes | None, order: np.ndarray) -> tuple[Bundles, Spikes | None]:
    """The last nodes, and the last edges, which are theirs, in this order."""
    nodes, edges = np.arange(len(bundles.node_sizes), dtype=np.int32), np.arange(len(bundles.weights))
    nodes[-len(order) :] = nodes[-len(order) :][order.argsort()]
    edges[-len(order) :] = edges[-len(order) :][order]
    if spikes is not None:
        entries = np.lexsort((nodes[spikes.nodes], spikes.steps()))
        spikes = Spikes(spikes.offsets, nodes[spikes.nodes[entries]], spikes.counts[entries])
    moved = {"weights": bundles.weights[edges], "edge_bundle": bundles.edge_bundle[edges]}
    return canonical(bundles._replace(destinations=nodes[bundles.destinations], **moved)), spikes


def _with_names(names: tuple[str, ...], served: np.ndarray) -> tuple[str, ...]:
    taken = dict.fromkeys(names)
    for relay, node in enumerate(served.tolist(), len(names)):
        taken[_free(f"{names[node]}/partial{relay}", taken)] = None
    return tuple(taken)


def _free(name: str, taken: Container[str]) -> str:
    numbered = (f"{name}#{number}" for number in itertools.count(2))
    return next(each for each in itertools.chain([name], numbered) if each not in taken)
