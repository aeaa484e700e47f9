"""Choosing the pairs of nodes that become the next level's nodes.

`mates` has an entry for each node: the node that it is paired with, or itself.
"""

from torch import Tensor

from torchhgp.kernels.interface import Candidates, Line, Rating, Scaling
from torchhgp.kernels.level import SCALE_BITS, Level, Parts, Rows
from torchhgp.search.coarsening.closest_pairs import limits_for_closest_pairs, match_closest
from torchhgp.search.coarsening.settings import Coarsening
from torchhgp.search.context import Context

MANY_TWINS = 16  # where more than this many are left, twins pair however large they have grown


def pair_by_rating(
    level: Level[Tensor],
    neighbours: Rows[Tensor] | None,
    loads: Tensor,
    mates: Tensor,
    coarsening: Coarsening,
    context: Context,
) -> Tensor:
    """`mates`, with the nodes that have none yet matched to the neighbours that they rate highest."""
    kernels = context.kernels
    nodes = context.ids(len(mates))
    if coarsening.closest_pairs:
        limits = limits_for_closest_pairs(level, context)
    else:
        limits = context.numbers(context.limits)

    scaling = Scaling(
        coarsening.per_pin, coarsening.largest_rated, coarsening.rated_degree, context.seed, coarsening.root
    )
    noise = int(coarsening.noise * 2**SCALE_BITS)
    rating = Rating(kernels.bundle_scales(level, scaling), mates == nodes, noise, context.seed)
    if neighbours is None:
        candidates = kernels.best_candidates(level, loads, limits, rating, coarsening.candidates)
    else:
        candidates = kernels.best_among(level, neighbours, loads, limits, rating, coarsening.candidates)

    if coarsening.closest_pairs:
        mates = match_closest(level, candidates, mates)
    else:
        mates = match(candidates, mates, context, coarsening.exact_matching)

    if coarsening.has_two_hop and int((mates == nodes).sum()) > coarsening.two_hop * len(nodes):
        line = kernels.line_up_two_hop(level, mates, candidates.nodes[:, 0])
        mates = kernels.pair_in_line(level, loads, limits, mates, line)
    return mates


def match(candidates: Candidates[Tensor], mates: Tensor, context: Context, exact: bool = False) -> Tensor:
    """One round for each rank of candidate: those still unmatched propose to the best that is still free."""
    kernels = context.kernels
    match_proposals = kernels.match_forest_exactly if exact else kernels.match_forest
    for _ in range(candidates.nodes.shape[1]):
        pairs, scores = kernels.propose_pairs(candidates, mates)
        mates = match_proposals(pairs, scores, mates)
    return mates


def pair_twins(
    level: Level[Tensor], loads: Tensor, members: Tensor, coarsening: Coarsening, context: Context
) -> Tensor:
    """Match nodes that have the same inbound bundles, such as the channels at one position of a layer.

    Ratings cannot tell twins apart. Pairing those that send about as much gathers the busy ones, which
    are worth a place beside their destinations, apart from the quiet ones, which can go anywhere.
    `members` says how many twins each node holds already.
    """
    kernels = context.kernels
    scales = kernels.bundle_scales(level, Scaling(coarsening.per_pin, coarsening.largest_rated))
    classes = kernels.first_equal_rows(level.inbound, level.groups)
    is_full = 2 * members > coarsening.twins
    line = kernels.line_up_twins(level, classes, scales, is_full * MANY_TWINS)
    return kernels.pair_in_line(level, loads, context.numbers(context.limits), context.ids(len(loads)), line)


def pair_in_order(
    level: Level[Tensor], loads: Tensor, mates: Tensor, order: Tensor, keys: Tensor, context: Context
) -> Tensor:
    """In each run of equal `keys` in `order`, match the first with the second, and so on, where they fit."""
    line = Line(order, keys.index_select(0, order).long())
    return context.kernels.pair_in_line(level, loads, context.numbers(context.limits), mates, line)


def clusters_of(mates: Tensor, context: Context) -> Parts:
    """Number the pairs and the single nodes by their first node."""
    first_nodes = mates.minimum(context.ids(len(mates)))
    return context.without_gaps(first_nodes, len(mates))
