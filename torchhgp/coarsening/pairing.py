"""Choosing the pairs of nodes that become the next level's nodes."""

import torch
from torch import Tensor

from torchhgp.context import Context
from torchhgp.kernels.interface import Candidates
from torchhgp.level import SCALE_BITS, Level, lengths
from torchhgp.options import Coarsening


def bundle_scales(level: Level[Tensor], per_pin: bool, largest: int | None) -> Tensor:
    """What a unit of each bundle's weight adds to a rating: see `Rating`."""
    pins = lengths(level.destinations) + (lengths(level.sources) > 0)
    scales = (1 << SCALE_BITS) // (pins - 1 if per_pin else torch.ones_like(pins)).clamp(1, 1 << SCALE_BITS)
    rated = level.measures == 0
    return scales * (rated if largest is None else rated & (pins <= largest))


def match(candidates: Candidates[Tensor], mates: Tensor, options: Coarsening, context: Context) -> Tensor:
    """One round for each rank of candidate: those still unmatched propose to the best that is still free."""
    for _ in range(candidates.nodes.shape[1]):
        pairs, scores = context.kernels.propose_pairs(candidates, mates)
        mates = context.kernels.match_forest(pairs, scores, mates)
    return mates


def pair_in_order(
    level: Level[Tensor], loads: Tensor, mates: Tensor, order: Tensor, keys: Tensor, context: Context
) -> Tensor:
    """Match the first node of each run of equal `keys` in `order` with the second, and so on, where they fit."""
    positions, keys = torch.arange(len(order), device=context.device), keys.index_select(0, order)
    starts = torch.ones_like(keys, dtype=torch.bool)
    starts[1:] = keys[1:] != keys[:-1]
    seconds = ((positions - (positions * starts).cummax(0).values) & 1).nonzero().flatten()
    first, second = order[seconds - 1], order[seconds]
    fitting = context.kernels.pairs_fit(level, loads, context.numbers(context.limits), first, second)
    mates = mates.clone()
    mates[first], mates[second] = torch.where(fitting, second, first), torch.where(fitting, first, second)
    return mates


def clusters_of(mates: Tensor, context: Context) -> tuple[Tensor, int]:
    """Number the pairs and the single nodes by their first node. Also returns how many there are."""
    nodes = context.ids(len(mates))
    ranks = (mates >= nodes).cumsum(0, dtype=torch.int32)
    return ranks.index_select(0, torch.minimum(mates, nodes)) - 1, int(ranks[-1])
