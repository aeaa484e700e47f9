"""Bring a graph into its one canonical form, and list its edges again on request."""

from itertools import pairwise

import numpy as np

from torchhgp.graph.bundles import Bundles, require_room
from torchhgp.graph.storage.row_store import RowStore
from torchhgp.graph.storage.rows import Rows, group, select, singles, tidy, work_of
from torchhgp.runtime.memory import require_memory

RUN_PINS = 1 << 20  # writers list about this many pins at once
_NONE = np.zeros(0, np.int32)


def canonical(bundles: Bundles) -> Bundles:
    """The canonical form of `bundles`, whose rows may be unsorted, hold repeats, be equal or be unused.

    Any integer types will do, but ids must be in range. The arguments are never changed; `node_sizes` and
    `weights` are passed on as they are where their types are right.
    """
    node_sizes = _plain(bundles.node_sizes, np.int64)
    rows = Rows(
        _plain(bundles.destination_offsets, np.int64),
        _plain(bundles.destinations, np.int32),
    )
    distinct, numbers = distinct_sets(rows, len(node_sizes))
    sources = Rows(np.array(bundles.source_offsets, np.int64), np.array(bundles.sources, np.int32))
    weights = _plain(bundles.weights, np.float64)
    extras = _plain(bundles.extra_edges, np.int32), numbers[bundles.extra_bundles]
    return assemble(node_sizes, weights, sources, numbers[bundles.edge_bundle], distinct, extras)


def from_rows(node_sizes: np.ndarray, weights: np.ndarray, sources: Rows, destinations: Rows) -> Bundles:
    """The bundles of edges that are listed one by one."""
    return canonical(Bundles(node_sizes, weights, *sources, np.arange(len(weights)), *destinations))


def from_targets(targets: Rows, rates: np.ndarray) -> Bundles:
    """The bundles of neurons of size 1, with an edge for each neuron whose row has any targets."""
    neurons = np.flatnonzero(np.diff(targets.offsets))
    sources = singles(neurons)
    destinations = Rows(np.append(targets.offsets[neurons], len(targets.ids)), targets.ids)
    return from_rows(np.ones(len(rates), np.int64), rates[neurons], sources, destinations)


def assemble(
    node_sizes: np.ndarray,
    weights: np.ndarray,
    sources: Rows,
    edge_row: np.ndarray,
    stored: Rows,
    extras: tuple[np.ndarray, np.ndarray] = (_NONE, _NONE),
) -> Bundles:
    """Finish the bundles whose destinations a `RowStore` has gathered. Takes over its arguments.

    `extras` are edges, in rising order, and a further row of each.
    """
    extra_edges, extra_row = extras
    sources, rows = tidy(sources), tidy(stored)
    if rows is not stored:  # with their repeats gone, more rows may be equal
        rows, numbers = distinct_sets(rows, len(node_sizes))
        edge_row, extra_row = numbers[edge_row], numbers[extra_row]
    alone = np.append(np.diff(sources.offsets) > 1, np.zeros(len(extra_row), np.bool_))
    numbers, bundle_row = _number_bundles(np.append(edge_row, extra_row), alone, len(rows.offsets) - 1)
    edge_bundle, extra_bundles = np.split(numbers, [len(weights)])
    if not np.array_equal(bundle_row, np.arange(len(rows.offsets) - 1)):
        rows = _listed(rows, bundle_row)
    bundles = Bundles(node_sizes, weights, *sources, edge_bundle, *rows, extra_edges, extra_bundles)
    require_room("The graph", len(node_sizes), len(weights), int(destination_counts(bundles).sum()))
    return bundles


def destination_counts(bundles: Bundles) -> np.ndarray:
    """The number of destinations of each edge."""
    lengths = np.diff(bundles.destination_offsets)
    counts = lengths[bundles.edge_bundle]
    np.add.at(counts, bundles.extra_edges, lengths[bundles.extra_bundles])
    return counts


def memberships(bundles: Bundles) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of an edge and one of its bundles: all first bundles in edge order, and then the extras."""
    edges = np.arange(len(bundles.weights), dtype=np.int32)
    return np.append(edges, bundles.extra_edges), np.append(bundles.edge_bundle, bundles.extra_bundles)


def edge_runs(bundles: Bundles) -> list[slice]:
    """Consecutive ranges of edges, each small enough to list."""
    work = work_of(destination_counts(bundles) + np.diff(bundles.source_offsets))
    bounds = {*work.searchsorted(np.arange(0, work[-1], RUN_PINS)).tolist(), len(bundles.weights)}
    return [slice(start, stop) for start, stop in pairwise(sorted(bounds))]


def source_rows(bundles: Bundles, edges: slice = slice(None)) -> Rows:
    """A copy of the sources of each of `edges`."""
    chosen = np.arange(*edges.indices(len(bundles.weights)))
    return _listed(Rows(bundles.source_offsets, bundles.sources), chosen)


def destination_rows(bundles: Bundles, edges: slice = slice(None)) -> Rows:
    """The destinations of each of `edges`, unbundled."""
    stored = Rows(bundles.destination_offsets, bundles.destinations)
    if not len(bundles.extra_edges):
        return _listed(stored, bundles.edge_bundle[edges])
    lists = bundle_lists(bundles, edges)
    pieces = _listed(stored, lists.ids)
    return tidy(Rows(pieces.offsets[lists.offsets], pieces.ids))


def bundle_lists(bundles: Bundles, edges: slice = slice(None)) -> Rows:
    """The bundles of each of `edges`, its first one first."""
    start, stop, _ = edges.indices(len(bundles.weights))
    extras = slice(*bundles.extra_edges.searchsorted([start, stop]))
    owners = np.append(np.arange(stop - start, dtype=np.int32), bundles.extra_edges[extras] - np.int32(start))
    return group(owners, np.append(bundles.edge_bundle[edges], bundles.extra_bundles[extras]), stop - start)


def _plain(array: np.ndarray, dtype: type) -> np.ndarray:
    """Contiguous and writable, like every other array that the kernels were compiled for."""
    return np.require(array, dtype, ["C", "W"])


def _listed(rows: Rows, chosen: np.ndarray) -> Rows:
    pins = int((rows.offsets[1:][chosen] - rows.offsets[chosen]).sum())
    require_memory(4 * pins, f"Listing {pins:,} pins edge by edge")
    return select(rows, chosen)


def distinct_sets(rows: Rows, num_nodes: int) -> tuple[Rows, np.ndarray]:
    store = RowStore(num_nodes)
    numbers = store.add(rows.ids, rows.offsets[:-1], np.diff(rows.offsets))
    return store.finish(), numbers


def _number_bundles(edge_row: np.ndarray, alone: np.ndarray, num_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Each edge's bundle and each bundle's row. An edge leads a bundle if `alone`, or first in its row."""
    edges = np.arange(len(edge_row))
    first_edge = np.full(num_rows, len(edges))
    np.minimum.at(first_edge, edge_row, np.where(alone, len(edges), edges))
    leader = np.where(alone, edges, first_edge[edge_row])
    leads = leader == edges
    return (np.cumsum(leads, dtype=np.int32) - np.int32(1))[leader], edge_row[leads]
