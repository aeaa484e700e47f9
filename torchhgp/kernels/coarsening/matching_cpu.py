"""Matching on the two-cycle pseudo-forest of proposals."""

import numpy as np
from torch import Tensor

from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.kernels.common.primitives_cpu import uint32
from torchhgp.kernels.interface import Candidates
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.threads import over_rows
from torchhgp.runtime.work_queue import shared


def propose_pairs(candidates: Candidates[Tensor], mates: Tensor) -> tuple[Tensor, Tensor]:
    pairs, scores = np.empty(len(mates), np.uint32), np.empty(len(mates), np.int64)
    over_rows(_propose, len(mates), host(candidates), host(mates), pairs, scores, cost=2)
    return tensor(pairs), tensor(scores)


@shared
def _propose(
    start: int, stop: int, candidates: Candidates, mates: np.ndarray, pairs: np.ndarray, scores: np.ndarray
) -> None:
    for node in range(start, stop):
        pairs[node], scores[node] = node, 0
        if mates[node] == node:
            for rank, other in enumerate(candidates.nodes[node]):
                if mates[other] == other:
                    pairs[node], scores[node] = other, candidates.scores[node, rank]
                    break


def match_forest(pairs: Tensor, scores: Tensor, mates: Tensor) -> Tensor:
    proposals, matched = host(pairs), host(mates).copy()
    winners = np.arange(len(pairs), dtype=np.uint32)
    _find_winners(proposals, host(scores), winners)
    over_rows(_walk_down, len(pairs), proposals, winners, matched, cost=2)
    return tensor(matched)


@kernel
@inlined
def _find_winners(pairs: np.ndarray, scores: np.ndarray, winners: np.ndarray) -> None:
    """The paper's upward walk: on each node, the best of those that propose to it."""
    for node, pair in enumerate(pairs):
        if pair != node and (winners[pair] == pair or scores[node] >= scores[winners[pair]]):
            winners[pair] = node


@shared
def _walk_down(start: int, stop: int, pairs: np.ndarray, winners: np.ndarray, mates: np.ndarray) -> None:
    """Winners form paths. Each starts at a two-cycle or at a node that won nothing, and matches in turns."""
    for top in range(start, stop):
        pair, node = pairs[top], uint32(top)
        if pair != top and winners[pair] == top:
            if pairs[pair] == top:
                mates[top] = pair  # both nodes of a two-cycle have each other as winners: the path ends
            continue
        while winners[node] != node:
            child = winners[node]
            mates[node], mates[child] = child, node
            if winners[child] == child:
                break
            node = winners[child]
