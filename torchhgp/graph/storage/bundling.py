"""Bring a graph into the canonical form of `Bundles`, and list its edges one by one again on request."""

import numpy as np

from torchhgp.graph.bundles import Bundles, require_room
from torchhgp.graph.storage.row_store import deduplicate
from torchhgp.graph.storage.rows import (
    HostRows,
    concatenate,
    group,
    row_ranges,
    select,
    singles,
    sort_unique,
    work_of,
)
from torchhgp.runtime.memory import require_memory

PINS_PER_BATCH = 1 << 20  # Writers list about this many pins at once, which bounds their memory.


def canonical(bundles: Bundles) -> Bundles:
    """The canonical form of `bundles`, whose rows may be unsorted, hold repeats, be equal or be unused.

    Any integer types will do, but ids must be in range. The argument is never changed. The result shares
    its `node_sizes`, `weights` and `extra_edges` where their types are right.
    """
    rows = HostRows(
        _for_kernels(bundles.destination_offsets, np.int64), _for_kernels(bundles.destinations, np.int32)
    )
    numbers, distinct = deduplicate(rows, len(bundles.node_sizes))
    deduplicated = Bundles(
        node_sizes=_for_kernels(bundles.node_sizes, np.int64),
        weights=_for_kernels(bundles.weights, np.float64),
        source_offsets=np.array(bundles.source_offsets, np.int64),
        sources=np.array(bundles.sources, np.int32),
        edge_bundle=numbers[bundles.edge_bundle],
        destination_offsets=distinct.offsets,
        destinations=distinct.ids,
        extra_edges=_for_kernels(bundles.extra_edges, np.int32),
        extra_bundles=numbers[bundles.extra_bundles],
        delays=bundles.delays,
        convolutions=bundles.convolutions,
    )
    return sort_and_number(deduplicated)


def sort_and_number(bundles: Bundles) -> Bundles:
    """The rest of `canonical`, for destinations that come from a `RowStore`. It sorts the ids in place."""
    num_nodes, num_edges = len(bundles.node_sizes), len(bundles.weights)
    sources = sort_unique(HostRows(bundles.source_offsets, bundles.sources))
    stored = stored_rows(bundles)
    rows = sort_unique(stored)
    member_rows = np.append(bundles.edge_bundle, bundles.extra_bundles)
    if rows is not stored:  # With their repeats gone, more rows may be equal.
        numbers, rows = deduplicate(rows, num_nodes)
        member_rows = numbers[member_rows]
    is_alone = np.append(sources.lengths > 1, np.zeros(len(bundles.extra_edges), np.bool_))
    numbers, bundle_rows = _number_bundles(member_rows, is_alone, rows.num_rows)
    if not np.array_equal(bundle_rows, np.arange(rows.num_rows)):
        _require_memory_to_list(rows, bundle_rows)
        rows = select(rows, bundle_rows)
    bundles = bundles._replace(
        source_offsets=sources.offsets,
        sources=sources.ids,
        edge_bundle=numbers[:num_edges],
        destination_offsets=rows.offsets,
        destinations=rows.ids,
        extra_bundles=numbers[num_edges:],
    )
    require_room("The graph", num_nodes, num_edges, int(destination_counts(bundles).sum()))
    return bundles


def from_rows(
    node_sizes: np.ndarray, weights: np.ndarray, sources: HostRows, destinations: HostRows
) -> Bundles:
    """The bundles of edges that each have a row of `sources` and a row of `destinations`."""
    return canonical(Bundles(node_sizes, weights, *sources, np.arange(len(weights)), *destinations))


def from_targets(targets: HostRows, rates: np.ndarray) -> Bundles:
    """The bundles of neurons of size 1, with an edge for each neuron whose row of `targets` is not empty."""
    neurons = np.flatnonzero(targets.lengths)
    destinations = HostRows(np.append(targets.offsets[neurons], len(targets.ids)), targets.ids)
    return from_rows(np.ones(len(rates), np.int64), rates[neurons], singles(neurons), destinations)


