"""How work is cut up. No result depends on anything here: tests shrink it all to reach every branch.

No GPU has been at hand to time these on. They follow from the sizes of warps and caches.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple

BATCH = 1024  # ids: longer rows are cut into batches, so that no warp is left alone with a huge row
BINS = 4096  # in a batch of the histogram: their ids take 16 KiB, and stay in the L1 cache while searched
NEAR_SLOTS = 4096  # of a hash set, 16 KiB again; what finds no place there goes to the overflow table
NEAR_PROBES = 8  # 32 bytes, which is one sector of the cache
CHUNK = 1 << 25  # ids worked on at a time; each takes some tens of bytes of scratch
SMALL_ROOM = 1 << 20  # scratch of up to this many ids is sized by a bound, which saves waiting for a count
DENSE_CELLS = 1 << 27  # 1 GiB: annealing hashes its cells where parts × bundles is more
TIER_BITS = (
    5  # annealing adds up proposals in blocks of 32, those again, and so on: a warp reads a tier at once
)
TIER_TOTALS = 1 << 25  # 256 MiB: with more parts × blocks than this, the lowest blocks are made larger
REGISTERS = 255  # all that a thread can have; given no figure, the assembler spills to stay within 64


class Tile(NamedTuple):
    """What one program takes: `rows` rows, and `lanes` ids of each at a time. On a GPU, a thread a lane."""

    rows: int
    lanes: int

    @property
    def warps(self) -> int:
        return max(1, self.rows * self.lanes // 32)


SHORT, MEDIUM, LONG = ROW_TILES = Tile(8, 4), Tile(1, 32), Tile(1, 256)
FLAT = Tile(128, 1)  # for kernels that give each item one lane
LONGEST_SHORT, LONGEST_MEDIUM = 12, 512  # mean lengths: up to here most lanes of the next tile would idle
FEW_ROWS = 1024  # with a warp each, fewer would leave most of a GPU idle
MOST_PROGRAMS = 2**31 - 1  # in a grid

# The interpreter pays for each operation and hardly for each lane, up to about this many lanes.
INTERPRETED_LANES = 4096

_only_tile: ContextVar[Tile | None] = ContextVar("only_tile", default=None)


@contextlib.contextmanager
def only(tile: Tile) -> Iterator[None]:
    """Inside, this thread's launches on a GPU take this tile for rows of any length."""
    token = _only_tile.set(tile)
    try:
        yield
    finally:
        _only_tile.reset(token)


def compiled_tile(count: int, length: int | None) -> Tile:
    """The tile for `count` rows of this mean length, or for `count` single items."""
    if length is None:
        return FLAT
    if tile := _only_tile.get():
        return tile
    if (length <= LONGEST_SHORT and count >= SHORT.rows * FEW_ROWS) or count > MOST_PROGRAMS:
        return SHORT
    return LONG if length > LONGEST_MEDIUM or (count < FEW_ROWS and 2 * length > LONG.lanes) else MEDIUM


def felt_length(count: int, longest: int) -> int:
    """What to take for the mean where rows are not cut. One long row holds up a launch of few rows."""
    return longest * FEW_ROWS // max(count, FEW_ROWS)


def interpreted_tile(count: int, length: int | None) -> Tile:
    lanes = 1 if length is None else min(_power_of_two(3 * length + 4), 128)
    lanes *= 2 if lanes == MEDIUM.lanes else 1  # `row_sum` takes more operations for a whole warp
    return Tile(min(_power_of_two(count), INTERPRETED_LANES // lanes), lanes)


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()
