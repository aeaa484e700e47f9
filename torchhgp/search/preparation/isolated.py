"""Isolated nodes take no part in the search. Afterwards they fill the room that it has left."""

import torch
from torch import Tensor

from torchhgp.kernels.level import SIZE, Level, Parts, degrees, node_count
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.context import Context
from torchhgp.search.refinement.filling import fill_by_size


def isolated_nodes(level: Level[Tensor]) -> Tensor | None:
    """Whether each node has no pin, and no load but a size of 0 or 1; None if no node is so.

    One node always counts as connected, so that a level is never empty.
    """
    sizes = level.sums[:, SIZE]
    is_isolated = (degrees(level) == 0) & (sizes <= 1) & (level.sums.sum(1) == sizes)
    is_isolated[0] &= ~is_isolated.all()
    return is_isolated if bool(is_isolated.any()) else None


def without_isolated(whole: Level[Tensor], is_isolated: Tensor, context: Context) -> Level[Tensor]:
    """The level of the other nodes, in the same order."""
    groups = whole.groups[~is_isolated]
    # With its size taken away, an isolated node adds nothing to the cluster that it joins.
    weightless = whole._replace(sums=whole.sums * ~is_isolated[:, None])
    clusters = ((~is_isolated).cumsum(0, dtype=torch.int32) - 1).clamp(min=0)
    return contract(weightless, clusters, len(groups), context.kernels)._replace(groups=groups)


def with_isolated(whole: Level[Tensor], is_isolated: Tensor, parts: Parts, context: Context) -> Parts:
    """The whole level's parts, given those of its connected nodes."""
    limit = context.limits[SIZE]
    sizes = whole.sums[is_isolated, SIZE]
    groups = whole.groups[is_isolated]
    used = sizes.new_zeros(parts.total).index_add_(0, parts.ids, whole.sums[~is_isolated, SIZE])
    rooms = (limit - used).clamp(max=len(sizes))
    room_groups = groups.new_zeros(parts.total).scatter_(0, parts.ids.long(), whole.groups[~is_isolated])

    # Each group that has isolated nodes gets at least one new part. One too many stays empty, and is dropped.
    lacking = sizes.new_zeros(node_count(whole)).index_add_(0, groups, sizes)
    lacking.index_add_(0, room_groups, -rooms)
    has_isolated = torch.bincount(groups, minlength=len(lacking)) > 0
    new_groups = torch.repeat_interleave((-(-lacking // limit)).clamp(min=1) * has_isolated)
    rooms = torch.cat([rooms, torch.full_like(new_groups, min(limit, len(sizes)))])

    ids = context.ids(node_count(whole))
    ids[~is_isolated] = parts.ids
    ids[is_isolated] = fill_by_size(sizes, groups, rooms, torch.cat([room_groups, new_groups]))
    return context.without_gaps(ids, len(rooms))
