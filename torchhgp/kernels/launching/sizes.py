"""The sizes into which the Triton kernels cut their work, and the choice of a launch's tile.

No result depends on anything here, so tests shrink these sizes to reach every branch. They have not been
timed on a GPU: they follow from the sizes of warps and caches.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple

BATCH = 1024  # ids; longer rows are cut into batches, so that no warp is left alone with a huge row
BINS = 4096  # in a batch of the histogram; their ids take 16 KiB, which stay in the L1 cache while searched
NEAR_SLOTS = 4096  # in a hash set's first table, 16 KiB again; other ids go to its overflow table
NEAR_PROBES = 8  # in that first table; they read 32 bytes, which is one sector of the cache
CHUNK = 1 << 25  # ids that an operation works on at a time, each with some tens of bytes of scratch
SMALL_ROOM = 1 << 20  # ids; smaller scratch is sized by an upper bound, which saves waiting for a count
DENSE_CELLS = 1 << 27  # 1 GiB; with more parts × bundles than this, annealing keeps its cells in hash tables
TIER_BITS = 5  # annealing adds up proposals in tiers of blocks of 2^5, so that a warp reads a block at once
TIER_TOTALS = 1 << 25  # 256 MiB; with more totals of blocks than this, the lowest tier gets larger blocks
REGISTERS = 255  # all that a thread can have; given no figure, the assembler spills to stay within 64


class Tile(NamedTuple):
    """The work of one program: `rows` rows, and `lanes` ids of each at a time. A lane is a GPU's thread."""

    rows: int
    lanes: int

    @property
    def warps(self) -> int:
        return max(1, self.rows * self.lanes // 32)

    def programs_for(self, rows: int) -> int:
        return -(-rows // self.rows)


SHORT = Tile(8, 4)  # a warp takes eight rows
MEDIUM = Tile(1, 32)  # a warp takes one row
LONG = Tile(1, 256)  # eight warps take one row
ROW_TILES = SHORT, MEDIUM, LONG
FLAT = Tile(128, 1)  # for kernels that give each item one lane

LONGEST_SHORT = 12  # up to this mean length of rows, most lanes of `MEDIUM` would idle
LONGEST_MEDIUM = 512  # up to this mean length, a lane of `LONG` would have at most two ids to read
FEW_ROWS = 1024  # with a warp for each, fewer rows would leave most of a GPU idle
MOST_PROGRAMS = 2**31 - 1  # CUDA's limit for a grid

INTERPRETED_LANES = 4096  # an interpreted operation costs about the same for any number up to this
INTERPRETED_ROW_LANES = 128  # for one row, so that a tile still holds many rows

_only_tile: ContextVar[Tile | None] = ContextVar("only_tile", default=None)


@contextlib.contextmanager
def only(tile: Tile) -> Iterator[None]:
    """Make this thread's launches on a GPU take `tile`, whatever the length of their rows."""
    token = _only_tile.set(tile)
    try:
        yield
    finally:
        _only_tile.reset(token)


def compiled_tile(count: int, length: int | None) -> Tile:
    """A GPU's tile for `count` rows of this mean length, or with no length for `count` single items."""
    if length is None:
        return FLAT
    if tile := _only_tile.get():
        return tile
    if count > MOST_PROGRAMS:
        return SHORT  # a grid cannot hold a program for each row
    if length <= LONGEST_SHORT and count >= SHORT.rows * FEW_ROWS:
        return SHORT
    if length > LONGEST_MEDIUM or (count < FEW_ROWS and 2 * length > LONG.lanes):
        return LONG
    return MEDIUM


def felt_length(count: int, longest: int) -> int:
    """The least `length` to launch `count` rows with, if they are not cut into batches.

    A launch of few rows takes as long as its `longest` one. With more rows, that one matters ever less.
    """
    return longest * FEW_ROWS // max(count, FEW_ROWS)


def interpreted_tile(count: int, length: int | None) -> Tile:
    """The interpreter's tile. It pays for each step, so the tile covers most rows whole, and many at once."""
    lanes = 1 if length is None else min(_next_power_of_two(3 * length + 4), INTERPRETED_ROW_LANES)
    if lanes == MEDIUM.lanes:
        lanes *= 2  # `row_sum` takes more operations where a row is exactly one warp
    return Tile(min(_next_power_of_two(count), INTERPRETED_LANES // lanes), lanes)


def _next_power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()
