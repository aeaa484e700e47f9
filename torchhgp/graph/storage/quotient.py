"""A graph seen through a grouping of its nodes, into parts or clusters. It never lists synapses."""

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import bundle_lists, canonical, distinct_sets, memberships
from torchhgp.graph.storage.rows import Rows, select, tidy
from torchhgp.graph.storage.unions import Sets, difference, stacked, unite


def reach(bundles: Bundles, labels: np.ndarray, count: int) -> Sets:
    """For each edge, the labels of its destinations, in rising order. Labels are below `count`."""
    mapped = _mapped(bundles, labels, count)
    if not len(bundles.extra_edges):
        return Sets(mapped.numbers[bundles.edge_bundle], mapped.rows)
    lists = bundle_lists(bundles)
    numbers, rows = unite(lists._replace(ids=mapped.numbers[lists.ids]), mapped.rows, count)
    return Sets(numbers, tidy(rows))


def one_destination_a_part(bundles: Bundles, parts: np.ndarray, num_parts: int) -> Bundles:
    """Edges with no extras that touch the same parts. They are not canonical, and lose their synapses."""
    numbers, rows = reach(bundles, parts, num_parts)
    member = np.zeros(num_parts, np.int32)
    member[parts] = np.arange(len(parts))
    return Bundles(*bundles[:4], numbers, rows.offsets, member[rows.ids])


def without_extras(bundles: Bundles) -> Bundles:
    """The same graph with one bundle for each edge, however large that is."""
    if not len(bundles.extra_edges):
        return bundles
    return contracted(bundles, np.arange(len(bundles.node_sizes)), len(bundles.node_sizes))


def contracted(bundles: Bundles, clusters: np.ndarray, count: int, most_pins: float = np.inf) -> Bundles:
    """The graph whose nodes are clusters, with no extras. It has the same edges, and so the same counts.

    Uniting the bundles of edges may store about `most_pins` ids, and the cheapest are united first. Each
    extra that is left becomes an edge of its own, after the others. That never counts too little.
    """
    numbers, rows = _mapped(bundles, clusters, count)
    sizes = np.zeros(count, np.int64)
    np.add.at(sizes, clusters, bundles.node_sizes)
    sources = Rows(bundles.source_offsets, clusters.astype(np.int32)[bundles.sources])
    if not len(bundles.extra_edges):
        return canonical(Bundles(sizes, bundles.weights, *sources, numbers[bundles.edge_bundle], *rows))
    lists = bundle_lists(bundles)
    lists = lists._replace(ids=numbers[lists.ids])
    united = _cheapest(lists, rows, most_pins)
    unions = unite(select(lists, np.flatnonzero(united)), rows, count)
    edges, members = memberships(bundles)
    numbers, rows = stacked([Sets(numbers[members], rows), unions])
    numbers[np.flatnonzero(united)] = numbers[len(edges) :]
    kept = np.flatnonzero(~united[edges] | (np.arange(len(edges)) < len(united)))
    edges = edges[kept]
    return canonical(Bundles(sizes, bundles.weights[edges], *select(sources, edges), numbers[kept], *rows))


def extras_are_sound(bundles: Bundles) -> bool:
    """Whether extras from a file keep the rules of `Bundles`."""
    rows, lists = Rows(bundles.destination_offsets, bundles.destinations), bundle_lists(bundles)
    lengths, counts = np.diff(rows.offsets), np.diff(lists.offsets)
    if (np.diff(bundles.source_offsets)[bundles.extra_edges] > 1).any() or not lengths[
        lists.ids[(counts > 1).repeat(counts)]
    ].all():
        return False
    for later in range(1, counts.max(initial=0)):
        starts = lists.offsets[:-1][counts > later]
        piece = Sets(lists.ids[starts + later], rows)
        for earlier in range(later):
            rest = difference(
                _used(piece), _used(Sets(lists.ids[starts + earlier], rows)), len(bundles.node_sizes)
            )
            if (rest.sizes < piece.sizes).any():
                return False
    return True


def _used(sets: Sets) -> Sets:
    chosen, numbers = np.unique(sets.numbers, return_inverse=True)
    return Sets(numbers, select(sets.rows, chosen))


def _mapped(bundles: Bundles, labels: np.ndarray, count: int) -> Sets:
    """The labels in each bundle."""
    rows = tidy(Rows(bundles.destination_offsets, labels.astype(np.int32)[bundles.destinations]))
    rows, numbers = distinct_sets(rows, count)
    return Sets(numbers, rows)


def _cheapest(lists: Rows, rows: Rows, most_pins: float) -> np.ndarray:
    """Which lists of several rows to unite: those whose union is stored for the most edges an id."""
    several = np.diff(lists.offsets) > 1
    if most_pins == np.inf:
        return several
    distinct, numbers = distinct_sets(select(lists, np.flatnonzero(several)), len(rows.offsets) - 1)
    pins = np.add.reduceat(np.diff(rows.offsets)[distinct.ids], distinct.offsets[:-1])
    order = (pins / np.bincount(numbers)).argsort(kind="stable")
    affordable = np.empty(len(pins), np.bool_)
    affordable[order] = pins[order].cumsum() <= most_pins
    several[several] = affordable[numbers]
    return several
