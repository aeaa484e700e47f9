"""A graph seen through a grouping of its nodes into parts or clusters. Nothing here lists synapses."""

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import bundles_of_edges, canonical, memberships, stored_rows
from torchhgp.graph.storage.row_store import deduplicate
from torchhgp.graph.storage.rows import HostRows, select, sort_unique
from torchhgp.graph.storage.unions import Sets, stacked, unite


def reach(bundles: Bundles, labels: np.ndarray, count: int) -> Sets:
    """For each edge, the `labels` of its destinations, in rising order. Labels are below `count`."""
    numbers, rows = _labels_of_bundles(bundles, labels, count)
    if not len(bundles.extra_edges):
        return Sets(numbers[bundles.edge_bundle], rows)
    lists = bundles_of_edges(bundles)
    unions = unite(HostRows(lists.offsets, numbers[lists.ids]), rows, count)
    return Sets(unions.numbers, sort_unique(unions.rows))


def one_destination_a_part(bundles: Bundles, parts: np.ndarray, num_parts: int) -> Bundles:
    """The same edges, where one node of each part stands for all their destinations in that part.

    The result has no extra bundles. It is not canonical, and its counts of synapses mean nothing.
    """
    numbers, rows = reach(bundles, parts, num_parts)
    node_of_part = np.zeros(num_parts, np.int32)
    node_of_part[parts] = np.arange(len(parts))
    sources = HostRows(bundles.source_offsets, bundles.sources)
    return Bundles(
        bundles.node_sizes, bundles.weights, *sources, numbers, rows.offsets, node_of_part[rows.ids]
    )


def without_extras(bundles: Bundles) -> Bundles:
    """The same graph with one bundle for each edge, however much memory that takes."""
    if not len(bundles.extra_edges):
        return bundles
    return contracted(bundles, np.arange(len(bundles.node_sizes)), len(bundles.node_sizes))


def contracted(bundles: Bundles, clusters: np.ndarray, count: int, most_pins: float = np.inf) -> Bundles:
    """The graph whose nodes are the `count` clusters. It has the same edges, and no extra bundles.

    Uniting the bundles of each edge may store about `most_pins` ids, and the cheapest are united first.
    Each extra bundle that is left becomes an edge of its own, after the others. A part's counts of edges
    may then be too high, but never too low.
    """
    numbers, rows = _labels_of_bundles(bundles, clusters, count)
    sizes = np.zeros(count, np.int64)
    np.add.at(sizes, clusters, bundles.node_sizes)
    sources = HostRows(bundles.source_offsets, clusters.astype(np.int32)[bundles.sources])
    if not len(bundles.extra_edges):
        return canonical(Bundles(sizes, bundles.weights, *sources, numbers[bundles.edge_bundle], *rows))

    lists = bundles_of_edges(bundles)
    lists = HostRows(lists.offsets, numbers[lists.ids])
    is_united = _affordable_unions(lists, rows, most_pins)
    united_edges = np.flatnonzero(is_united)
    unions = unite(select(lists, united_edges), rows, count)

    # Each membership becomes an edge. A united edge keeps only its first one, which gets the union.
    member_edges, member_bundles = memberships(bundles)
    numbers, rows = stacked([Sets(numbers[member_bundles], rows), unions])
    numbers[united_edges] = numbers[len(member_edges) :]
    is_first = np.arange(len(member_edges)) < len(bundles.weights)
    kept = np.flatnonzero(is_first | ~is_united[member_edges])
    edges = member_edges[kept]
    return canonical(Bundles(sizes, bundles.weights[edges], *select(sources, edges), numbers[kept], *rows))


def _labels_of_bundles(bundles: Bundles, labels: np.ndarray, count: int) -> Sets:
    """For each bundle, the labels of its destinations, in rising order."""
    rows = stored_rows(bundles)._replace(ids=labels.astype(np.int32)[bundles.destinations])
    rows = sort_unique(rows)
    return Sets(*deduplicate(rows, count))


def _affordable_unions(lists: HostRows, rows: HostRows, most_pins: float) -> np.ndarray:
    """Which of the lists that name several `rows` to unite, within a budget of `most_pins` ids.

    Equal lists share their union, so those with the fewest ids for each list that they serve go first.
    """
    is_united = lists.lengths > 1
    if most_pins == np.inf:
        return is_united
    numbers, distinct = deduplicate(select(lists, np.flatnonzero(is_united)), rows.num_rows)
    pins = np.add.reduceat(rows.lengths[distinct.ids], distinct.offsets[:-1])
    order = (pins / np.bincount(numbers)).argsort(kind="stable")
    is_affordable = np.empty(len(pins), np.bool_)
    is_affordable[order] = pins[order].cumsum() <= most_pins
    is_united[is_united] = is_affordable[numbers]
    return is_united
