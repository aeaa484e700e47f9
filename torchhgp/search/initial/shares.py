"""Starts with a given number of parts: equal shares of each group, cut from the order of growth."""

import heapq
from dataclasses import replace

import torch
from torch import Tensor

from torchhgp.kernels.level import SIZE, Level, Parts, node_count
from torchhgp.search.context import Context
from torchhgp.search.fullness import fullness_of
from torchhgp.search.initial.growth import grow
from torchhgp.search.refinement.annealing import measure
from torchhgp.search.refinement.filling import fill_by_size


def equal_shares(level: Level[Tensor], count: int, context: Context) -> Parts:
    """`count` parts, of about equal size within each group. They may break any limit."""
    groups = groups_of_parts(level, count, context)
    sizes = level.sums[:, SIZE]
    group_sizes = sizes.new_zeros(int(groups[-1]) + 1).index_add_(0, level.groups, sizes)
    parts_in_group = torch.searchsorted(groups, groups, right=True) - torch.searchsorted(groups, groups)
    shares = -(-group_sizes[groups] // parts_in_group)

    # Nodes that growth puts together under a limit of one share are neighbours in this order.
    size_limit = max(int(shares.max()), int(sizes.max()), 1)
    order = grow(level, replace(context, limits=(size_limit, *context.limits[1:]))).order.long()

    # A node that fills much of a part, as fixed ones do, could hardly move later. So each part first gets
    # one of the fullest nodes of its group, and the other nodes fill the room that is left.
    seeds = _fullest_nodes(level, groups, context)
    rooms = (shares - sizes[seeds]).clamp(min=0)
    other_sizes = sizes.index_fill(0, seeds, 0)
    ids = context.ids(len(order))
    ids[order] = fill_by_size(other_sizes[order], level.groups[order], rooms, groups)
    ids[seeds] = context.ids(len(groups))
    return Parts(ids, len(groups))


def group_needs(level: Level[Tensor], context: Context) -> list[float]:
    """The parts that each group fills at the least, not rounded up, in the order of the groups' ids."""
    names, groups = level.groups.unique(return_inverse=True)
    loads = measure(level, Parts(groups.int(), len(names)), context).loads
    return [max(load / limit for load, limit in zip(row, context.limits)) for row in loads.tolist()]


def groups_of_parts(level: Level[Tensor], count: int, context: Context) -> Tensor:
    """Each part's group, in rising order. Each further part goes to the group whose parts are fullest.

    Every group has a part, and none has more parts than nodes. So there may be fewer than `count`.
    """
    names, node_counts = level.groups.unique(return_counts=True)
    most_parts = node_counts.tolist()
    needs = group_needs(level, context)
    parts = [1] * len(names)
    fullest = sorted((-need, group) for group, need in enumerate(needs) if most_parts[group] > 1)
    for _ in range(min(count, node_count(level)) - len(names)):
        _, group = heapq.heappop(fullest)
        parts[group] += 1
        if parts[group] < most_parts[group]:
            heapq.heappush(fullest, (-needs[group] / parts[group], group))
    return names.repeat_interleave(context.numbers(parts))


def _fullest_nodes(level: Level[Tensor], groups: Tensor, context: Context) -> Tensor:
    """A node for each part: the fullest of its group for the group's first part, and so on."""
    fullness = fullness_of(context.kernels.node_loads(level), context)
    ranked = fullness.argsort(descending=True, stable=True)
    ranked = ranked[level.groups[ranked].argsort(stable=True)]
    place_in_group = context.ids(len(groups)) - torch.searchsorted(groups, groups)
    return ranked[torch.searchsorted(level.groups[ranked], groups) + place_in_group]
