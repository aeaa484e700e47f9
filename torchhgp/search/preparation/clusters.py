"""The nodes that the search moves: the graph's own, or blocks, or small clusters of twins under skips.

Kernels take one bundle for each edge, and a skip gives each neuron's edge a set of its own. But with c of
the C channels at a position as one node, only C ÷ c different sets start there, each of 1 ÷ c the length.
So clusters of √C twins make the exact graph as small as that of the same network without skips.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.hardware.constraints import PART_LIMITS
from torchhgp.scoring.counts import score
from torchhgp.scoring.needs import node_needs
from torchhgp.scoring.passes import column_sums, sum_by
from torchhgp.search.preparation.fixed import with_fixed_merged
from torchhgp.search.problem import Problem

CLUSTERS_A_PART = 16  # no cluster takes more than one in this many of a limit, so that parts still fill
MOST_GROWTH = 2  # united bundles may have this many times the pins that the graph stores
FEW_PINS = 1 << 20  # and at least this many, which cost little to search


class Clustered(NamedTuple):
    problem: Problem  # with no blocks and no extra bundles
    clusters: np.ndarray | None  # each original node's node in it; None if that is itself
    exact: bool  # otherwise it counts some skips as edges of their own, which is too much


def clustered(problem: Problem, start: np.ndarray | None, tiles: np.ndarray | None = None) -> Clustered:
    """A cluster of twins lies within one part of `start`. `tiles` are more clusters, with -1 for none."""
    graph, nodes = problem.graph, np.arange(len(problem.groups))
    if problem.blocks is None and problem.fixed is None and tiles is None and not len(graph.extra_edges):
        return Clustered(problem, None, True)
    clusters = nodes if problem.blocks is None else problem.blocks
    if problem.blocks is None and len(graph.extra_edges):
        clusters = _twin_clusters(problem, start)
    if tiles is not None:
        clusters = renumbered(np.where(tiles < 0, clusters, len(nodes) + tiles))
    clusters = with_fixed_merged(clusters, problem.fixed)
    most_pins = max(MOST_GROWTH * len(graph.destinations), FEW_PINS)
    coarse = problem.contracted(clusters, most_pins)
    if (misfits := _misfits(coarse)).any() and problem.blocks is None:
        clusters = with_fixed_merged(
            renumbered(np.where(misfits[clusters], -1 - nodes, clusters)), problem.fixed
        )
        coarse = problem.contracted(clusters, most_pins)
        misfits = _misfits(coarse)
    if misfits.any():
        coarse = problem.contracted(clusters)
    return Clustered(coarse, clusters, len(coarse.graph.weights) == len(graph.weights))


def runs_within(
    classes: np.ndarray, keys: np.ndarray, most: np.ndarray, grain: int, problem: Problem
) -> np.ndarray:
    """Cut each class, in the order of `keys`, into runs of a power of two of its nodes.

    A run has up to `most[class]` nodes, and takes at most one in `grain` of any limit that its nodes add to.
    """
    order, sizes, places = np.lexsort((keys, classes)), np.bincount(classes), np.arange(len(classes))
    firsts = sizes.cumsum() - sizes
    for name, needs in node_needs(problem.graph, problem.constraints).items():
        if PART_LIMITS[name].adds_up:
            largest, room = (
                np.maximum.reduceat(needs[order], firsts),
                problem.constraints.capacity(name) / grain,
            )
            most = np.minimum(most, np.divide(room, largest, out=most.astype(np.float64), where=largest > 0))
    lengths = 1 << (np.frexp(np.maximum(most, 1))[1].astype(np.int64) - 1)
    leaders = np.empty(len(classes), np.int64)
    leaders[order] = order[places - (places - firsts[classes[order]]) % lengths[classes[order]]]
    return renumbered(leaders)


def _twin_clusters(problem: Problem, start: np.ndarray | None) -> np.ndarray:
    """Twins that send about as much go together, as in coarsening."""
    graph, classes = problem.graph, twin_classes(problem, start)
    return runs_within(classes, sent_by(graph), np.sqrt(np.bincount(classes)), CLUSTERS_A_PART, problem)


def sent_by(graph: Bundles) -> np.ndarray:
    """The weight of each node's outbound edges."""
    weights = graph.weights.repeat(np.diff(graph.source_offsets))
    return np.bincount(graph.sources, weights, len(graph.node_sizes))


def twin_classes(problem: Problem, start: np.ndarray | None) -> np.ndarray:
    """Equal for nodes with the same shared first bundles, inbound and outbound. A collision does no harm."""
    inbound, outbound = _signatures(problem.graph)
    signatures = np.where(inbound | outbound, inbound + 3 * outbound, np.arange(len(inbound)))
    kinds = problem.groups if start is None else start  # no part of a start mixes groups
    return renumbered(renumbered(signatures) * (int(kinds.max()) + 1) + kinds)


def _signatures(graph: Bundles) -> tuple[np.ndarray, np.ndarray]:
    """Hashes of each node's inbound and outbound bundles that several edges share; 0 where it has none."""
    lengths, count = np.diff(graph.destination_offsets), len(graph.node_sizes)
    shared = (np.bincount(graph.edge_bundle, minlength=len(lengths)) > 1) & (lengths > 1)
    keys = _scrambled(np.arange(len(lengths))) * shared
    outbound = sum_by(graph.sources, keys[graph.edge_bundle].repeat(np.diff(graph.source_offsets)), count)
    return column_sums(graph.destination_offsets, graph.destinations, keys, count), outbound


def _scrambled(values: np.ndarray) -> np.ndarray:
    bits = (values.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return ((bits ^ (bits >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)).view(np.int64)


def renumbered(keys: np.ndarray) -> np.ndarray:
    return np.unique(keys, return_inverse=True)[1]


def _misfits(problem: Problem) -> np.ndarray:
    """The nodes that break a limit on distinct edges alone."""
    nodes = np.arange(len(problem.groups))
    alone, over = score(problem.graph, nodes, len(nodes)), np.zeros(len(nodes), np.bool_)
    for name, limit in problem.limits.items():
        if name not in problem.sums:
            over |= alone.counts(name) > limit
    return over