def from_synapses(pre: np.ndarray, post: np.ndarray, rates: np.ndarray) -> Bundles:
    """`from_targets` for the synapses `pre[i]` → `post[i]`. `rates` has a value for each neuron."""
    targets = group(_for_kernels(pre, np.int32), _for_kernels(post, np.int32), len(rates))
    return from_targets(targets, rates)


def stored_rows(bundles: Bundles) -> HostRows:
    """The destinations of each bundle. This is the graph's own storage, and no copy."""
    return HostRows(bundles.destination_offsets, bundles.destinations)


def destination_counts(bundles: Bundles) -> np.ndarray:
    """The number of destinations of each edge."""
    lengths = np.diff(bundles.destination_offsets)
    counts = lengths[bundles.edge_bundle]
    np.add.at(counts, bundles.extra_edges, lengths[bundles.extra_bundles])
    return counts


def memberships(bundles: Bundles) -> tuple[np.ndarray, np.ndarray]:
    """The edge and the bundle of each *membership*, which is a pair of an edge and one of its bundles.

    The first bundles of all edges come first, in edge order, and then the extra bundles.
    """
    edges = np.arange(len(bundles.weights), dtype=np.int32)
    return np.append(edges, bundles.extra_edges), np.append(bundles.edge_bundle, bundles.extra_bundles)


def edge_batches(bundles: Bundles) -> list[slice]:
    """Consecutive ranges that cover the edges, each with few enough pins to list at once."""
    work = work_of(destination_counts(bundles) + np.diff(bundles.source_offsets))
    return [slice(start, stop) for start, stop in row_ranges(work, PINS_PER_BATCH)]


def source_rows(bundles: Bundles, edges: slice = slice(None)) -> HostRows:
    """A copy of the sources of each of `edges`."""
    sources = HostRows(bundles.source_offsets, bundles.sources)
    chosen = np.arange(*edges.indices(len(bundles.weights)))
    _require_memory_to_list(sources, chosen)
    return select(sources, chosen)


def destination_rows(bundles: Bundles, edges: slice = slice(None)) -> HostRows:
    """A sorted copy of the destinations of each of `edges`."""
    stored = stored_rows(bundles)
    if not len(bundles.extra_edges):
        _require_memory_to_list(stored, bundles.edge_bundle[edges])
        return select(stored, bundles.edge_bundle[edges])
    lists = bundles_of_edges(bundles, edges)
    _require_memory_to_list(stored, lists.ids)
    return sort_unique(concatenate(stored, lists))


def bundles_of_edges(bundles: Bundles, edges: slice = slice(None)) -> HostRows:
    """For each of `edges`, its first bundle and then its extra ones."""
    start, stop, _ = edges.indices(len(bundles.weights))
    extras = slice(*bundles.extra_edges.searchsorted([start, stop]))
    rows = np.append(np.arange(stop - start, dtype=np.int32), bundles.extra_edges[extras] - np.int32(start))
    return group(rows, np.append(bundles.edge_bundle[edges], bundles.extra_bundles[extras]), stop - start)


def _for_kernels(array: np.ndarray, dtype: type) -> np.ndarray:
    """`array` as contiguous and writable, since any other kind would make the kernels compile again."""
    return np.require(array, dtype, ["C", "W"])


def _require_memory_to_list(rows: HostRows, chosen: np.ndarray) -> None:
    pins = int((rows.offsets[1:][chosen] - rows.offsets[chosen]).sum())
    require_memory(4 * pins, f"Listing {pins:,} pins edge by edge")


def _number_bundles(rows: np.ndarray, is_alone: np.ndarray, num_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The bundle of each membership, whose destinations are one of `rows`, and the row of each bundle.

    A membership that `is_alone` opens a bundle. Any other joins the first that has its row and is not alone.
    """
    members = np.arange(len(rows))
    first_of_row = np.full(num_rows, len(members))
    np.minimum.at(first_of_row, rows, np.where(is_alone, len(members), members))
    first_of_bundle = np.where(is_alone, members, first_of_row[rows])
    opens_bundle = first_of_bundle == members
    numbers = np.cumsum(opens_bundle, dtype=np.int32) - np.int32(1)
    return numbers[first_of_bundle], rows[opens_bundle]
