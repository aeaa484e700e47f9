"""More parts than the limits need: split off the nodes, or small clusters, that cost least alone."""

from dataclasses import replace

import torch
from torch import Tensor

from torchhgp.kernels.level import Level, Parts, node_count, row_sums
from torchhgp.search.coarsening.hierarchy import coarsen
from torchhgp.search.coarsening.settings import Coarsening
from torchhgp.search.context import Context
from torchhgp.search.refinement.annealing import measure
from torchhgp.search.solution import Solution, best_of


def with_least_parts(
    level: Level[Tensor], parts: Parts, coarsening: Coarsening | None, context: Context
) -> Parts:
    """At least `context.least_parts` parts, if the level has that many nodes. Valid parts stay valid."""
    if parts.total >= context.least_parts:
        return parts
    coarsening = coarsening and replace(coarsening, num_parts=context.least_parts)
    hierarchy = coarsen(level._replace(groups=parts.ids.long()), coarsening, context)
    found = []
    holders = context.each_alone(node_count(level))  # the node of each coarser level that holds each node
    for coarse, clusters in hierarchy:
        split = _split_off(coarse, parts.total, context)
        connectivity = measure(coarse, split, context).connectivity
        found.append(
            Solution(holders.through(split), connectivity, violation=context.least_parts - split.total)
        )
        holders = holders.through(clusters)
    return best_of(found).parts


def _split_off(level: Level[Tensor], total: int, context: Context) -> Parts:
    """The level's groups are its `total` parts. Each keeps the node that would cost most alone."""
    is_weighted = level.measures == 0
    costs = row_sums(level.inbound, (level.weights * is_weighted)[level.inbound.ids])
    costs += row_sums(level.outbound, level.outbound.shares * is_weighted[level.outbound.ids])
    by_cost = costs.argsort(stable=True)
    old_ids = level.groups[by_cost]
    places = torch.arange(len(costs), device=context.device)
    last_places = places.new_zeros(total).scatter_reduce_(0, old_ids, places, "amax")
    leaving = by_cost[places != last_places[old_ids]][: context.least_parts - total]
    ids = level.groups.int().index_copy(0, leaving, total + context.ids(len(leaving)))
    return Parts(ids, total + len(leaving))
