"""The paper's matching on the pseudo-forest of proposals.

A node's *winner* is the best node that proposes to it, or else the node itself.
"""

import numpy as np
from torch import Tensor

from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.kernels.common.primitives_cpu import uint32
from torchhgp.kernels.interface import Candidates
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.threads import over_rows
from torchhgp.runtime.work_queue import shared


def propose_pairs(candidates: Candidates[Tensor], mates: Tensor) -> tuple[Tensor, Tensor]:
    pairs = np.empty(len(mates), np.uint32)
    scores = np.empty(len(mates), np.int64)
    over_rows(_propose, len(mates), host(candidates), host(mates), pairs, scores, cost=2)
    return tensor(pairs), tensor(scores)


@shared
def _propose(
    start: int, stop: int, candidates: Candidates, mates: np.ndarray, pairs: np.ndarray, scores: np.ndarray
) -> None:
    """Each unmatched node's first unmatched candidate, and its score."""
    for node in range(start, stop):
        pairs[node], scores[node] = node, 0
        if mates[node] == node:
            for rank, other in enumerate(candidates.nodes[node]):
                if mates[other] == other:
                    pairs[node], scores[node] = other, candidates.scores[node, rank]
                    break


def match_forest(pairs: Tensor, scores: Tensor, mates: Tensor) -> Tensor:
    matched = host(mates).copy()
    winners = np.arange(len(pairs), dtype=np.uint32)
    _find_winners(host(pairs), host(scores), winners)
    over_rows(_walk_down, len(pairs), host(pairs), winners, matched, cost=2)
    return tensor(matched)


@kernel
@inlined
def _find_winners(pairs: np.ndarray, scores: np.ndarray, winners: np.ndarray) -> None:
    """Each node's winner, which is what the paper's upward walk finds. The larger id wins a tie."""
    for node, pair in enumerate(pairs):
        if pair != node and (winners[pair] == pair or scores[node] >= scores[winners[pair]]):
            winners[pair] = node


@shared
def _walk_down(start: int, stop: int, pairs: np.ndarray, winners: np.ndarray, mates: np.ndarray) -> None:
    """Match each two-cycle, and every second link of each path of winners, from the path's top.

    A top is a node that is not its pair's winner. No two paths share a node, so threads never meet.
    """
    for top in range(start, stop):
        pair = pairs[top]
        node = uint32(top)
        if pair != top and winners[pair] == top:
            if pairs[pair] == top:
                mates[top] = pair  # the nodes of a two-cycle are each other's winners
            continue
        while winners[node] != node:
            child = winners[node]
            mates[node], mates[child] = child, node
            if winners[child] == child:
                break
            node = winners[child]
