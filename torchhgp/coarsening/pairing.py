"""Choosing the pairs of nodes that become the next level's nodes."""

import torch
from torch import Tensor

from torchhgp.context import Context
from torchhgp.kernels.interface import Candidates
from torchhgp.level import SCALE_BITS, SIZE, Level, Parts, lengths, middles, node_count, row_sums

# A bundle with more pins than this many parts hold is cut anyway, and rating it takes quadratic time.
RATED_PARTS = 4
ALWAYS_RATED, NEVER_RATED = 4096, 20_000  # pins: bounds on that rule, for very small and very large parts
MANY_TWINS = 16  # where more than this many are left, twins pair however large they have grown
TWIN_BIAS = 32  # twins whose destinations rate this many times higher, on average, are rated like others
LOG_BITS = 4


def largest_rated(level: Level[Tensor], context: Context) -> int:
    """The most pins that a bundle may have and still count in ratings."""
    nodes_a_part = context.limits[SIZE] * node_count(level) // max(int(level.sums[:, SIZE].sum()), 1)
    return min(max(RATED_PARTS * nodes_a_part, ALWAYS_RATED), NEVER_RATED)


def bundle_scales(level: Level[Tensor], per_pin: bool, largest: int) -> Tensor:
    """What a unit of each bundle's weight adds to a rating: see `Rating`."""
    sources = lengths(level.sources)
    pins = lengths(level.destinations) + (sources > 0)
    scales = (1 << SCALE_BITS) // (pins - 1 if per_pin else torch.ones_like(pins)).clamp(1, 1 << SCALE_BITS)
    return scales * ((level.measures == 0) & (pins <= largest))


def sampled(level: Level[Tensor], scales: Tensor, degree: int, context: Context) -> Tensor:
    """`scales` for a random share of the bundles, which leaves a node about `degree` large inbound ones.

    The rest count for more. All of a node's neighbours are rated on the same sample, so they still compare.
    """
    bundles = context.ids(len(scales)).long()
    crowds = lengths(level.inbound).index_select(0, middles(level.destinations))
    crowds = torch.where(lengths(level.destinations) > degree, crowds, 0).clamp(min=degree)
    draws = (bundles * 0x9E3779B1 + (context.seed & 0xFFFFFFFF)) & 0xFFFFFFFF
    return (scales * crowds // degree).clamp(max=1 << SCALE_BITS) * (draws * crowds >> 32 < degree)


def match(candidates: Candidates[Tensor], mates: Tensor, context: Context, exact: bool = False) -> Tensor:
    """One round for each rank of candidate: those still unmatched propose to the best that is still free."""
    kernels = context.kernels
    for _ in range(candidates.nodes.shape[1]):
        pairs, scores = kernels.propose_pairs(candidates, mates)
        mates = (kernels.match_forest_exactly if exact else kernels.match_forest)(pairs, scores, mates)
    return mates


def pair_twins(
    level: Level[Tensor], loads: Tensor, scales: Tensor, small: Tensor, context: Context
) -> Tensor:
    """Match nodes that have the same inbound bundles, such as the channels at one position of a layer.

    Ratings cannot tell twins apart. Pairing those that send about as much gathers the busy ones, which
    are worth a place beside their destinations, apart from the quiet ones, which can go anywhere.
    """
    nodes, sent = node_count(level), level.outbound
    classes = context.kernels.first_equal_rows(level.inbound, level.groups)
    sizes = torch.bincount(classes, minlength=nodes)
    leaders = (sizes > 1).nonzero().flatten()
    common = context.kernels.take_rows(level.inbound, leaders.int())
    ties = torch.zeros_like(sizes)
    ties[leaders] = row_sums(common, (level.weights * scales).index_select(0, common.ids))
    rivals = row_sums(sent, sent.shares * scales.index_select(0, sent.ids))
    sizes *= ties > torch.zeros_like(ties).index_add_(0, classes, rivals) // (TWIN_BIAS * sizes).clamp(min=1)
    chosen = sizes.index_select(0, classes) > torch.where(small, 1, MANY_TWINS)
    busy = _coarse_logarithm(row_sums(sent, sent.shares))
    order = sorted_by(chosen.nonzero().flatten().int(), busy, 64 << LOG_BITS, context)
    return pair_in_order(
        level, loads, context.ids(nodes), sorted_by(order, classes, nodes, context), classes, context
    )


def _coarse_logarithm(values: Tensor) -> Tensor:
    """Keys in the order of `values`, to 6%: the exponent and first bits of each as an exact float64."""
    return (((values + 1).double().view(torch.int64) >> (52 - LOG_BITS)) - (1023 << LOG_BITS)).int()


def pair_leftovers(
    level: Level[Tensor], loads: Tensor, mates: Tensor, best: Tensor, context: Context
) -> Tensor:
    """Match unmatched nodes that have the same `best` candidate, or, with none, the same last bundle."""
    nodes, bundles = context.ids(len(mates)), len(level.weights)
    last = torch.full_like(nodes, bundles)
    for rows in (level.outbound, level.inbound):
        if len(rows.ids):
            last = torch.where(lengths(rows) > 0, rows.ids[(rows.offsets[1:] - 1).clamp(min=0)], last)
    keys = torch.where(best != nodes, best, len(nodes) + last)
    free = ((mates == nodes) & (keys < len(nodes) + bundles)).nonzero().flatten().int()
    return pair_in_order(
        level, loads, mates, sorted_by(free, keys, len(nodes) + bundles, context), keys, context
    )


def sorted_by(nodes: Tensor, keys: Tensor, count: int, context: Context) -> Tensor:
    """`nodes` in the stable order of `keys[node]`, all below `count`."""
    return nodes.index_select(0, context.kernels.group_by(keys.index_select(0, nodes), count).ids)


def pair_in_order(
    level: Level[Tensor], loads: Tensor, mates: Tensor, order: Tensor, keys: Tensor, context: Context
) -> Tensor:
    """In each run of equal `keys` in `order`, match the first with the second, and so on, where they fit."""
    positions, keys = torch.arange(len(order), device=context.device), keys.index_select(0, order)
    starts = torch.ones_like(keys, dtype=torch.bool)
    starts[1:] = keys[1:] != keys[:-1]
    seconds = ((positions - (positions * starts).cummax(0).values) & 1).nonzero().flatten()
    first, second = order.index_select(0, seconds - 1), order.index_select(0, seconds)
    fitting = context.kernels.pairs_fit(level, loads, context.numbers(context.limits), first, second)
    mates = mates.scatter(0, first.long(), torch.where(fitting, second, first))
    return mates.scatter_(0, second.long(), torch.where(fitting, first, second))


def clusters_of(mates: Tensor, context: Context) -> Parts:
    """Number the pairs and the single nodes by their first node."""
    nodes = context.ids(len(mates))
    ranks = (mates >= nodes).cumsum(0, dtype=torch.int32)
    return Parts(ranks.index_select(0, torch.minimum(mates, nodes)) - 1, int(ranks[-1]))
