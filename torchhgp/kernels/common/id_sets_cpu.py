"""A set of ids that gives them back sorted, in time proportional to their number.

It is a bitmap under two summary bitmaps, each 64 times smaller. On a CPU it takes the place of the
paper's hash sets: a table with a slot for every id has no collisions, and fits in the cache.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.common.primitives_cpu import lowest_bit, uint32, uint64
from torchhgp.runtime.jit import allocating, inlined


class IdSet(NamedTuple):
    """Three bitmaps in words of 64 bits."""

    bits: np.ndarray  # a bit for each id
    middle: np.ndarray  # a bit for each word of `bits`, which is set if that word may hold an id
    top: np.ndarray  # the same for each word of `middle`


@allocating
def id_set(count: int) -> IdSet:
    """An empty set for ids below `count`."""
    return IdSet(_words(count >> 6), _words(count >> 12), _words(count >> 18))


@allocating
def _words(last: int) -> np.ndarray:
    return np.zeros(last + 1, np.int64)


@inlined
def insert(ids: IdSet, value: int) -> None:
    ids.bits[uint32(value >> 6)] |= 1 << (value & 63)
    ids.middle[uint32(value >> 12)] |= 1 << ((value >> 6) & 63)
    ids.top[uint32(value >> 18)] |= 1 << ((value >> 12) & 63)


@inlined
def drain(ids: IdSet, out: np.ndarray) -> int:
    """Move the ids to the start of `out`, in order, and return their number."""
    count = 0
    for high in range(len(ids.top)):
        top = ids.top[high]
        ids.top[high] = 0
        while top:
            block = uint32(high * 64 + lowest_bit(top))
            top &= top - 1
            middle = ids.middle[block]
            ids.middle[block] = 0
            while middle:
                word = uint32(block * 64 + lowest_bit(middle))
                middle &= middle - 1
                bits = ids.bits[word]
                ids.bits[word] = 0
                while bits:
                    out[uint64(count)] = word * 64 + lowest_bit(bits)
                    bits &= bits - 1
                    count += 1
    return count
