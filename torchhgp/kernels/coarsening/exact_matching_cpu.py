"""The heaviest matching on the pseudo-forest of proposals, by dynamic programming.

A node's *children* propose to it. Its *worth* is how much heavier the best matching of its subtree gets when
the node itself may match. Its *winner* is the child that it then matches, or else the node itself.
"""

import numpy as np
from torch import Tensor

from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.runtime.jit import inlined, kernel


def match_forest_exactly(pairs: Tensor, scores: Tensor, mates: Tensor) -> Tensor:
    """Runs on one thread: it takes a few steps a node, where rating the node took thousands."""
    matched = host(mates).copy()
    _match(host(pairs), host(scores), matched)
    return tensor(matched)


@kernel
def _match(pairs: np.ndarray, scores: np.ndarray, mates: np.ndarray) -> None:
    """Add the heaviest matching to `mates`, in one pass up the forest and one down."""
    worths = np.zeros(len(pairs), np.int64)
    waiting = np.zeros(len(pairs), np.int64)
    winners = np.empty(len(pairs), np.uint32)
    order = np.empty(len(pairs), np.uint32)
    count = _offer_upward(pairs, scores, waiting, worths, winners, order)
    _match_downward(pairs, scores, worths, winners, order[:count], mates)


@inlined
def _is_root(pairs: np.ndarray, node: int) -> bool:
    """True of a node in a two-cycle, and of one that proposes nothing."""
    return pairs[pairs[node]] == node


@inlined
def _offer_upward(
    pairs: np.ndarray,
    scores: np.ndarray,
    waiting: np.ndarray,
    worths: np.ndarray,
    winners: np.ndarray,
    order: np.ndarray,
) -> int:
    """Find the worths and winners. Lists each node in `order` after its children, and returns their number.

    `waiting` counts a node's children that have yet to make their offer, and is -1 once the node is listed.
    """
    count = 0
    for child in range(len(pairs)):
        winners[child] = child
        waiting[pairs[child]] += not _is_root(pairs, child)
    for leaf in range(len(pairs)):
        node = leaf
        while waiting[node] == 0:
            order[count] = node
            waiting[node] = -1
            count += 1
            if _is_root(pairs, node):
                break
            parent = pairs[node]
            offer = scores[node] - worths[node]
            if offer > worths[parent] or (offer == worths[parent] > 0 and node > winners[parent]):
                worths[parent], winners[parent] = offer, node
            waiting[parent] -= 1
            node = parent
    return count


@inlined
def _match_downward(
    pairs: np.ndarray,
    scores: np.ndarray,
    worths: np.ndarray,
    winners: np.ndarray,
    order: np.ndarray,
    mates: np.ndarray,
) -> None:
    """From the roots down, match each two-cycle that is worth it, and each free node with its winner."""
    for position in range(len(order) - 1, -1, -1):
        node = order[position]
        pair = pairs[node]
        if pair != node and _is_root(pairs, node) and scores[node] >= worths[node] + worths[pair]:
            mates[node] = pair
        elif mates[node] == node:
            mates[node], mates[winners[node]] = winners[node], node
