"""Isolated nodes sit the search out, and then fill the room that it has left."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchhgp.coarsening.contraction import contract
from torchhgp.context import Context
from torchhgp.level import SIZE, Level, Parts, degrees, node_count, part_groups
from torchhgp.refinement.pouring import pour

Search = Callable[[Level[Tensor], Parts | None, Context], Parts]


def around_isolated(search: Search, level: Level[Tensor], start: Parts | None, context: Context) -> Parts:
    """`search` the level without the nodes that have no pin, and no load but a size of 0 or 1."""
    sizes = level.sums[:, SIZE]
    isolated = (degrees(level) == 0) & (sizes <= 1) & (level.sums.sum(1) == sizes)
    kept = (~isolated).nonzero().flatten()
    if len(kept) == node_count(level):
        return search(level, start, context)
    ids, rooms, groups = context.ids(node_count(level)), sizes[:0], sizes[:0]
    if len(kept):
        # With no load and no pin, an isolated node can hide in any other.
        clusters = ((~isolated).cumsum(0, dtype=torch.int32) - 1).clamp(min=0)
        core = contract(
            level._replace(sums=level.sums * ~isolated[:, None]), clusters, len(kept), context.kernels
        )
        core = core._replace(groups=level.groups[kept])
        parts = search(core, start and context.without_gaps(start.ids[kept], start.total), context)
        ids[kept], groups = parts.ids, part_groups(core, parts)
        rooms = context.limits[SIZE] - sizes.new_zeros(parts.total).index_add_(0, parts.ids, sizes[kept])
    sizes, node_groups = sizes[isolated], level.groups[isolated]
    new = _new_parts(sizes, node_groups, rooms, groups, node_count(level), context)
    rooms = torch.cat([rooms, torch.full_like(new, context.limits[SIZE])]).clamp(max=len(sizes))
    ids[isolated] = pour(sizes, node_groups, rooms, torch.cat([groups, new]))
    return context.without_gaps(ids, len(rooms))


def _new_parts(
    sizes: Tensor, groups: Tensor, rooms: Tensor, room_groups: Tensor, group_count: int, context: Context
) -> Tensor:
    """The group of each part that must be opened. One too many does no harm: it stays empty."""
    lacking = sizes.new_zeros(group_count).index_add_(0, groups, sizes)
    lacking.index_add_(0, room_groups, -rooms.clamp(max=len(sizes)))
    wanted = (-(-lacking // context.limits[SIZE])).clamp(min=1)
    return torch.repeat_interleave(wanted * (torch.bincount(groups, minlength=group_count) > 0))
