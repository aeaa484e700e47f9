"""The first levels of a pruned network: runs of nodes that would be twins with all their synapses.

Ratings take quadratic time on such layers, and pair their channels across layers by chance. A run of them has
nearly all the inputs of a dense layer's position, so its bundles merge as a dense layer's do.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchhgp.kernels.level import SIZE, Level, Parts, lengths, node_count, row_sums
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.context import Context

LEAST_DEGREE = 16  # with fewer inbound bundles, a node's point says too little about its position
# Nodes in a run. With 8 the next level keeps a third of the pins, and 32 add 3% to connectivity.
RUN, SENDERS_RUN = 16, 8
RUNS_A_PART = 16  # a run takes at most this share of `max_size`, so that parts still fill


def near_twin_levels(level: Level[Tensor], context: Context) -> Iterator[tuple[Parts, Level[Tensor]]]:
    """Up to two contractions, each as its clusters and its result. None if the level has few near twins."""
    nodes, degrees = context.ids(node_count(level)), lengths(level.inbound)

    def hold_most_pins(classes: Tensor) -> bool:
        return 2 * int((degrees * (classes != nodes)).sum()) > len(level.inbound.ids)

    if hold_most_pins(context.kernels.first_equal_rows(level.inbound, level.groups)):
        return  # exact twins pair without rating anyway, and gain from more levels
    if not hold_most_pins(classes := context.kernels.near_twins(level, context.seed, LEAST_DEGREE)):
        return
    clusters, level = _contracted(level, _runs(level, classes, RUN, context), context)
    yield clusters, level
    # Nodes with few inputs, as in a first layer or in pooling, show their position by what they now reach.
    is_single = torch.zeros_like(level.groups).index_add_(0, clusters.ids, torch.ones_like(degrees)) == 1
    senders = context.kernels.first_equal_rows(level.outbound, 2 * level.groups + is_single)
    classes = torch.where(is_single & (lengths(level.outbound) > 0), senders, context.ids(len(senders)))
    yield _contracted(level, _runs(level, classes, SENDERS_RUN, context), context)


def _runs(level: Level[Tensor], classes: Tensor, most: int, context: Context) -> Tensor:
    """The first node of each node's run. Each class is cut evenly, in the order of what its nodes send."""
    count = node_count(level)
    most = max(
        min(most, context.limits[SIZE] * count // (RUNS_A_PART * int(level.sums[:, SIZE].sum()) + 1)), 2
    )
    exponents = (row_sums(level.outbound, level.outbound.shares) + 1).double().view(torch.int64) >> 48
    ranked = context.kernels.group_by((exponents - (1023 << 4)).int(), 64 << 4).ids
    members = context.kernels.group_by(classes.index_select(0, ranked), count)
    order = ranked.index_select(0, members.ids)
    owners = classes.index_select(0, order)
    starts, sizes = members.offsets.index_select(0, owners), lengths(members).index_select(0, owners)
    runs = starts + (context.ids(count) - starts) * ((sizes + most - 1) // most) // sizes
    firsts = order.scatter_reduce(0, runs, order, "amin", include_self=False).index_select(0, runs)
    return torch.empty_like(order).scatter_(0, order.long(), firsts)


def _contracted(level: Level[Tensor], firsts: Tensor, context: Context) -> tuple[Parts, Level[Tensor]]:
    """A run that takes over half of any limit stays apart. There, chance overlaps decide what fits."""
    clusters = context.without_gaps(firsts, len(firsts))
    coarse = contract(level, *clusters, context.kernels)
    too_large = (2 * context.kernels.node_loads(coarse) > context.numbers(context.limits)).any(1)
    nodes = context.ids(len(firsts))
    if not bool((leaving := too_large.index_select(0, clusters.ids) & (firsts != nodes)).any()):
        return clusters, coarse
    clusters = context.without_gaps(torch.where(leaving, nodes, firsts), len(firsts))
    return clusters, contract(level, *clusters, context.kernels)
