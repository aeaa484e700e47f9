"""The nodes that the search moves: the graph's own, or blocks, or small clusters of twins under skips.

Kernels take one bundle for each edge, and a skip gives each neuron's edge a set of its own. But with c of
the C channels at a position as one node, only C ÷ c different sets start there, each of 1 ÷ c the length.
So clusters of √C twins make the exact graph as small as that of the same network without skips.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.constraints import PART_LIMITS, Kind
from torchhgp.scoring.counts import score
from torchhgp.scoring.needs import node_needs
from torchhgp.scoring.passes import column_sums
from torchhgp.search.preparation.fixed import with_fixed_merged
from torchhgp.search.problem import Problem

CLUSTERS_A_PART = 16  # no cluster takes more than one in this many of a limit, so that parts still fill
MOST_GROWTH = 2  # united bundles may have this many times the pins that the graph stores
FEW_PINS = 1 << 20  # and at least this many, which cost little to search


class Clustered(NamedTuple):
    problem: Problem  # with no blocks and no extra bundles
    clusters: np.ndarray | None  # each original node's node in it; None if that is itself
    exact: bool  # otherwise it counts some skips as edges of their own, which is too much


def clustered(problem: Problem, start: np.ndarray | None) -> Clustered:
    """A cluster of twins lies within one part of `start`."""
    graph, clusters = problem.graph, problem.blocks
    if clusters is None:
        if not len(graph.extra_edges) and problem.fixed is None:
            return Clustered(problem, None, True)
        clusters = (
            _twin_clusters(problem, start) if len(graph.extra_edges) else np.arange(len(problem.groups))
        )
    clusters = with_fixed_merged(clusters, problem.fixed)
    coarse = problem.contracted(clusters, max(MOST_GROWTH * len(graph.destinations), FEW_PINS))
    if (misfits := _misfits(coarse)).any() and problem.blocks is None:
        clusters = _renumbered(np.where(misfits[clusters], -1 - np.arange(len(clusters)), clusters))
        clusters = with_fixed_merged(clusters, problem.fixed)
        coarse = problem.contracted(clusters, max(MOST_GROWTH * len(graph.destinations), FEW_PINS))
        misfits = _misfits(coarse)
    if misfits.any():
        coarse = problem.contracted(clusters)
    return Clustered(coarse, clusters, len(coarse.graph.weights) == len(graph.weights))


def _twin_clusters(problem: Problem, start: np.ndarray | None) -> np.ndarray:
    """Twins that send about as much go together, as in coarsening."""
    graph, count = problem.graph, len(problem.groups)
    senders = np.diff(graph.source_offsets)
    sent = np.bincount(graph.sources, graph.weights.repeat(senders), count)
    classes = _renumbered(_signatures(problem, start))
    order = np.lexsort((sent, classes))
    sizes = np.bincount(classes)
    most = np.sqrt(sizes)
    for name, needs in node_needs(graph, problem.constraints).items():
        if PART_LIMITS[name].kind is not Kind.DISTINCT or name == "max_outbound":  # twins share the others
            largest = np.maximum.reduceat(needs[order], sizes.cumsum() - sizes)
            room = problem.constraints.capacity(name) / CLUSTERS_A_PART
            most = np.minimum(most, np.divide(room, largest, out=most.copy(), where=largest > 0))
    most = 1 << (np.frexp(np.maximum(most, 1))[1].astype(np.int64) - 1)
    ranks = np.arange(count) - (sizes.cumsum() - sizes)[classes[order]]
    leaders = np.empty(count, np.int64)
    leaders[order] = order[np.arange(count) - ranks % most[classes[order]]]
    return _renumbered(leaders)


def _signatures(problem: Problem, start: np.ndarray | None) -> np.ndarray:
    """Equal for nodes with the same shared first bundles, inbound and outbound. A collision does no harm."""
    graph, lengths = problem.graph, np.diff(problem.graph.destination_offsets)
    shared = (np.bincount(graph.edge_bundle, minlength=len(lengths)) > 1) & (lengths > 1)
    keys = _scrambled(np.arange(len(lengths))) * shared
    signatures = column_sums(graph.destination_offsets, graph.destinations, keys, len(problem.groups))
    np.add.at(signatures, graph.sources, 3 * keys[graph.edge_bundle].repeat(np.diff(graph.source_offsets)))
    signatures = np.where(signatures == 0, np.arange(len(signatures)), signatures)
    kinds = problem.groups if start is None else start  # no part of a start mixes groups
    return _renumbered(signatures) * (int(kinds.max()) + 1) + kinds


def _scrambled(values: np.ndarray) -> np.ndarray:
    bits = (values.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return ((bits ^ (bits >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)).view(np.int64)


def _renumbered(keys: np.ndarray) -> np.ndarray:
    return np.unique(keys, return_inverse=True)[1]


def _misfits(problem: Problem) -> np.ndarray:
    """The nodes that break a limit on distinct edges alone."""
    nodes = np.arange(len(problem.groups))
    alone, over = score(problem.graph, nodes, len(nodes)), np.zeros(len(nodes), np.bool_)
    for name, limit in problem.limits.items():
        if name not in problem.sums:
            over |= alone.counts(name) > limit
    return over
