"""Bring a graph into its one canonical form, and list its edges again on request."""

from itertools import pairwise

import numpy as np

from torchhgp.bundles import Bundles, require_room
from torchhgp.runtime.memory import require_memory
from torchhgp.storage.row_store import RowStore
from torchhgp.storage.rows import Rows, select, singles, tidy, work_of

RUN_PINS = 1 << 20  # writers list about this many pins at once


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
    distinct, numbers = _distinct(rows, len(node_sizes))
    sources = Rows(np.array(bundles.source_offsets, np.int64), np.array(bundles.sources, np.int32))
    weights = _plain(bundles.weights, np.float64)
    return assemble(node_sizes, weights, sources, numbers[bundles.edge_bundle], distinct)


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
    node_sizes: np.ndarray, weights: np.ndarray, sources: Rows, edge_row: np.ndarray, stored: Rows
) -> Bundles:
    """Finish the bundles whose destinations a `RowStore` has gathered. Takes over its arguments."""
    sources, rows = tidy(sources), tidy(stored)
    if rows is not stored:  # with their repeats gone, more rows may be equal
        rows, numbers = _distinct(rows, len(node_sizes))
        edge_row = numbers[edge_row]
    edge_bundle, bundle_row = _number_bundles(edge_row, np.diff(sources.offsets) > 1, len(rows.offsets) - 1)
    if not np.array_equal(bundle_row, np.arange(len(rows.offsets) - 1)):
        rows = _listed(rows, bundle_row)
    bundles = Bundles(node_sizes, weights, *sources, edge_bundle, *rows)
    require_room("The graph", len(node_sizes), len(weights), int(destination_counts(bundles).sum()))
    return bundles


def destination_counts(bundles: Bundles) -> np.ndarray:
    """The number of destinations of each edge."""
    return np.diff(bundles.destination_offsets)[bundles.edge_bundle]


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
    return _listed(Rows(bundles.destination_offsets, bundles.destinations), bundles.edge_bundle[edges])


def _plain(array: np.ndarray, dtype: type) -> np.ndarray:
    """Contiguous and writable, like every other array that the kernels were compiled for."""
    return np.require(array, dtype, ["C", "W"])


def _listed(rows: Rows, chosen: np.ndarray) -> Rows:
    pins = int((rows.offsets[1:][chosen] - rows.offsets[chosen]).sum())
    require_memory(4 * pins, f"Listing {pins:,} pins edge by edge")
    return select(rows, chosen)


def _distinct(rows: Rows, num_nodes: int) -> tuple[Rows, np.ndarray]:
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
