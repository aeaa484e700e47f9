"""The heaviest matching on the pseudo-forest of proposals, by dynamic programming.

A node's *worth* is how much heavier the best matching below it gets when the node may take part.
"""

import numpy as np
from torch import Tensor

from torchhgp.kernels.cpu.arrays import host, tensor
from torchhgp.runtime.jit import inlined, kernel


def match_forest_exactly(pairs: Tensor, scores: Tensor, mates: Tensor) -> Tensor:
    """On one thread: it is a few steps a node, beside the thousands that rated the node's neighbours."""
    proposals, matched, nodes = host(pairs), host(mates).copy(), len(pairs)
    winners, order = np.arange(nodes, dtype=np.uint32), np.empty(nodes, np.uint32)
    worths = np.zeros(nodes, np.int64)
    count = _offer_upward(proposals, host(scores), worths, winners, order)
    _match_downward(proposals, host(scores), worths, winners, order[:count], matched)
    return tensor(matched)


@inlined
def _is_root(pairs: np.ndarray, node: int) -> bool:
    """True of a node in a two-cycle, and of one that proposes nothing."""
    return pairs[pairs[node]] == node


@kernel
def _offer_upward(
    pairs: np.ndarray, scores: np.ndarray, worths: np.ndarray, winners: np.ndarray, order: np.ndarray
) -> int:
    """Fill `order` with each node after all its children, and return its length."""
    waiting, count = np.zeros(len(pairs), np.int32), 0
    for child in range(len(pairs)):
        waiting[pairs[child]] += not _is_root(pairs, child)
    for leaf in range(len(pairs)):
        node = leaf
        while waiting[node] == 0:
            order[count], waiting[node] = node, -1
            count += 1
            if _is_root(pairs, node):
                break
            parent, offer = pairs[node], scores[node] - worths[node]
            if offer > worths[parent] or (offer == worths[parent] > 0 and node > winners[parent]):
                worths[parent], winners[parent] = offer, node
            waiting[parent] -= 1
            node = parent
    return count


@kernel
@inlined
def _match_downward(
    pairs: np.ndarray,
    scores: np.ndarray,
    worths: np.ndarray,
    winners: np.ndarray,
    order: np.ndarray,
    mates: np.ndarray,
) -> None:
    for position in range(len(order) - 1, -1, -1):
        node = order[position]
        pair = pairs[node]
        if pair != node and _is_root(pairs, node) and scores[node] >= worths[node] + worths[pair]:
            mates[node] = pair
        elif mates[node] == node:
            mates[node], mates[winners[node]] = winners[node], node
