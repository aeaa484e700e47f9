"""The priority queue of growth: how hard the open part pulls each node, and which node it pulls hardest.

A node has one int64 *word*, with its key in the upper half and its *scale* in the lower. The scale is the
inverse of the pull of all the node's bundles, and a pull adds its amount × the scale to the key. So the key
is the share of the node's bundles that the part has. A placed node's word is 0, which no pull changes.

Keys only rise while a part is open, so running maxima can stand in for a heap: one for each *bucket* of
successive nodes, and one for each bucket of buckets. A pull that leaves a word below a *threshold* does not
even update those, so they are recomputed once no maximum reaches the threshold.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.common.primitives_cpu import uint64, zero
from torchhgp.runtime.jit import inlined

KEY_SHIFT = 32
SCALE_MASK = (1 << KEY_SHIFT) - 1
FULL_KEY = 1 << 29  # the key of a node that has all its bundles in the part; a word holds four times as much
EXCLUDED = -(1 << 63)  # set in the word of a node that did not fit; no pull makes such a word positive


class PullQueue(NamedTuple):
    """The queue of one thread."""

    words: np.ndarray  # [nodes]
    maxima: np.ndarray  # the greatest `_rank` in each bucket of words
    upper_maxima: np.ndarray  # the greatest in each bucket of `maxima`
    bucket_bits: int  # a bucket has 2 ** bucket_bits entries


def bucket_bits(nodes: int) -> int:
    """About log₂ ∛nodes, since a pick reads a bucket of words, a bucket of maxima, and all upper maxima."""
    return max((nodes.bit_length() + 1) // 3, 4)


@inlined
def _rank(word: int, node: int) -> int:
    """A number that orders nodes by key, with the lower id first among equals, and that holds the id."""
    return (word | SCALE_MASK) - node


@inlined
def pull(queue: PullQueue, nodes: np.ndarray, amount: int, threshold: int) -> None:
    """Raise the key of each of `nodes` by `amount` × its scale."""
    words, maxima, upper_maxima = queue.words, queue.maxima, queue.upper_maxima
    bits = queue.bucket_bits & 31  # the mask tells the compiler that the shifts below are in range
    step = amount << KEY_SHIFT
    for node in nodes:
        word = words[node]
        word += (word & SCALE_MASK) * step
        words[node] = word
        if word >= threshold:
            rank = _rank(word, node)
            bucket = uint64(node >> bits)
            maxima[bucket] = max(maxima[bucket], rank)
            upper_bucket = uint64(node >> 2 * bits)
            upper_maxima[upper_bucket] = max(upper_maxima[upper_bucket], rank)


@inlined
def most_pulled(queue: PullQueue, threshold: int) -> int:
    """The node with the greatest key above 0, or -1."""
    while True:
        best = _greatest(queue.upper_maxima)
        if best >= threshold:
            has_key = best > SCALE_MASK
            node = SCALE_MASK - (best & SCALE_MASK)  # this undoes `_rank`
            return node if has_key else -1
        # The maxima may have missed pulls below the threshold, so make them exact and look again.
        for bucket in range((len(queue.words) >> queue.bucket_bits) + 1):
            _recompute_maximum(queue, bucket)
        for bucket in range((len(queue.words) >> 2 * queue.bucket_bits) + 1):
            _recompute_upper_maximum(queue, bucket)
        threshold = 0


@inlined
def update_maxima(queue: PullQueue, node: int) -> None:
    """Restore the maxima after a node's word has fallen."""
    _recompute_maximum(queue, node >> queue.bucket_bits)
    _recompute_upper_maximum(queue, node >> 2 * queue.bucket_bits)


@inlined
def _greatest(ranks: np.ndarray) -> int:
    best = 0
    for place in range(len(ranks)):
        best = max(best, ranks[uint64(place)])
    return best


@inlined
def _recompute_upper_maximum(queue: PullQueue, bucket: int) -> None:
    bits = queue.bucket_bits
    queue.upper_maxima[bucket] = _greatest(queue.maxima[bucket << bits : (bucket + 1) << bits])


@inlined
def _recompute_maximum(queue: PullQueue, bucket: int) -> None:
    first = bucket << queue.bucket_bits
    words = queue.words[first : first + (1 << queue.bucket_bits)]
    best = 0
    for place in range(len(words)):
        best = max(best, _rank(words[uint64(place)], first + place))
    queue.maxima[bucket] = best


@inlined
def clear_keys(queue: PullQueue, nodes: np.ndarray) -> None:
    for node in nodes:
        queue.words[node] &= SCALE_MASK


@inlined
def clear_all_keys(queue: PullQueue) -> None:
    for node in range(len(queue.words)):
        queue.words[uint64(node)] &= SCALE_MASK


@inlined
def clear_maxima(queue: PullQueue) -> None:
    bits = queue.bucket_bits
    for bucket in range(len(queue.upper_maxima)):
        if queue.upper_maxima[bucket]:
            queue.upper_maxima[bucket] = 0
            zero(queue.maxima[bucket << bits : (bucket + 1) << bits])
