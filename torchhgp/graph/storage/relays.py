"""Split the fan-in of nodes with relays, which each sum some of a node's inputs, and name those relays."""

import numbers
from collections.abc import Container
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Bundles, Contents, Population
from torchhgp.graph.storage.bundling import canonical
from torchhgp.graph.storage.relay_layer import add_relay_layer
from torchhgp.graph.storage.rows import HostRows, concatenate
from torchhgp.graph.storage.spikes import Spikes, add_relay_spikes
from torchhgp.graph.storage.unions import Sets

FEWEST_INPUTS = 2  # Relays with one input each would never lower a node's fan-in.


def checked_fan_in(name: str, value: Any, limit: int | None = None) -> int:
    """The argument `name` as an int that fits in 64 bits. It may not exceed `limit`, if there is one."""
    if isinstance(value, numbers.Integral) and FEWEST_INPUTS <= int(value) <= (limit or np.inf):
        return min(int(value), 2**62)
    span = f"from {FEWEST_INPUTS} to the limit, {limit:,}" if limit else f"of at least {FEWEST_INPUTS}"
    raise InputError(f"{name} is {value!r}. Give a whole number {span}: a relay adds up several inputs.")


def split(graph: Contents, limit: int, relay_fan_in: int) -> Contents:
    """The graph with relays. A node that gets more than `limit` of them gets relays for those, and so on."""
    bundles, spikes = graph.bundles, graph.details.spikes
    num_nodes = len(bundles.node_sizes)
    served = np.zeros(0, np.int64)  # the node of `graph` that each relay serves
    while layer := add_relay_layer(bundles, limit, relay_fan_in):
        if spikes is not None:
            senders = concatenate(HostRows(bundles.source_offsets, bundles.sources), layer.inputs.rows)
            spikes = add_relay_spikes(spikes, len(bundles.node_sizes), Sets(layer.inputs.numbers, senders))
        bundles = layer.bundles
        served = np.append(served, layer.targets)

    # The relays that serve one population form a population, so their ids must be consecutive.
    populations = dict(graph.populations or {})
    population_of_node = np.full(num_nodes, len(populations))  # Nodes in no population come last.
    for index, population in enumerate(populations.values()):
        population_of_node[population.start : population.stop] = index
    order = population_of_node[served].argsort(kind="stable")
    if (np.diff(order) < 0).any():
        bundles, spikes = _reorder_relays(bundles, spikes, order)
    relay_counts = np.bincount(population_of_node[served], minlength=len(populations)).tolist()
    start = num_nodes
    delays = list(graph.bundles.delays)
    for name, size in zip(list(populations), relay_counts):
        if size:
            relay_name = _unused_name(f"{name}/partial", populations)
            populations[relay_name] = Population(start, start + size, (size,))
            # Relays take over the synapses of their population, with the delays.
            delays += [
                each._replace(first_receiver=start, receivers_stop=start + size)
                for each in graph.bundles.delays
                if each.first_receiver <= populations[name].start < each.receivers_stop
            ]
            start += size

    # A convolution whose receivers have relays is no longer one.
    has_relays = np.bincount(served, minlength=num_nodes) > 0
    whole = tuple(each for each in graph.bundles.convolutions if not has_relays[each.receivers].any())
    bundles = bundles._replace(delays=tuple(delays), convolutions=whole)

    names = _with_relay_names(graph.node_names, served[order]) if graph.node_names else graph.node_names
    num_relays = graph.details.num_relays + len(served)
    details = graph.details._replace(unfolded_fan_in=None, num_relays=num_relays, spikes=spikes)
    return Contents(bundles, populations, names, details)


def served_nodes(bundles: Bundles, num_relays: int) -> np.ndarray:
    """For each of the last `num_relays` nodes, the older node that it feeds, perhaps through other relays."""
    first_relay = len(bundles.node_sizes) - num_relays
    # The last edges are those of the relays, in their order, and have one destination each.
    relay_bundles = bundles.edge_bundle[len(bundles.weights) - num_relays :]
    served = np.arange(len(bundles.node_sizes))
    served[first_relay:] = bundles.destinations[bundles.destination_offsets[relay_bundles]]
    for _ in range(num_relays.bit_length()):
        served = served[served]  # Each round doubles how far a chain of relays has been followed.
    return served[first_relay:]


def _reorder_relays(
    bundles: Bundles, spikes: Spikes | None, order: np.ndarray
) -> tuple[Bundles, Spikes | None]:
    """Renumber the relays, which are the last nodes and have the last edges: `order[i]` becomes the i-th."""
    relays = slice(-len(order), None)
    new_ids = np.arange(len(bundles.node_sizes), dtype=np.int32)
    new_ids[relays] = new_ids[relays][order.argsort()]
    old_edges = np.arange(len(bundles.weights))
    old_edges[relays] = old_edges[relays][order]
    if spikes is not None:
        entries = np.lexsort((new_ids[spikes.nodes], spikes.steps()))
        spikes = Spikes(spikes.offsets, new_ids[spikes.nodes[entries]], spikes.counts[entries])
    bundles = bundles._replace(
        weights=bundles.weights[old_edges],
        edge_bundle=bundles.edge_bundle[old_edges],
        destinations=new_ids[bundles.destinations],
    )
    return canonical(bundles), spikes


def _with_relay_names(names: tuple[str, ...], served: np.ndarray) -> tuple[str, ...]:
    taken = dict.fromkeys(names)  # A dict is a set that keeps its order.
    for relay, node in enumerate(served.tolist(), len(names)):
        taken[_unused_name(f"{names[node]}/partial{relay}", taken)] = None
    return tuple(taken)


def _unused_name(name: str, taken: Container[str]) -> str:
    """The first of `name`, `name#2`, `name#3` and so on that is not taken."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}#{number}"
    return candidate
