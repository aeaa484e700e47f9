"""Placing nodes by size alone, in the room that parts have left."""

import torch
from torch import Tensor


def fill_by_size(sizes: Tensor, groups: Tensor, rooms: Tensor, room_groups: Tensor) -> Tensor:
    """The part of each node, when a group's nodes fill its parts in order. Every group must have a part.

    Nodes of size 0 and 1 never overfill a part unless the group's room runs out; larger ones may.
    """
    nodes, parts = groups.argsort(stable=True), room_groups.argsort(stable=True)
    groups, room_groups = groups[nodes], room_groups[parts]
    before, ends = sizes[nodes].cumsum(0) - sizes[nodes], rooms[parts].cumsum(0)
    first, last = (
        torch.searchsorted(room_groups, groups),
        torch.searchsorted(room_groups, groups, right=True) - 1,
    )
    depths = before - before[torch.searchsorted(groups, groups)] + (ends - rooms[parts])[first]
    chosen = parts[torch.searchsorted(ends, depths, right=True).clamp(first, last)]
    return torch.empty_like(chosen).scatter_(0, nodes, chosen).int()
