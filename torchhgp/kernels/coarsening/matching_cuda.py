"""The paper's matching on the pseudo-forest of proposals, with a thread for each node.

A node's *winner* is the best node that proposes to it, or else the node itself.
"""

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.common.arrays_cuda import ids_below
from torchhgp.kernels.common.primitives_cuda import any_of, own_items
from torchhgp.kernels.common.segments_cuda import best_proposers
from torchhgp.kernels.interface import Candidates
from torchhgp.kernels.launching.launch import kernel


def propose_pairs(candidates: Candidates[Tensor], mates: Tensor) -> tuple[Tensor, Tensor]:
    pairs = mates.new_empty(len(mates))
    scores = mates.new_empty(len(mates), dtype=torch.int64)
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
    """Each unmatched node's first unmatched candidate, and its score."""
    node, live = own_items(count, ITEMS)
    pair = node.to(tl.int32)
    score = tl.full([ITEMS], 0, tl.int64)
    searching = tl.load(mates + node, live, -1) == node
    for rank in range(ranks):
        other = tl.load(candidates.nodes + node * ranks + rank, searching, 0)
        free = tl.load(mates + other, searching, -1) == other
        pair = tl.where(free, other, pair)
        score = tl.load(candidates.scores + node * ranks + rank, free, score)
        searching &= ~free
    tl.store(pairs + node, pair, live)
    tl.store(scores + node, score, live)


def match_forest(pairs: Tensor, scores: Tensor, mates: Tensor) -> Tensor:
    """A segment argmax finds the winners, in place of the paper's upward walk."""
    winners = best_proposers(pairs, scores, pairs != ids_below(len(pairs), pairs.device))
    return match_winners(pairs, winners, mates)


def match_winners(pairs: Tensor, winners: Tensor, mates: Tensor) -> Tensor:
    """`mates`, with the matches of the paper's downward walk added."""
    matched = mates.clone(memory_format=torch.contiguous_format)
    _walk_down(len(pairs), pairs, winners, matched)
    return matched


@kernel
def _walk_down(
    count: tl.int64, pairs: tl.tensor, winners: tl.tensor, mates: tl.tensor, ITEMS: tl.constexpr
) -> None:
    """Match each two-cycle, and every second link of each path of winners, from the path's top.

    A top is a node that is not its pair's winner. No two paths share a node, so lanes never meet.
    """
    top, live = own_items(count, ITEMS)
    pair = tl.load(pairs + top, live, 0)
    won = live & (pair != top) & (tl.load(winners + pair) == top)
    tl.store(mates + top, pair, won & (tl.load(pairs + pair) == top))
    node = top.to(tl.int32)
    walking = live & ~won
    while any_of(walking):
        child = tl.load(winners + node, walking, node)
        walking &= child != node
        tl.store(mates + node, child, walking)
        tl.store(mates + child, node, walking)
        node = tl.load(winners + child, walking, child)
        walking &= node != child
