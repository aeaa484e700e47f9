"""The nodes that the search moves: the graph's own, blocks, runs of channels, or the fixed nodes of an id."""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.scoring.counts import score
from torchhgp.search.preparation.channels import NO_RUN, pruned_runs, twin_runs
from torchhgp.search.preparation.fixed import with_fixed_merged
from torchhgp.search.preparation.twins import renumbered
from torchhgp.search.problem import Problem

MOST_PIN_GROWTH = 2  # uniting an edge's bundles may give this many times the pins that the graph stores
ALWAYS_AFFORDABLE_PINS = 1 << 20  # and at least this many, which cost little to search


class Clustered(NamedTuple):
    """A problem, and the one with no blocks, fixed nodes or extra bundles that the kernels get in its place.

    Attributes:
        clusters: each original node's node in `problem`; None if that is itself.
        is_exact: if not, `problem` counts some skips as edges of their own, so its loads are too high.
        has_channel_runs: whether any clusters are runs of channels.
        needs_polishing: whether they are so large that a second search should move single nodes.
    """

    original: Problem
    problem: Problem
    clusters: np.ndarray | None = None
    is_exact: bool = True
    has_channel_runs: bool = False
    needs_polishing: bool = False


def clustered(problem: Problem, with_pruned_runs: bool = False) -> Clustered:
    nodes = np.arange(len(problem.groups))
    has_skips = problem.blocks is None and len(problem.graph.extra_edges) > 0
    runs = pruned_runs(problem) if with_pruned_runs and problem.blocks is None else None
    if problem.blocks is not None:
        clusters = problem.blocks
    elif has_skips:
        clusters = twin_runs(problem)
    elif runs is not None or problem.fixed is not None:
        clusters = nodes
    else:
        return Clustered(problem, problem)
    if runs is not None:
        clusters = renumbered(np.where(runs == NO_RUN, clusters, len(nodes) + runs))

    clusters, coarse = _contracted_to_fit(problem, clusters)
    return Clustered(
        original=problem,
        problem=coarse,
        clusters=clusters,
        is_exact=len(coarse.graph.weights) == len(problem.graph.weights),
        has_channel_runs=has_skips or runs is not None,
        needs_polishing=runs is not None,
    )


def affordable_pins(graph: Bundles) -> int:
    """The most pins that a contraction of this graph may have."""
    return max(MOST_PIN_GROWTH * len(graph.destinations), ALWAYS_AFFORDABLE_PINS)


def _contracted_to_fit(problem: Problem, clusters: np.ndarray) -> tuple[np.ndarray, Problem]:
    """Clusters near these, and the problem on them, in which every node fits a part alone."""
    most_pins = affordable_pins(problem.graph)
    clusters = with_fixed_merged(clusters, problem.fixed)
    coarse = problem.contracted(clusters, most_pins)
    is_too_large = _are_too_large(coarse)

    if is_too_large.any() and problem.blocks is None:
        own_clusters = -1 - np.arange(len(clusters))
        clusters = renumbered(np.where(is_too_large[clusters], own_clusters, clusters))
        clusters = with_fixed_merged(clusters, problem.fixed)
        coarse = problem.contracted(clusters, most_pins)
        is_too_large = _are_too_large(coarse)

    if is_too_large.any():
        # Blocks and single nodes do fit, so skips were counted twice. This counts exactly, at any size.
        coarse = problem.contracted(clusters)
    return clusters, coarse


def _are_too_large(problem: Problem) -> np.ndarray:
    """Whether each node breaks a limit on distinct edges alone."""
    nodes = np.arange(len(problem.groups))
    alone = score(problem.graph, nodes, len(nodes))
    is_over = np.zeros(len(nodes), np.bool_)
    for name, limit in problem.limits.items():
        if name not in problem.sums:
            is_over |= alone.counts(name) > limit
    return is_over
