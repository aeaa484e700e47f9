"""Packing under the counted limits, whose loads are no sums: they are counted again after each round."""

import torch
from torch import Tensor

from torchhgp.kernels.level import Level, Parts
from torchhgp.search.coarsening.contraction import contract, per_cluster
from torchhgp.search.context import Context
from torchhgp.search.counting.limits import CountedLimits
from torchhgp.search.limits.packing import match_pairs, no_fewer, pack_nodes, pack_parts


def pack_counted(counted: CountedLimits, level: Level[Tensor], parts: Parts, context: Context) -> Parts:
    """Merge parts until no two fit. A merge never raises a third part's routes, and may lower them."""
    if not counted.columns:
        return pack_parts(level, parts, context)
    with context.monitor.phase("packing"):
        coarse = contract(level, *parts, context.kernels)
        is_final = torch.zeros_like(coarse.groups, dtype=torch.bool)
        while parts.total > context.least_parts:
            clusters = _merges(counted, coarse, parts, is_final, context)
            if clusters.total == parts.total:
                break
            merged = parts.through(clusters)
            if counted.has_memory:
                # Two parts can take more memory as one, since their slots interleave or need wider indices.
                has_merged = torch.bincount(clusters.ids)[clusters.ids] > 1
                is_undone = counted.count(merged).is_over[clusters.ids] & has_merged
                if bool(is_undone.any()):
                    keys = torch.where(is_undone, clusters.total + context.ids(parts.total), clusters.ids)
                    clusters = context.without_gaps(keys, clusters.total + parts.total)
                    merged = parts.through(clusters)
                    is_final |= is_undone
            is_final = per_cluster(is_final, clusters)
            coarse = contract(coarse, *clusters, context.kernels)
            parts = merged
    return parts


def _merges(
    counted: CountedLimits, coarse: Level[Tensor], parts: Parts, is_final: Tensor, context: Context
) -> Parts:
    """Clusters of parts that fit together, by the sum of their counts or else by an exact count of routes."""
    count = counted.count(parts)
    # A part that must not merge again is shown as more than full.
    loads = torch.where(is_final[:, None], count.limits + 1, count.of_parts)
    coarse = counted.with_loads(coarse, loads)
    clusters = pack_nodes(coarse, context)
    if clusters.total < parts.total or counted.routes is None:
        return clusters

    first, second, saved = counted.routes.savings(parts)
    fits = (
        (loads[first, 0] + loads[second, 0] - saved <= count.limits[0]) & ~is_final[first] & ~is_final[second]
    )
    first, second = first[fits], second[fits]
    loads[:, 0] = 0
    coarse = counted.with_loads(coarse, loads)
    limits = context.numbers(context.limits)
    fits = context.kernels.pairs_fit(coarse, context.kernels.node_loads(coarse), limits, first, second)
    if not bool(fits.any()):
        return clusters
    return no_fewer(match_pairs(first[fits], second[fits], parts.total, context), context)
