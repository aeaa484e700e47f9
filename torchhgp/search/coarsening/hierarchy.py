"""Coarsening: contract level after level, and keep the levels that are worth refining."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from torch import Tensor

from torchhgp.kernels.level import SIZE, Level, Parts, node_count
from torchhgp.search.coarsening.contraction import Contraction, per_cluster
from torchhgp.search.coarsening.levels import contractions
from torchhgp.search.coarsening.settings import Coarsening
from torchhgp.search.context import Context
from torchhgp.search.solution import Solution

LEAST_NODES_A_PART = 3  # refining a level with fewer gained nothing


class HierarchyLevel(NamedTuple):
    """A level, and which node of the next coarser level holds each of its nodes."""

    level: Level[Tensor]
    clusters: Parts  # on the coarsest level, each node is its own cluster


Hierarchy = list[HierarchyLevel]  # the finest level comes first


def coarsen(
    level: Level[Tensor],
    coarsening: Coarsening | None,
    context: Context,
    within: Solution | None = None,
    also_within: Solution | None = None,
) -> Hierarchy:
    """The levels from `level` upward. With no `coarsening` it is the only one.

    No cluster crosses a border between the parts of `within`, or between those of `also_within`.
    """
    if coarsening is None:
        return [HierarchyLevel(level, context.each_alone(node_count(level)))]
    with context.monitor.phase("coarsening"):
        if within is None:
            return _hierarchy(level, coarsening, coarsening.num_parts or 0, context)
        regions = _overlay(within, also_within)
        hierarchy = _hierarchy(level._replace(groups=regions), coarsening, within.parts.total, context)
        return list(_with_groups(hierarchy, level.groups))


def on_coarsest(hierarchy: Hierarchy, parts: Parts) -> Parts:
    """Parts of the finest level as parts of the coarsest. The hierarchy must lie within them."""
    ids = parts.ids
    for _, clusters in hierarchy[:-1]:
        ids = per_cluster(ids, clusters)
    return Parts(ids, parts.total)


def _hierarchy(level: Level[Tensor], coarsening: Coarsening, num_parts: int, context: Context) -> Hierarchy:
    """Coarsen until few nodes are left for each of `num_parts` parts, or until no pair is found."""
    hierarchy = [HierarchyLevel(level, context.each_alone(node_count(level)))]
    if node_count(level) <= LEAST_NODES_A_PART * num_parts:
        return hierarchy
    if coarsening.num_parts:
        # Clusters of up to half a part can still be dealt out evenly.
        half_size = max(context.limits[SIZE] // 2, 2)
        context = replace(context, limits=(half_size, *context.limits[1:]))

    for contraction in contractions(level, coarsening, context):
        _extend(hierarchy, contraction, coarsening.spacing, context)
        if contraction.clusters.total <= LEAST_NODES_A_PART * num_parts:
            break
    return hierarchy


def _extend(hierarchy: Hierarchy, contraction: Contraction, spacing: float, context: Context) -> None:
    """Add a coarsest level. The one before it is dropped if it is too like the next finer one."""
    coarsest = hierarchy.pop().level
    if hierarchy and spacing * node_count(coarsest) > node_count(hierarchy[-1].level):
        finer, clusters = hierarchy.pop()
        hierarchy.append(HierarchyLevel(finer, clusters.through(contraction.clusters)))
    else:
        hierarchy.append(HierarchyLevel(coarsest, contraction.clusters))
    hierarchy.append(HierarchyLevel(contraction.level, context.each_alone(contraction.clusters.total)))


def _overlay(first: Solution, second: Solution | None) -> Tensor:
    """A number for each node, which is equal for the nodes that both solutions keep together."""
    regions = first.parts.ids.long()
    if second is None:
        return regions
    pairs = regions * second.parts.total + second.parts.ids
    return pairs.unique(return_inverse=True)[1]


def _with_groups(hierarchy: Hierarchy, groups: Tensor) -> Iterator[HierarchyLevel]:
    """The levels, with these `groups` of the finest level's nodes in place of their own."""
    for level, clusters in hierarchy:
        yield HierarchyLevel(level._replace(groups=groups), clusters)
        groups = per_cluster(groups, clusters)
