"""Choosing the pairs of nodes that become the next level's nodes."""

import torch
from torch import Tensor

from torchhgp.kernels.interface import Candidates, Line
from torchhgp.kernels.level import Level, Parts
from torchhgp.search.context import Context

MANY_TWINS = 16  # where more than this many are left, twins pair however large they have grown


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
    classes = context.kernels.first_equal_rows(level.inbound, level.groups)
    line = context.kernels.line_up_twins(level, classes, scales, ~small * MANY_TWINS)
    return context.kernels.pair_in_line(
        level, loads, context.numbers(context.limits), context.ids(len(loads)), line
    )


def pair_in_order(
    level: Level[Tensor], loads: Tensor, mates: Tensor, order: Tensor, keys: Tensor, context: Context
) -> Tensor:
    """In each run of equal `keys` in `order`, match the first with the second, and so on, where they fit."""
    line = Line(order, keys.index_select(0, order).long())
    return context.kernels.pair_in_line(level, loads, context.numbers(context.limits), mates, line)


def clusters_of(mates: Tensor, context: Context) -> Parts:
    """Number the pairs and the single nodes by their first node."""
    return context.without_gaps(torch.minimum(mates, context.ids(len(mates))), len(mates))
