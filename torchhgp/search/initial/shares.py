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


def group_needs(level: Level[Tensor], context: Context) -> list[float]:
    """The parts that each group fills at the least, not rounded up, in the order of the groups' ids."""
    names, groups = level.groups.unique(return_inverse=True)
    loads = measure(level, Parts(groups.int(), len(names)), context).loads
    return [max(load / limit for load, limit in zip(row, context.limits)) for row in loads.tolist()]


def _groups_of_parts(level: Level[Tensor], count: int, context: Context) -> Tensor:
    """Each group gets a part, and each further one goes to the group whose parts are fullest.

    No group has more parts than nodes, so there may be fewer than `count`.
    """
    names, nodes = level.groups.unique(return_counts=True)
    needs, most, parts = group_needs(level, context), nodes.tolist(), [1] * len(names)
    fullest = sorted((-need, group) for group, need in enumerate(needs) if most[group] > 1)
    for _ in range(min(count, node_count(level)) - len(names)):
        _, group = heapq.heappop(fullest)
        parts[group] += 1
        if parts[group] < most[group]:
            heapq.heappush(fullest, (-needs[group] / parts[group], group))
    return names.repeat_interleave(context.numbers(parts))


def equal_shares(level: Level[Tensor], count: int, largest: int, context: Context) -> Parts:
    """`count` parts, of about equal size within each group. They may break any limit.

    A node that fills much of a part, as fixed ones do, could hardly move later. So each part first gets one
    of the fullest nodes of its group.
    """
    groups = _groups_of_parts(level, count, context)
    sizes, fullness = level.sums[:, SIZE], fullness_of(context.kernels.node_loads(level), context)
    ranked = fullness.argsort(descending=True, stable=True)
    ranked = ranked[level.groups[ranked].argsort(stable=True)]
    parts, firsts = context.ids(len(groups)), torch.searchsorted(groups, groups)
    seeds = ranked[torch.searchsorted(level.groups[ranked], groups) + parts - firsts]
    totals = sizes.new_zeros(int(groups[-1]) + 1).index_add_(0, level.groups, sizes)
    shares = -(-totals[groups] // (torch.searchsorted(groups, groups, right=True) - firsts))
    even = replace(context, limits=(max(int(shares.max()), int(sizes.max()), 1), *context.limits[1:]))
    order = grow(level, largest, even).order.long()
    rest, ids = sizes.index_fill(0, seeds, 0)[order], context.ids(len(order))
    ids[order] = fill_by_size(rest, level.groups[order], (shares - sizes[seeds]).clamp(min=0), groups)
    ids[seeds] = parts
    return Parts(ids, len(groups))
