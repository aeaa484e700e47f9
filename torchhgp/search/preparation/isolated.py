"""Isolated nodes sit the search out, and then fill the room that it has left."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchhgp.kernels.level import SIZE, Level, Parts, degrees, node_count, part_groups
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.context import Context
from torchhgp.search.refinement.filling import fill_by_size


class Connected(NamedTuple):
    level: Level[Tensor]  # without the isolated nodes
    start: Parts | None
    isolated: Tensor  # bool, for each node of the whole level


def without_isolated(level: Level[Tensor], start: Parts | None, context: Context) -> Connected:
    """Leave out the nodes that have no pin, and no load but a size of 0 or 1. One node stays in any case."""
    sizes = level.sums[:, SIZE]
    isolated = (degrees(level) == 0) & (sizes <= 1) & (level.sums.sum(1) == sizes)
    isolated[0] &= ~isolated.all()
    kept = (~isolated).nonzero().flatten()
    if len(kept) == node_count(level):
        return Connected(level, start, isolated)
    # With no load and no pin, an isolated node can hide in any other.
    clusters = ((~isolated).cumsum(0, dtype=torch.int32) - 1).clamp(min=0)
    rest = contract(
        level._replace(sums=level.sums * ~isolated[:, None]), clusters, len(kept), context.kernels
    )
    start = start and context.without_gaps(start.ids[kept], start.total)
    return Connected(rest._replace(groups=level.groups[kept]), start, isolated)


def with_isolated(level: Level[Tensor], connected: Connected, parts: Parts, context: Context) -> Parts:
    """The whole level's parts, given those of its connected nodes."""
    if len(parts.ids) == node_count(level):
        return parts
    ids, isolated, groups = (
        context.ids(node_count(level)),
        connected.isolated,
        part_groups(connected.level, parts),
    )
    ids[~isolated] = parts.ids
    sizes, node_groups = level.sums[isolated, SIZE], level.groups[isolated]
    used = sizes.new_zeros(parts.total).index_add_(0, parts.ids, connected.level.sums[:, SIZE])
    rooms = context.limits[SIZE] - used
    new = _new_parts(sizes, node_groups, rooms, groups, node_count(level), context)
    rooms = torch.cat([rooms, torch.full_like(new, context.limits[SIZE])]).clamp(max=len(sizes))
    ids[isolated] = fill_by_size(sizes, node_groups, rooms, torch.cat([groups, new]))
    return context.without_gaps(ids, len(rooms))


def _new_parts(
    sizes: Tensor, groups: Tensor, rooms: Tensor, room_groups: Tensor, group_count: int, context: Context
) -> Tensor:
    """The group of each part that must be opened. One too many does no harm: it stays empty."""
    lacking = sizes.new_zeros(group_count).index_add_(0, groups, sizes)
    lacking.index_add_(0, room_groups, -rooms.clamp(max=len(sizes)))
    wanted = (-(-lacking // context.limits[SIZE])).clamp(min=1)
    return torch.repeat_interleave(wanted * (torch.bincount(groups, minlength=group_count) > 0))
