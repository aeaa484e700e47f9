"""Isolated nodes take no part in the search. Afterwards they fill the room that it has left."""

import torch
from torch import Tensor

from torchhgp.kernels.level import SIZE, Level, Parts, degrees, node_count
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.context import Context
from torchhgp.search.refinement.filling import fill_by_size


def connected_nodes(level: Level[Tensor]) -> Tensor | None:
    """The nodes that have a pin, or a load other than a size of 0 or 1; None if all do.

    One node always counts as connected, so that a level is never empty.
    """
    sizes = level.sums[:, SIZE]
    is_connected = (degrees(level) > 0) | (sizes > 1) | (level.sums.sum(1) > sizes)
    is_connected[0] |= ~is_connected.any()
    connected = is_connected.nonzero().flatten()
    return connected if len(connected) < node_count(level) else None


def without_isolated(whole: Level[Tensor], connected: Tensor, context: Context) -> Level[Tensor]:
    """The level of the `connected` nodes, in the same order."""
    # With its size taken away, an isolated node adds nothing to the first node, which it joins.
    sums = torch.zeros_like(whole.sums).index_copy_(0, connected, whole.sums[connected])
    clusters = torch.zeros_like(whole.groups, dtype=torch.int32)
    clusters.index_copy_(0, connected, context.ids(len(connected)))
    level = contract(whole._replace(sums=sums), clusters, len(connected), context.kernels)
    return level._replace(groups=whole.groups[connected])


def with_isolated(whole: Level[Tensor], ids: Tensor, total: int, context: Context) -> Parts:
    """Parts for all nodes. `ids` has those of the connected ones, and -1 for the isolated."""
    is_isolated = ids < 0
    connected_ids = ids[~is_isolated].long()
    limit = context.limits[SIZE]
    sizes = whole.sums[is_isolated, SIZE]
    groups = whole.groups[is_isolated]
    used = sizes.new_zeros(total).index_add_(0, connected_ids, whole.sums[~is_isolated, SIZE])
    rooms = (limit - used).clamp(max=len(sizes))
    room_groups = groups.new_zeros(total).scatter_(0, connected_ids, whole.groups[~is_isolated])

    # Each group that has isolated nodes gets at least one new part. One too many stays empty, and is dropped.
    lacking = sizes.new_zeros(node_count(whole)).index_add_(0, groups, sizes)
    lacking.index_add_(0, room_groups, -rooms)
    has_isolated = torch.bincount(groups, minlength=len(lacking)) > 0
    new_groups = torch.repeat_interleave((-(-lacking // limit)).clamp(min=1) * has_isolated)
    rooms = torch.cat([rooms, torch.full_like(new_groups, min(limit, len(sizes)))])

    ids = ids.clone()
    ids[is_isolated] = fill_by_size(sizes, groups, rooms, torch.cat([room_groups, new_groups]))
    return context.without_gaps(ids, len(rooms))
