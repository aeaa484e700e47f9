"""The first levels of a pruned network: runs of nodes that would be twins with all their synapses.

Ratings take quadratic time on such layers, and pair their channels across layers by chance. A run of them has
nearly all the inputs of a dense layer's position, so its bundles merge as a dense layer's do.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchhgp.kernels.level import SIZE, Level, lengths, node_count, row_sums
from torchhgp.search.coarsening.contraction import Contraction, contract
from torchhgp.search.context import Context

LEAST_DEGREE = 16  # with fewer inbound bundles, a node's inputs say too little about its position
RUN_LENGTH = 16  # with 8 the next level keeps a third of the pins, and 32 add 3% to connectivity
SENDERS_RUN_LENGTH = 8  # for the nodes that are told apart by what they reach
RUNS_A_PART = 16  # a run takes at most one in this many of `max_size`, so that parts still fill


def near_twin_contractions(level: Level[Tensor], context: Context) -> Iterator[Contraction]:
    """Two contractions, or none if near twins do not have most of the level's pins."""
    exact_twins = context.kernels.first_equal_rows(level.inbound, level.groups)
    if _have_most_pins(level, exact_twins, context):
        return  # exact twins pair without a rating anyway, and gain from having more levels
    classes = context.kernels.near_twins(level, context.seed, LEAST_DEGREE)
    if not _have_most_pins(level, classes, context):
        return
    runs = _contract_runs(level, classes, RUN_LENGTH, context)
    yield runs
    yield _contract_runs(runs.level, _equal_senders(runs, context), SENDERS_RUN_LENGTH, context)


def _equal_senders(runs: Contraction, context: Context) -> Tensor:
    """Classes of the nodes that joined no run, and have the same outbound bundles.

    Nodes with few inputs, as in a first layer or in pooling, show their position by the runs that they reach.
    """
    level = runs.level
    members = torch.zeros_like(level.groups)
    members.index_add_(0, runs.clusters.ids, members.new_ones(len(runs.clusters.ids)))
    is_single = members == 1
    classes = context.kernels.first_equal_rows(level.outbound, 2 * level.groups + is_single)
    return torch.where(is_single & (lengths(level.outbound) > 0), classes, context.ids(len(classes)))


def _contract_runs(level: Level[Tensor], classes: Tensor, length: int, context: Context) -> Contraction:
    """The nodes of a run that takes over half of a limit stay apart: chance would decide what fits it."""
    first_nodes = _cut_into_runs(level, classes, length, context)
    runs = _contracted(level, first_nodes, context)
    nodes = context.ids(node_count(level))
    is_too_large = (2 * context.kernels.node_loads(runs.level) > context.numbers(context.limits)).any(1)
    is_leaving = is_too_large.index_select(0, runs.clusters.ids) & (first_nodes != nodes)
    if bool(is_leaving.any()):
        return _contracted(level, torch.where(is_leaving, nodes, first_nodes), context)
    return runs


def _have_most_pins(level: Level[Tensor], classes: Tensor, context: Context) -> bool:
    """Whether most inbound pins are those of nodes that have an earlier node in their class."""
    has_earlier = classes != context.ids(len(classes))
    return 2 * int((lengths(level.inbound) * has_earlier).sum()) > len(level.inbound.ids)


def _cut_into_runs(level: Level[Tensor], classes: Tensor, length: int, context: Context) -> Tensor:
    """The first node of each node's run. Each class is cut evenly, in the order of what its nodes send."""
    count = node_count(level)
    fitting = context.limits[SIZE] * count // (RUNS_A_PART * int(level.sums[:, SIZE].sum()) + 1)
    longest = max(min(length, fitting), 2)

    by_sent = _in_order_of_weight_sent(level, context)
    members = context.kernels.group_by(classes.index_select(0, by_sent), count)
    order = by_sent.index_select(0, members.ids)

    # From here on, each tensor has an entry for each place in that order.
    class_ids = classes.index_select(0, order)
    class_starts = members.offsets.index_select(0, class_ids)
    class_sizes = lengths(members).index_select(0, class_ids)
    run_counts = (class_sizes + longest - 1) // longest
    runs = class_starts + (context.ids(count) - class_starts) * run_counts // class_sizes
    first_nodes = order.scatter_reduce(0, runs, order, "amin", include_self=False).index_select(0, runs)
    return torch.empty_like(order).scatter_(0, order.long(), first_nodes)


def _in_order_of_weight_sent(level: Level[Tensor], context: Context) -> Tensor:
    """The nodes, sorted in linear time by the exponent and first four fractional bits of what they send."""
    sent = 1 + row_sums(level.outbound, level.outbound.shares)
    leading_bits = sent.double().view(torch.int64) >> 48
    keys = leading_bits - (1023 << 4)  # 1023 is the bias of a float's exponent
    return context.kernels.group_by(keys.int(), 64 << 4).ids


def _contracted(level: Level[Tensor], first_nodes: Tensor, context: Context) -> Contraction:
    clusters = context.without_gaps(first_nodes, len(first_nodes))
    return Contraction(clusters, contract(level, *clusters, context.kernels))
