"""Packing: merge parts until no two fit together. A merge saves a core, and never raises connectivity.

All but `pack` work on a level whose nodes are the parts. A part is *open* if no bound has yet ruled out that
it fits with another.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchhgp.kernels.interface import SAMPLE_STEP, Candidates, Rating, Scaling
from torchhgp.kernels.level import INBOUND, Level, Parts, node_count, pin_count
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.coarsening.pairing import clusters_of, match, pair_in_order
from torchhgp.search.context import Context
from torchhgp.search.fullness import FULL, by_fullness, fullness_of

SMALL_FULLNESS = FULL // 16  # parts up to this full are merged many at a time, which wastes at most as much
LARGEST_RATED = 1024  # a bundle that reaches more parts makes no neighbours, since rating it is quadratic
RATING_NOISE = 1 << 10  # up to 1/64 of a rating, which breaks ties
PAIRS_AT_ONCE = 1 << 20  # it bounds the memory of trying pairs
PAIRS_PER_PIN = 2  # so many pairs can be tried in less time than rating takes
MOST_PAIRS = 1 << 27  # it bounds the time: of more pairs, only those of similar fullness are tried


def pack_parts(level: Level[Tensor], parts: Parts, context: Context) -> Parts:
    with context.monitor.phase("packing"):
        return parts.through(pack_nodes(contract(level, *parts, context.kernels), context))


def pack_nodes(level: Level[Tensor], context: Context) -> Parts:
    """Merge the nodes of a level, in rounds, until no two fit or only `context.least_parts` are left."""
    merged = Parts(context.ids(node_count(level)), node_count(level))
    while merged.total > max(context.least_parts, 1):
        context = context.branch("pack")
        clusters = next((each for each in _merges(level, context) if each.total < merged.total), None)
        if clusters is None:
            break
        clusters = no_fewer(clusters, context)
        merged = merged.through(clusters)
        level = contract(level, *clusters, context.kernels)
    return merged


def no_fewer(clusters: Parts, context: Context) -> Parts:
    """`clusters`, with just enough merges undone that `context.least_parts` are left."""
    lacking = context.least_parts - clusters.total
    if lacking <= 0:
        return clusters
    order = clusters.ids.argsort(stable=True)
    followers = order[1:][clusters.ids[order].diff() == 0]  # all nodes but the first of each cluster
    leaving = followers[:lacking]
    ids = clusters.ids.index_copy(0, leaving, clusters.total + context.ids(len(leaving)))
    return Parts(ids, clusters.total + len(leaving))


def _merges(level: Level[Tensor], context: Context) -> Iterator[Parts]:
    """Ways to merge some parts, of which any may merge none. Neighbours come first, as they save packets."""
    loads = context.kernels.node_loads(level)
    is_open = _have_room(level, loads, level.sums, context)
    if int(is_open.sum()) ** 2 <= PAIRS_PER_PIN * (pin_count(level) + len(loads)):
        is_open = _have_partner(level, loads, is_open, context)
    if bool(is_open.any()):
        scales = context.kernels.bundle_scales(level, Scaling(per_pin=False, largest=LARGEST_RATED))
        yield _merge_neighbours(level, loads, scales, is_open, context)
        yield _merge_small_parts(level, loads, context)
        yield _merge_by_fullness(level, loads, is_open, context)
        yield _merge_any_pairs(level, loads, scales, is_open, context)


def _have_room(level: Level[Tensor], loads: Tensor, unshared: Tensor, context: Context) -> Tensor:
    """Which parts have room for the least that another part of their group would add.

    `unshared` has the loads that each part adds to any other.
    """
    groups = level.groups.unique(return_inverse=True)[1]
    least = unshared.scatter_reduce(
        0, groups[:, None].expand_as(unshared), unshared, "amin", include_self=False
    )
    has_room = (loads + least[groups] <= context.numbers(context.limits)).all(1)
    return has_room & (torch.bincount(groups)[groups] > 1)


def _have_partner(level: Level[Tensor], loads: Tensor, is_open: Tensor, context: Context) -> Tensor:
    """Which open parts fit with another. Mostly none does, and this finds that out sooner than rating."""
    found = torch.zeros_like(is_open)
    for first, second in _fitting_pairs(level, loads, is_open, context):
        found[first] = True
        found[second] = True
    return found


def _merge_neighbours(
    level: Level[Tensor], loads: Tensor, scales: Tensor, is_open: Tensor, context: Context
) -> Parts:
    """Match parts by their ratings, as coarsening does."""
    parts = context.ids(len(loads))
    rating = Rating(scales, is_open, RATING_NOISE, context.seed)
    candidates = context.kernels.best_candidates(level, loads, context.numbers(context.limits), rating, 2)
    mates = match(candidates, parts, context)
    # A star's centre takes one part a round, so unmatched parts with the same best candidate pair too.
    best = candidates.nodes[:, 0]
    unmatched = ((mates == parts) & (best != parts)).nonzero().flatten().int()
    order = unmatched[best[unmatched].argsort(stable=True)]
    return clusters_of(pair_in_order(level, loads, mates, order, best, context), context)


def _merge_small_parts(level: Level[Tensor], loads: Tensor, context: Context) -> Parts:
    """Merge runs of small parts that fill one part. Merging pairs of pairs could leave parts half empty."""
    fullness = fullness_of(loads, context)
    order = by_fullness(level.groups, fullness, fullness <= SMALL_FULLNESS)
    leaders = context.ids(len(loads))
    if len(order) > FULL // SMALL_FULLNESS:
        amounts, groups = fullness[order], level.groups[order]
        # The parts whose running total starts within one such interval fit together, whatever the last adds.
        intervals = (amounts.cumsum(0) - amounts) // (FULL - amounts.max() + 1)
        starts_run = torch.ones_like(order, dtype=torch.bool)
        starts_run[1:] = (intervals[1:] != intervals[:-1]) | (groups[1:] != groups[:-1])
        leaders[order] = order[starts_run][starts_run.cumsum(0) - 1]
    return context.without_gaps(leaders, len(leaders))


def _merge_by_fullness(level: Level[Tensor], loads: Tensor, is_open: Tensor, context: Context) -> Parts:
    """Pair a group's emptiest part with its fullest, and so on, and the rest in order of fullness."""
    order = by_fullness(level.groups, fullness_of(loads, context), is_open)
    groups = level.groups[order]
    first = torch.searchsorted(groups, groups)
    last = torch.searchsorted(groups, groups, right=True) - 1
    ranks = context.ids(len(order)) - first
    from_both_ends = order[torch.where(ranks % 2 == 0, first + ranks // 2, last - ranks // 2)]
    mates = pair_in_order(level, loads, context.ids(len(loads)), from_both_ends, level.groups, context)
    rest = order[mates[order] == order]
    return clusters_of(pair_in_order(level, loads, mates, rest, level.groups, context), context)


def _merge_any_pairs(
    level: Level[Tensor], loads: Tensor, scales: Tensor, is_open: Tensor, context: Context
) -> Parts:
    """Try every pair. No two neighbours fit by now, so only a bundle too large to rate can be in common."""
    unshared = loads
    if bool((scales[: level.first_tally] == 0).any()):
        only_rated = level._replace(multiplicities=level.multiplicities * (scales > 0))
        unshared = level.sums.clone()
        unshared[:, INBOUND] = context.kernels.node_loads(only_rated)[:, INBOUND]
    is_open = is_open & _have_room(level, loads, unshared, context)
    for first, second in _fitting_pairs(level, loads, is_open, context):
        if len(first):
            return match_pairs(first, second, len(loads), context)
    return Parts(context.ids(len(loads)), len(loads))


def _fitting_pairs(
    level: Level[Tensor], loads: Tensor, is_open: Tensor, context: Context
) -> Iterator[tuple[Tensor, Tensor]]:
    """The pairs of open parts that fit together, in batches, by their distance in the order of fullness."""
    order = by_fullness(level.groups, fullness_of(loads, context), is_open)
    count = max(len(order), 1)
    limits = context.numbers(context.limits)
    largest_group = int(torch.bincount(level.groups[order], minlength=1).max())
    stop = min(largest_group, MOST_PAIRS // count + 2)
    batch = max(PAIRS_AT_ONCE // count, 1)
    for start in range(1, stop, batch):
        distances = torch.arange(start, min(start + batch, stop), device=context.device)
        partners = context.ids(count)[:, None] + distances
        exists = partners < count
        first = order[:, None].expand_as(partners)[exists]
        second = order[partners[exists]]
        fits = context.kernels.pairs_fit(level, loads, limits, first, second)
        yield first[fits], second[fits]


def match_pairs(first: Tensor, second: Tensor, count: int, context: Context) -> Parts:
    """Clusters of `count` nodes that merge some disjoint ones of these pairs, and at least one."""
    # Each node proposes its pair of highest rank. Scattered ranks let a constant share of the pairs through,
    # where ranks in order might let only one.
    ranks = (torch.arange(len(first), device=context.device) * SAMPLE_STEP & 0xFFFFFFFF) + 1
    ranks = ranks.repeat(2)
    ends = torch.cat([first, second]).long()
    others = torch.cat([second, first])
    scores = ranks.new_zeros(count).scatter_reduce_(0, ends, ranks, "amax")
    is_highest = ranks == scores[ends]
    proposals = context.ids(count).scatter(0, ends[is_highest], others[is_highest])
    mates = match(Candidates(proposals[:, None], scores[:, None]), context.ids(count), context)
    return clusters_of(mates, context)
