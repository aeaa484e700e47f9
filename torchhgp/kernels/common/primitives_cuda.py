"""Small pieces that many Triton kernels inline.

A program works on a *tile*: ROWS rows, with LANES lanes for the ids of each. What belongs to a row has the
shape [ROWS, 1], and what belongs to an id [ROWS, LANES]. Adding `0 * other` gives a value the shape of
`other`. A mask named `live` says which rows or lanes have work to do.
"""

import triton.language as tl

from torchhgp.kernels import level
from torchhgp.kernels.launching.launch import inlined

# `tl.sum` and its kin can be interpreted only if Triton was imported in that mode. `tl.reduce` always can.
from torchhgp.kernels.launching.triton_internals import add, maximum
from torchhgp.kernels.level import Rows

INBOUND = tl.constexpr(level.INBOUND)
ONE_PIN = tl.constexpr(level.ONE_PIN)
SCALE_BITS = tl.constexpr(level.SCALE_BITS)

FREE = tl.constexpr(-1)  # marks an empty slot of a hash table
NEVER_STORED = tl.constexpr(-2)  # a compare-and-swap takes no mask, so its idle lanes compare with this
HASH_FACTOR = tl.constexpr(0x4F1BBCDD)  # 2^31 ÷ the golden ratio, which spreads runs of ids evenly

WARP = tl.constexpr(32)
PIECE_BITS = tl.constexpr(24)  # of the pieces in `row_sum`: the sum of a warp's pieces still fits 32 bits
PIECE_MASK = tl.constexpr(2**24 - 1)


@inlined
def own_items(count: tl.tensor, ITEMS: tl.constexpr) -> tuple:
    """This program's items, and which of them exist."""
    index = tl.program_id(0).to(tl.int64) * ITEMS + tl.arange(0, ITEMS)
    return index, index < count


@inlined
def own_rows(count: tl.tensor, ROWS: tl.constexpr) -> tuple:
    """This program's rows, and which of them exist."""
    index = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)[:, None]
    return index, index < count


@inlined
def lanes_from(start: tl.tensor, LANES: tl.constexpr) -> tl.tensor:
    """A position for each lane, counting from `start`. Neighbouring positions let loads coalesce."""
    return start + tl.arange(0, LANES)[None, :]


@inlined
def span(offsets: tl.tensor, index: tl.tensor, live: tl.tensor) -> tuple:
    """Where the rows `index` start and stop. Those that are not `live` are empty."""
    at = offsets + index
    return tl.load(at, live, 0), tl.load(at + 1, live, 0)


@inlined
def share_at(
    rows: Rows, at: tl.tensor, live: tl.tensor, has_shares: tl.tensor, other: tl.constexpr
) -> tl.tensor:
    """The shares at these positions, or `other` if the rows have none."""
    return tl.load(rows.shares + at, tl.where(has_shares != 0, live, False), other)


@inlined
def largest(values: tl.tensor) -> tl.tensor:
    """The maximum of the whole tile. All threads agree on it, so it may steer a loop or a branch."""
    return tl.reduce(values, None, maximum)


@inlined
def any_of(flags: tl.tensor) -> tl.tensor:
    return largest(flags.to(tl.int32)) > 0


@inlined
def row_sum(values: tl.tensor) -> tl.tensor:
    """Each row's sum. A warp adds 32-bit numbers in one instruction, so it adds an int64 in three pieces."""
    if values.shape[1] == WARP and values.dtype == tl.int64:
        low = tl.reduce(values.to(tl.int32) & PIECE_MASK, 1, add, keep_dims=True)
        middle = tl.reduce((values >> PIECE_BITS).to(tl.int32) & PIECE_MASK, 1, add, keep_dims=True)
        high = tl.reduce((values >> 2 * PIECE_BITS).to(tl.int32), 1, add, keep_dims=True)
        sums = (((high.to(tl.int64) << PIECE_BITS) + middle) << PIECE_BITS) + low
    else:
        sums = tl.reduce(values, 1, add, keep_dims=True)
    return sums


@inlined
def row_max(values: tl.tensor) -> tl.tensor:
    return tl.reduce(values, 1, maximum, keep_dims=True)


@inlined
def row_running_sum(values: tl.tensor) -> tl.tensor:
    return tl.associative_scan(values, 1, add)


@inlined
def row_best(scores: tl.tensor, ids: tl.tensor) -> tuple:
    """Each row's highest score, and the largest id that has it."""
    best = row_max(scores)
    return best, row_max(tl.where(scores == best, ids, -1))


@inlined
def beats(score: tl.tensor, one: tl.tensor, other_score: tl.tensor, other: tl.tensor) -> tl.tensor:
    """Whether `one` ranks above `other`: by score, and then by id."""
    return (score > other_score) | ((score == other_score) & (one > other))


@inlined
def lower_bound(ids: tl.tensor, start: tl.tensor, stop: tl.tensor, wanted: tl.tensor) -> tl.tensor:
    """A binary search in each lane: the first place in sorted `ids[start:stop]` not below `wanted`."""
    place, wanted = tl.broadcast(start, wanted)
    reach = largest(stop - start)
    while reach > 0:
        rest = reach >> 1
        probe = place + (reach - rest)
        place = tl.where(tl.load(ids - 1 + probe, probe <= stop, wanted) < wanted, probe, place)
        reach = rest
    return place


@inlined
def holds(ids: tl.tensor, start: tl.tensor, stop: tl.tensor, wanted: tl.tensor) -> tl.tensor:
    """Whether sorted `ids[start:stop]` holds `wanted`, which is never negative."""
    place = lower_bound(ids, start, stop, wanted)
    return tl.load(ids + place, place < stop, -1) == wanted


@inlined
def share_of(rows: Rows, index: tl.tensor, wanted: tl.tensor, live: tl.tensor) -> tl.tensor:
    """The share of the id `wanted` in the row `index`, or 0."""
    start, stop = span(rows.offsets, index, live)
    place = lower_bound(rows.ids, start, stop, wanted)
    return tl.load(rows.shares + place, tl.load(rows.ids + place, place < stop, -1) == wanted, 0)


@inlined
def mix(seed: tl.tensor, value: tl.tensor) -> tl.tensor:
    """The hash of `primitives_cpu.mix`. It is unsigned, so that products wrap and shifts bring in zeros."""
    bits = (value.to(tl.uint64) + 1) * 0x9E3779B97F4A7C15 + seed.to(tl.uint64)
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
    return ((bits ^ (bits >> 31)) >> 1).to(tl.int64)


@inlined
def below(bits: tl.tensor, count: tl.tensor) -> tl.tensor:
    """A number from 0 to `count - 1`, from the low 31 of the int64 `bits`."""
    return ((bits & 0x7FFFFFFF) * count) >> 31


@inlined
def first_slot(ids: tl.tensor, size: tl.tensor) -> tl.tensor:
    """Where probing starts in a hash table of fewer than 2^32 slots."""
    return below(ids.to(tl.int64) * HASH_FACTOR, size)


@inlined
def next_slot(slot: tl.tensor, size: tl.tensor) -> tl.tensor:
    return tl.where(slot + 1 < size, slot + 1, 0)
