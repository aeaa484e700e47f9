"""Packing: merge parts until no two fit together. A merge saves a core, and never raises connectivity."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchhgp.kernels.interface import Candidates, Rating, Scaling
from torchhgp.kernels.level import INBOUND, Level, Parts, node_count, pin_count
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.coarsening.pairing import clusters_of, match, pair_in_order
from torchhgp.search.context import Context
from torchhgp.search.fullness import FULL, by_fullness, fullness_of

SMALL = FULL // 16  # parts up to this full are merged many at a time, where there are enough to fill a part
LARGEST_RATED = 1024  # a bundle that reaches more parts than this does not make them neighbours
PAIRS_AT_ONCE = 1 << 20
FEW_PAIRS = 2  # for each pin: so many are tried in less time than rating takes
# Beyond this many pairs that no bound rules out, only parts of similar fullness are tried together.
MOST_PAIRS = 1 << 27


def pack(level: Level[Tensor], parts: Parts, context: Context) -> Parts:
    with context.monitor.phase("packing"):
        return parts.through(pack_nodes(contract(level, *parts, context.kernels), context))


def pack_nodes(level: Level[Tensor], context: Context) -> Parts:
    """Merge the nodes of a level whose nodes are parts: neighbours first, since that lowers connectivity."""
    merged = Parts(context.ids(node_count(level)), node_count(level))
    while node_count(level) > max(context.least_parts, 1):
        context = context.branch("pack")
        clusters = next((each for each in _merges(level, context) if each.total < merged.total), None)
        if clusters is None:
            break
        clusters = no_fewer(clusters, context)
        merged, level = merged.through(clusters), contract(level, *clusters, context.kernels)
    return merged


def no_fewer(clusters: Parts, context: Context) -> Parts:
    """`clusters`, with so many merges undone that `context.least_parts` are left."""
    if (lacking := context.least_parts - clusters.total) <= 0:
        return clusters
    order = clusters.ids.argsort(stable=True)
    leaving = order[1:][clusters.ids[order].diff() == 0][:lacking]
    ids = clusters.ids.index_copy(0, leaving, clusters.total + context.ids(len(leaving)))
    return Parts(ids, clusters.total + len(leaving))


def _merges(level: Level[Tensor], context: Context) -> Iterator[Parts]:
    """Ways to merge some parts, the best first. Any of them may turn out to merge none."""
    loads = context.kernels.node_loads(level)
    open_ = _open_parts(level, level.sums, loads, context)
    if int(open_.sum()) ** 2 <= FEW_PAIRS * (pin_count(level) + len(loads)):
        open_ = _with_partner(level, loads, open_, context)
    if bool(open_.any()):
        scales = context.kernels.bundle_scales(level, Scaling(per_pin=False, largest=LARGEST_RATED))
        yield _neighbours(level, loads, scales, open_, context)
        yield _small_parts(level, loads, context)
        yield _similar(level, loads, open_, context)
        yield _any_pairs(level, loads, scales, open_, context)


def _with_partner(level: Level[Tensor], loads: Tensor, open_: Tensor, context: Context) -> Tensor:
    """Which open parts fit with another. Mostly none does, and this finds that out sooner than rating."""
    found = torch.zeros_like(open_)
    for first, second in _fitting_pairs(level, loads, open_, context):
        found[first], found[second] = True, True
    return found


def _open_parts(level: Level[Tensor], own: Tensor, loads: Tensor, context: Context) -> Tensor:
    """Which parts have room for the least that any part of their group would add, if each adds `own`."""
    groups = level.groups.unique(return_inverse=True)[1]
    least = own.scatter_reduce(0, groups[:, None].expand_as(own), own, "amin", include_self=False)
    company = torch.bincount(groups)[groups] > 1
    return (loads + least[groups] <= context.numbers(context.limits)).all(1) & company


def _neighbours(
    level: Level[Tensor], loads: Tensor, scales: Tensor, open_: Tensor, context: Context
) -> Parts:
    rating = Rating(scales, open_, 1 << 10, context.seed)
    candidates = context.kernels.best_candidates(level, loads, context.numbers(context.limits), rating, 2)
    mates = match(candidates, context.ids(len(loads)), context)
    # Around a star's centre one match a round would take as many rounds as there are parts.
    nodes, best = context.ids(len(loads)), candidates.nodes[:, 0]
    free = ((mates == nodes) & (best != nodes)).nonzero().flatten().int()
    return clusters_of(
        pair_in_order(level, loads, mates, free[best[free].argsort(stable=True)], best, context), context
    )


def _small_parts(level: Level[Tensor], loads: Tensor, context: Context) -> Parts:
    """Cut the running total of small parts into stretches. Pairs of pairs could leave parts half empty."""
    fullness = fullness_of(loads, context)
    order = by_fullness(level.groups, fullness, fullness <= SMALL)
    leaders = context.ids(len(loads))
    if len(order) > FULL // SMALL:
        amounts, groups = fullness[order], level.groups[order]
        stretches = (amounts.cumsum(0) - amounts) // (FULL - amounts.max() + 1)
        starts = torch.ones_like(order, dtype=torch.bool)
        starts[1:] = (stretches[1:] != stretches[:-1]) | (groups[1:] != groups[:-1])
        leaders[order] = order[starts][starts.cumsum(0) - 1]
    return context.without_gaps(leaders, len(leaders))


def _similar(level: Level[Tensor], loads: Tensor, open_: Tensor, context: Context) -> Parts:
    """Pair the emptiest parts with the fullest where many then fit, and otherwise with each other."""
    order, nodes = by_fullness(level.groups, fullness_of(loads, context), open_), context.ids(len(loads))
    groups = level.groups[order]
    first, last = torch.searchsorted(groups, groups), torch.searchsorted(groups, groups, right=True) - 1
    ranks = context.ids(len(order)) - first
    opposite = order[torch.where(ranks % 2 == 0, first + ranks // 2, last - ranks // 2)]
    mates = pair_in_order(level, loads, nodes, opposite, level.groups, context)
    rest = order[mates[order] == order]
    return clusters_of(pair_in_order(level, loads, mates, rest, level.groups, context), context)


def _any_pairs(level: Level[Tensor], loads: Tensor, scales: Tensor, open_: Tensor, context: Context) -> Parts:
    """Try every pair. No two neighbours fit by now, so only a bundle too large to rate can be in common."""
    own = loads
    if bool((scales[: level.first_tally] == 0).any()):
        rated = context.kernels.node_loads(level._replace(multiplicities=level.multiplicities * (scales > 0)))
        own = level.sums.clone()
        own[:, INBOUND] = rated[:, INBOUND]
    for first, second in _fitting_pairs(
        level, loads, open_ & _open_parts(level, own, loads, context), context
    ):
        if len(first):
            return match_pairs(first, second, len(loads), context)
    return Parts(context.ids(len(loads)), len(loads))


def _fitting_pairs(
    level: Level[Tensor], loads: Tensor, chosen: Tensor, context: Context
) -> Iterator[tuple[Tensor, Tensor]]:
    """The pairs of chosen parts that fit together, some at a time: those of similar fullness first."""
    order = by_fullness(level.groups, fullness_of(loads, context), chosen)
    count, limits = max(len(order), 1), context.numbers(context.limits)
    farthest = min(int(torch.bincount(level.groups[order], minlength=1).max()), MOST_PAIRS // count + 2)
    for start in range(1, farthest, step := max(PAIRS_AT_ONCE // count, 1)):
        later = context.ids(count)[:, None] + torch.arange(
            start, min(start + step, farthest), device=context.device
        )
        first, second = order[:, None].expand_as(later)[later < count], order[later[later < count]]
        fitting = context.kernels.pairs_fit(level, loads, limits, first, second)
        yield first[fitting], second[fitting]


def match_pairs(first: Tensor, second: Tensor, count: int, context: Context) -> Parts:
    """Clusters of some disjoint ones of these pairs, and of at least one."""
    # Scattered ranks let a constant share of the pairs through; ranks in order might let only one.
    ranks = (torch.arange(len(first), device=context.device) * 0x9E3779B1 & 0xFFFFFFFF) + 1
    ends, others, ranks = torch.cat([first, second]).long(), torch.cat([second, first]), ranks.repeat(2)
    scores = ranks.new_zeros(count).scatter_reduce_(0, ends, ranks, "amax")
    chosen = ranks == scores[ends]
    nodes = context.ids(count).scatter(0, ends[chosen], others[chosen])
    return clusters_of(
        match(Candidates(nodes[:, None], scores[:, None]), context.ids(count), context), context
    )
