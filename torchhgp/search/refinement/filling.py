"""Placing nodes by size alone, in the room that parts have left."""

import torch
from torch import Tensor


def fill_by_size(sizes: Tensor, groups: Tensor, rooms: Tensor, room_groups: Tensor) -> Tensor:
    """The part of each node, when a group's nodes fill its parts in order. Every group must have a part.

    `sizes` and `groups` have an entry for each node, and `rooms` and `room_groups` for each part. Nodes of
    size 0 and 1 never overfill a part unless the group's room runs out; larger ones may.
    """
    nodes = groups.argsort(stable=True)
    sizes, groups = sizes[nodes], groups[nodes]
    parts = room_groups.argsort(stable=True)
    rooms, room_groups = rooms[parts], room_groups[parts]
    first_part = torch.searchsorted(room_groups, groups)
    last_part = torch.searchsorted(room_groups, groups, right=True) - 1

    # The rooms lie end to end on a line, and so do a group's nodes, from the start of its first room.
    room_ends = rooms.cumsum(0)
    size_before = sizes.cumsum(0) - sizes
    size_before_in_group = size_before - size_before[torch.searchsorted(groups, groups)]
    starts = (room_ends - rooms)[first_part] + size_before_in_group
    chosen = parts[torch.searchsorted(room_ends, starts, right=True).clamp(first_part, last_part)]
    return torch.empty_like(chosen).scatter_(0, nodes, chosen).int()
