"""Matching on the two-cycle pseudo-forest of proposals. As in the paper, a thread takes a node."""

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.common.arrays_cuda import ids_below
from torchhgp.kernels.common.primitives_cuda import any_of, own_items
from torchhgp.kernels.common.segments_cuda import best_proposers
from torchhgp.kernels.interface import Candidates
from torchhgp.kernels.launching.launch import kernel


def propose_pairs(candidates: Candidates[Tensor], mates: Tensor) -> tuple[Tensor, Tensor]:
    pairs, scores = mates.new_empty(len(mates)), mates.new_empty(len(mates), dtype=torch.int64)
    _propose_pairs(len(mates), candidates, candidates.nodes.shape[1], mates, pairs, scores)
    return pairs, scores


@kernel
def _propose_pairs(
    count: tl.int64,
    candidates: Candidates,
    ranks: tl.int64,
    mates: tl.tensor,
    pairs: tl.tensor,
    scores: tl.tensor,
    ITEMS: tl.constexpr,
) -> None:
    node, live = own_items(count, ITEMS)
    pair, score = node.to(tl.int32), tl.full([ITEMS], 0, tl.int64)
    searching = tl.load(mates + node, live, -1) == node
    for rank in range(ranks):
        other = tl.load(candidates.nodes + node * ranks + rank, searching, 0)
        free = tl.load(mates + other, searching, -1) == other
        pair, score = (
            tl.where(free, other, pair),
            tl.load(candidates.scores + node * ranks + rank, free, score),
        )
        searching &= ~free
    tl.store(pairs + node, pair, live)
    tl.store(scores + node, score, live)


def match_forest(pairs: Tensor, scores: Tensor, mates: Tensor) -> Tensor:
    """The paper's upward walk leaves on each node the best that proposes to it: a segment argmax."""
    winners = best_proposers(pairs, scores, pairs != ids_below(len(pairs), pairs.device))
    return match_winners(pairs, winners, mates)


def match_winners(pairs: Tensor, winners: Tensor, mates: Tensor) -> Tensor:
    matched = mates.clone(memory_format=torch.contiguous_format)
    _walk_down(len(pairs), pairs, winners, matched)
    return matched


@kernel
def _walk_down(
    count: tl.int64, pairs: tl.tensor, winners: tl.tensor, mates: tl.tensor, ITEMS: tl.constexpr
) -> None:
    """Winners form paths with no node in common. A lane goes down each from its top, matching in turns."""
    top, live = own_items(count, ITEMS)
    pair = tl.load(pairs + top, live, 0)
    won = live & (pair != top) & (tl.load(winners + pair) == top)
    tl.store(mates + top, pair, won & (tl.load(pairs + pair) == top))
    node, walking = top.to(tl.int32), live & ~won
    while any_of(walking):
        child = tl.load(winners + node, walking, node)
        walking &= child != node
        tl.store(mates + node, child, walking)
        tl.store(mates + child, node, walking)
        node = tl.load(winners + child, walking, child)
        walking &= node != child
