"""Matching for a circuit in few parts: a level merges only the pairs that belong together most clearly.

A few cuts decide such a result, and a cluster that lies across one hides it from all coarser levels. So a
pair's rating is divided by the weight of all edges at each of its nodes, and nodes with no good mate wait.
"""

import torch
from torch import Tensor

from torchhgp.kernels.interface import Candidates
from torchhgp.kernels.level import SIZE, Level, node_count, row_sums
from torchhgp.search.context import Context

MERGING_SHARE = 0.65  # of the nodes: those whose closest pair is close enough to merge on this level
MOST_MEAN_SIZES = 15  # no cluster grows beyond this many times the mean size on its level
ROUNDS = 4  # of matching; with 2, coarsening took more levels for the same result

# A logarithm has 10 fractional bits and an exponent's bias of 2^20. Adding this keeps a closeness above 0.
_CLOSENESS_OFFSET = 1 << 22


def limits_for_closest_pairs(level: Level[Tensor], context: Context) -> Tensor:
    limits = list(context.limits)
    total_size = int(level.sums[:, SIZE].sum())
    limits[SIZE] = min(MOST_MEAN_SIZES * total_size // node_count(level) + 1, limits[SIZE])
    return context.numbers(limits)


def match_closest(level: Level[Tensor], candidates: Candidates[Tensor], mates: Tensor) -> Tensor:
    """`mates`, with those of the closest pairs added that are the best for both of their nodes."""
    closeness = _closeness(level, candidates)
    closest = closeness.amax(1)
    closest = closest[closest > 0]
    if not len(closest):
        return mates
    threshold = closest.kthvalue(int(len(closest) * (1 - MERGING_SHARE)) + 1).values
    pairs = (closeness.flatten() >= threshold).nonzero().flatten()
    first = pairs // closeness.shape[1]
    second = candidates.nodes.flatten()[pairs].long()

    # A hash breaks ties. Breaking them in order would match only one pair of a chain in each round.
    hashes = pairs * 0x9E3779B1 & 0xFFFFFFFF
    keys = closeness.flatten()[pairs] << 32 | hashes
    mates = mates.clone()
    for _ in range(ROUNDS):
        best_keys = keys.new_zeros(len(mates))
        best_keys.scatter_reduce_(0, first, keys, "amax")
        best_keys.scatter_reduce_(0, second, keys, "amax")
        matched = ((best_keys[first] == keys) & (best_keys[second] == keys)).nonzero().flatten()
        mates[first[matched]] = second[matched].int()
        mates[second[matched]] = first[matched].int()
        still_free = ((mates[first] == first) & (mates[second] == second)).nonzero().flatten()
        first, second, keys = first[still_free], second[still_free], keys[still_free]
    return mates


def _closeness(level: Level[Tensor], candidates: Candidates[Tensor]) -> Tensor:
    """For each candidate, the logarithm of its rating over the two nodes' weights; 0 for no candidate."""
    weights = level.weights * (level.measures == 0)
    received = row_sums(level.inbound, weights.index_select(0, level.inbound.ids))
    sent = row_sums(level.outbound, level.outbound.shares)
    own = _logarithm(1 + received + sent)
    others = own.index_select(0, candidates.nodes.flatten()).view_as(candidates.nodes)
    closeness = _logarithm(candidates.scores) - own[:, None] - others + _CLOSENESS_OFFSET
    return closeness * (candidates.scores > 0)


def _logarithm(values: Tensor) -> Tensor:
    """About the logarithm to base 2, plus a constant: the leading bits of a float, alike on any device."""
    return values.double().view(torch.int64) >> 42
