"""Cautious coarsening, for few parts: a level merges only the pairs that belong together most clearly.

A few cuts decide the result, and a cluster that straddles one hides it from all coarser levels. So a pair's
rating is set against all that its two nodes are tied to, and the nodes with no good mate wait.
"""

from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from torchhgp.kernels.interface import Candidates, Rating, Scaling
from torchhgp.kernels.level import SCALE_BITS, SIZE, Level, Parts, node_count, row_sums
from torchhgp.search.balanced.plan import Clustering, Plan
from torchhgp.search.coarsening import hierarchy
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.coarsening.hierarchy import Step
from torchhgp.search.coarsening.pairing import clusters_of, pair_twins
from torchhgp.search.context import Context
from torchhgp.search.options import Coarsening

CANDIDATES = 4  # heavy neighbours rate highest, so the closest one is often not the first
ROUNDS = 4  # of matching; with 2, coarsening took more levels for the same result
SPACING = 1.5  # each level that is refined has at least this many times the nodes of the next
STALLED = 12  # if fewer than one node in this many finds a mate, as around a star, two-hop matching starts
ENDED = 30  # and if a level is smaller than the last by less than one node in this many, it is the coarsest


def coarsen(level: Level[Tensor], enough: int, plan: Plan, context: Context) -> list[Step]:
    """The levels worth refining, down to `enough` nodes. The clusters of the last are its own nodes."""
    context = replace(context, limits=(max(context.limits[SIZE] // 2, 2), *context.limits[1:]))
    steps: list[Step] = []
    with context.monitor.phase("coarsening"):
        if clustering := plan.clusterings[0]:
            every = _cautiously(level, clustering, plan.coarsening, context)
        else:
            every = hierarchy.coarsen(level, plan.coarsening, context)
        for step in every if node_count(level) > enough else ():
            if steps and node_count(step.level) * SPACING > node_count(steps[-1].level):
                steps[-1] = Step(steps[-1].level, steps[-1].clusters.through(step.clusters))
            else:
                steps.append(step)
            if step.clusters.total <= enough:
                break
        if steps:
            level = contract(step.level, *step.clusters, context.kernels)
    return [*steps, Step(level, Parts(context.ids(node_count(level)), node_count(level)))]


def _cautiously(
    level: Level[Tensor], clustering: Clustering, options: Coarsening, context: Context
) -> Iterator[Step]:
    limits, total = context.numbers(context.limits), int(level.sums[:, SIZE].sum())
    members, twins = torch.ones_like(level.groups), options.twins
    while True:
        context, count, loads = context.branch("level"), node_count(level), context.kernels.node_loads(level)
        limits[SIZE] = min(clustering.spread * total // count + 1, context.limits[SIZE])
        mates = nodes = context.ids(count)
        if twins:
            scales = context.kernels.bundle_scales(level, Scaling(True, options.largest))
            mates = pair_twins(level, loads, scales, 2 * members <= twins, context)
            twins *= int((mates != nodes).sum()) * hierarchy.RARE_TWINS >= count
        clusters = clusters_of(_mates(level, loads, limits, mates, clustering, options, context), context)
        if (count - clusters.total) * ENDED < count:
            return
        yield Step(level, clusters)
        context.monitor.advance()
        level = contract(level, *clusters, context.kernels)
        if twins:
            members = members.new_zeros(clusters.total).index_add_(0, clusters.ids, members)


def _mates(
    level: Level[Tensor],
    loads: Tensor,
    limits: Tensor,
    mates: Tensor,
    clustering: Clustering,
    options: Coarsening,
    context: Context,
) -> Tensor:
    kernels, nodes = context.kernels, context.ids(len(mates))
    scales = kernels.bundle_scales(level, Scaling(True, options.largest, options.rated_degree, context.seed))
    rating = Rating(scales, mates == nodes, int(options.noise * 2**SCALE_BITS), context.seed)
    candidates = kernels.best_candidates(level, loads, limits, rating, CANDIDATES)
    mates = _match_closest(
        candidates, _closeness(level, candidates, clustering.power), mates, clustering.merging
    )
    if int((mates != nodes).sum()) * STALLED < len(nodes):
        line = kernels.line_up_two_hop(level, mates, candidates.nodes[:, 0])
        mates = kernels.pair_in_line(level, loads, limits, mates, line)
    return mates


def _closeness(level: Level[Tensor], candidates: Candidates[Tensor], power: int) -> Tensor:
    """The logarithm of a rating over the two nodes' weights: above 0, or 0 with no candidate."""
    weights = level.weights * (level.measures == 0)
    ties = row_sums(level.inbound, weights.index_select(0, level.inbound.ids))
    ties = _logarithm(1 + ties + row_sums(level.outbound, level.outbound.shares))
    both = ties[:, None] + ties.index_select(0, candidates.nodes.flatten()).view_as(candidates.nodes)
    return (4 * _logarithm(candidates.scores) - power * both + (1 << 26)) * (candidates.scores > 0)


def _logarithm(values: Tensor) -> Tensor:
    """Base 2, with 10 fractional bits, plus a constant: the leading bits of a float, alike on any device."""
    return values.double().view(torch.int64) >> 42


def _match_closest(
    candidates: Candidates[Tensor], closeness: Tensor, mates: Tensor, merging: float
) -> Tensor:
    """Among the closest pairs, match those that are the best of both their nodes, in a few rounds."""
    best = closeness.amax(1)
    best = best[best > 0]
    if not len(best):
        return mates
    least = best.kthvalue(int(len(best) * (1 - merging)) + 1).values
    places = (closeness.flatten() >= least).nonzero().flatten()
    first, second = places // closeness.shape[1], candidates.nodes.flatten()[places].long()
    # Scattered ranks break ties; ranks in order might let only one pair of a chain through.
    keys = closeness.flatten()[places] << 32 | (places * 0x9E3779B1 & 0xFFFFFFFF)
    mates = mates.clone()
    for _ in range(ROUNDS):
        tops = keys.new_zeros(len(mates)).scatter_reduce_(0, first, keys, "amax")
        tops.scatter_reduce_(0, second, keys, "amax")
        won = ((tops[first] == keys) & (tops[second] == keys)).nonzero().flatten()
        mates[first[won]], mates[second[won]] = second[won].int(), first[won].int()
        free = ((mates[first] == first) & (mates[second] == second)).nonzero().flatten()
        first, second, keys = first[free], second[free], keys[free]
    return mates
