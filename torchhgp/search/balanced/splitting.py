"""More parts than the limits need: split off the nodes, or small clusters, that cost least alone."""

import torch
from torch import Tensor

from torchhgp.kernels.level import Level, Parts, node_count, row_sums
from torchhgp.search.balanced.coarsening import coarsen
from torchhgp.search.balanced.plan import choose_plan
from torchhgp.search.context import Context
from torchhgp.search.options import Options
from torchhgp.search.refinement.annealing import measure


def with_at_least(
    level: Level[Tensor], parts: Parts, count: int, options: Options, context: Context
) -> Parts:
    """`count` parts if there are fewer, and the level has that many nodes. Valid parts stay valid."""
    if parts.total >= count:
        return parts
    plan = choose_plan(level, options, context)
    steps = coarsen(level._replace(groups=parts.ids.long()), 2 * count, plan, context)
    found, clusters = [], Parts(context.ids(node_count(level)), node_count(level))
    for each, coarser in steps:
        split = _split_off(each, parts.total, count, context)
        found.append((measure(each, split, context).connectivity, clusters.through(split)))
        clusters = clusters.through(coarser)
    return min(found, key=lambda each: each[0])[1]


def _split_off(level: Level[Tensor], total: int, count: int, context: Context) -> Parts:
    """The level's groups are its `total` parts. Each keeps the node that would cost most alone."""
    weighted = level.measures == 0
    costs = row_sums(level.inbound, (level.weights * weighted)[level.inbound.ids])
    costs += row_sums(level.outbound, level.outbound.shares * weighted[level.outbound.ids])
    order, places = costs.argsort(stable=True), torch.arange(len(costs), device=context.device)
    last = places.new_zeros(total).scatter_reduce_(0, level.groups[order], places, "amax")
    leaving = order[places != last[level.groups[order]]][: count - total]
    ids = level.groups.int().index_copy(0, leaving, total + context.ids(len(leaving)))
    return Parts(ids, total + len(leaving))
