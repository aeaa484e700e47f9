"""How hard the open part of a growth pulls each node, and which node it pulls hardest.

A node has one *word*: above KEY_SHIFT its key, and below its scale. A pull adds its amount × the scale to the
key. A placed node's word is 0, so it stays 0. Keys only rise while a part is open, so the best of each block
of nodes is a running maximum. Words below a *bar*, which trails the last pick, are spared even that.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.common.primitives_cpu import uint64, zero
from torchhgp.runtime.jit import inlined

KEY_SHIFT = 32
SCALE = (1 << KEY_SHIFT) - 1  # the mask
FULL_KEY = 1 << 29  # of a node that has all its bundles in the part; up to four times as much fits
BARRED = -(1 << 63)  # no pull makes such a word positive


class Pulled(NamedTuple):
    words: np.ndarray  # [nodes]
    tops: np.ndarray  # [blocks]: the greatest `_rank` in each
    peaks: np.ndarray  # the greatest top in each block of tops
    block_bits: int


def block_bits(nodes: int) -> int:
    """A pick reads one block of words, one of tops, and all peaks: about as many of each."""
    return max((nodes.bit_length() + 1) // 3, 4)


@inlined
def _rank(word: int, node: int) -> int:
    """By key, and then the lower id first."""
    return (word | SCALE) - node


@inlined
def pull(pulled: Pulled, nodes: np.ndarray, amount: int, bar: int) -> None:
    words, tops, bits, step = pulled.words, pulled.tops, pulled.block_bits & 31, amount << KEY_SHIFT
    for node in nodes:
        word = words[node]
        words[node] = word = word + (word & SCALE) * step
        if word >= bar:
            block, rank = uint64(node >> bits), _rank(word, node)
            tops[block] = max(tops[block], rank)
            pulled.peaks[uint64(node >> 2 * bits)] = max(pulled.peaks[uint64(node >> 2 * bits)], rank)


@inlined
def strongest(pulled: Pulled, bar: int) -> int:
    """The node with the greatest key above 0, or -1. Below the `bar`, all tops are made anew."""
    while True:
        best = _greatest(pulled.peaks)
        if best >= bar:
            return SCALE - (best & SCALE) if best > SCALE else -1
        for block in range((len(pulled.words) >> pulled.block_bits) + 1):
            _find_top(pulled, block)
        for block in range((len(pulled.words) >> 2 * pulled.block_bits) + 1):
            _find_peak(pulled, block)
        bar = 0


@inlined
def lowered(pulled: Pulled, node: int) -> None:
    """Call it once a node's word has fallen."""
    _find_top(pulled, node >> pulled.block_bits)
    _find_peak(pulled, node >> 2 * pulled.block_bits)


@inlined
def _greatest(ranks: np.ndarray) -> int:
    best = 0
    for place in range(len(ranks)):
        best = max(best, ranks[uint64(place)])
    return best


@inlined
def _find_peak(pulled: Pulled, block: int) -> None:
    pulled.peaks[block] = _greatest(
        pulled.tops[block << pulled.block_bits : (block + 1) << pulled.block_bits]
    )


@inlined
def _find_top(pulled: Pulled, block: int) -> None:
    first, best = block << pulled.block_bits, 0
    words = pulled.words[first : first + (1 << pulled.block_bits)]
    for place in range(len(words)):
        best = max(best, _rank(words[uint64(place)], first + place))
    pulled.tops[block] = best


@inlined
def release(pulled: Pulled, nodes: np.ndarray) -> None:
    for node in nodes:
        pulled.words[node] &= SCALE


@inlined
def clear_tops(pulled: Pulled) -> None:
    for block in range(len(pulled.peaks)):
        if pulled.peaks[block]:
            pulled.peaks[block] = 0
            zero(pulled.tops[block << pulled.block_bits : (block + 1) << pulled.block_bits])


@inlined
def release_all(pulled: Pulled) -> None:
    for node in range(len(pulled.words)):
        pulled.words[uint64(node)] &= SCALE
