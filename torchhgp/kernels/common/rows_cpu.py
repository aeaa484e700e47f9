"""Taking, transposing and comparing CSR rows. On a CPU, torch's sorts and gathers are too slow for this."""

import numpy as np
from torch import Tensor

from torchhgp.kernels.common.arrays_cpu import blank_rows, host, offsets_of, tensor, tensor_rows
from torchhgp.kernels.common.primitives_cpu import mix, row, row_length, uint64, zero
from torchhgp.kernels.level import Rows
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.threads import over_chunks, over_rows, split_rows
from torchhgp.runtime.work_queue import shared

COUNT, PLACE, SCATTER = range(3)  # the stages of a counting sort


def take_rows(rows: Rows[Tensor], chosen: Tensor) -> Rows[Tensor]:
    arrays = host(rows)
    starts, lengths = np.empty((2, len(chosen)), np.int64)
    _find_rows(arrays.offsets, host(chosen), starts, lengths)
    return packed(arrays, starts, lengths)


@kernel
@inlined
def _find_rows(offsets: np.ndarray, chosen: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> None:
    """The start and the length of each chosen row."""
    for place, index in enumerate(chosen):
        start, stop = offsets[index], offsets[index + 1]
        starts[place] = start
        lengths[place] = stop - start


def packed(rows: Rows[np.ndarray], starts: np.ndarray, lengths: np.ndarray) -> Rows[Tensor]:
    """The stretches of `rows` with these starts and lengths, as rows with no gaps between them."""
    out = blank_rows(offsets_of(lengths), len(rows.shares) > 0)
    over_rows(_copy, out.offsets, rows, starts, out, cost=1 + 4 * len(starts) // (len(out.ids) + 1))
    return tensor_rows(out)


@shared
def _copy(start: int, stop: int, rows: Rows, starts: np.ndarray, out: Rows) -> None:
    """Fill each row of `out` from `rows`, beginning at its entry of `starts`."""
    for index in range(start, stop):
        write = uint64(out.offsets[index])
        read = uint64(starts[index])
        length = uint64(out.offsets[index + 1]) - write
        for step in range(length):
            out.ids[write + step] = rows.ids[read + step]
        if len(out.shares):
            for step in range(length):
                out.shares[write + step] = rows.shares[read + step]


def joint_offsets(members: Rows[np.ndarray], rows: Rows[np.ndarray]) -> np.ndarray:
    """The offsets of rows in which row r has room for all the rows `members[r]` of `rows`."""
    offsets = np.empty_like(members.offsets)
    _joint_offsets(members, rows, offsets)
    return offsets


@kernel
@inlined
def _joint_offsets(members: Rows, rows: Rows, offsets: np.ndarray) -> None:
    offsets[0] = total = 0
    for index in range(len(offsets) - 1):
        for member in row(members, index):
            total += row_length(rows, member)
        offsets[index + 1] = total


def transpose(rows: Rows[Tensor], count: int) -> Rows[Tensor]:
    return _transposed(host(rows), count)


def group_by(keys: Tensor, count: int) -> Rows[Tensor]:
    return _transposed(Rows(np.arange(len(keys) + 1), host(keys), np.empty(0, np.int64)), count)


def _transposed(rows: Rows[np.ndarray], count: int) -> Rows[Tensor]:
    """A counting sort by id. Each chunk of rows has cursors of its own, so threads share none."""
    bounds = split_rows(rows.offsets, cost=2)
    # Cursors cost memory and time too, so chunks are joined until there are at most about two for each id.
    joined = 1 + len(bounds) * count // (2 * len(rows.ids) + 1)
    if joined > 1:
        bounds = np.append(bounds[:-1:joined], bounds[-1])
    chunks = len(bounds) - 1
    cursors = np.empty((chunks, count), np.int64)
    out = Rows[np.ndarray](
        np.empty(count + 1, np.int64),
        np.empty(len(rows.ids), np.uint32),
        np.empty(len(rows.shares), np.int64),
    )
    if chunks == 1:
        over_chunks(_sort, 1, COUNT, SCATTER, bounds, rows, cursors, out)
    else:
        over_chunks(_sort, chunks, COUNT, COUNT, bounds, rows, cursors, out)
        over_chunks(_sort, 1, PLACE, PLACE, bounds, rows, cursors, out)
        over_chunks(_sort, chunks, SCATTER, SCATTER, bounds, rows, cursors, out)
    return tensor_rows(out)


@shared
@inlined
def _sort(
    chunk: int, _: int, first: int, last: int, bounds: np.ndarray, rows: Rows, cursors: np.ndarray, out: Rows
) -> None:
    """Run the stages of the counting sort from `first` to `last`, both included, on one chunk."""
    if first == COUNT:
        _count(chunk, bounds, rows, cursors)
    if first <= PLACE <= last:
        _place_cursors(cursors, out.offsets)
    if last == SCATTER:
        _scatter(chunk, bounds, rows, cursors, out)


@inlined
def _count(chunk: int, bounds: np.ndarray, rows: Rows, all_counts: np.ndarray) -> None:
    counts = all_counts[chunk]
    zero(counts)
    for column in rows.ids[rows.offsets[bounds[chunk]] : rows.offsets[bounds[chunk + 1]]]:
        counts[column] += 1


@inlined
def _place_cursors(cursors: np.ndarray, offsets: np.ndarray) -> None:
    """Turn each chunk's count of each id into the place where it writes, and set the output's offsets."""
    total = 0
    for column in range(cursors.shape[1]):
        offsets[column] = total
        for chunk in range(len(cursors)):
            count = cursors[chunk, column]
            cursors[chunk, column] = total
            total += count
    offsets[-1] = total


@inlined
def _scatter(chunk: int, bounds: np.ndarray, rows: Rows, all_cursors: np.ndarray, out: Rows) -> None:
    cursors = all_cursors[chunk]
    for index in range(bounds[chunk], bounds[chunk + 1]):
        for pin in range(uint64(rows.offsets[index]), uint64(rows.offsets[index + 1])):
            column = rows.ids[pin]
            place = uint64(cursors[column])
            cursors[column] += 1
            out.ids[place] = index
            if len(out.shares):
                out.shares[place] = rows.shares[pin]


def first_equal_rows(rows: Rows[Tensor], kinds: Tensor) -> Tensor:
    arrays = host(rows)
    hashes = np.empty(len(kinds), np.int64)
    firsts = np.empty(len(kinds), np.uint32)
    over_rows(_hash_rows, arrays.offsets, arrays, host(kinds), hashes, cost=2)
    # Equal rows have equal hashes, so each thread can take a shard of the hashes, with its own table.
    shards = len(split_rows(len(kinds), cost=2)) - 1
    over_chunks(_find_firsts, shards, shards, arrays, host(kinds), hashes, firsts)
    return tensor(firsts)


@shared
def _hash_rows(start: int, stop: int, rows: Rows, kinds: np.ndarray, hashes: np.ndarray) -> None:
    """A hash of each row's ids and kind."""
    for index in range(start, stop):
        ids = row(rows, index)
        total = 0
        for position in range(len(ids)):
            total += mix(0, ids[position])
        hashes[index] = mix(total, kinds[index])


@shared
def _find_firsts(
    shard: int, _: int, shards: int, rows: Rows, kinds: np.ndarray, hashes: np.ndarray, firsts: np.ndarray
) -> None:
    """Put the rows of one shard through a hash table, which keeps the first of each set of equal rows."""
    shard_rows = np.empty(len(hashes) + 1, np.uint32)
    count = 0
    for index in range(len(hashes)):
        shard_rows[count] = index
        count += ((hashes[index] >> 47) * shards) >> 16 == shard  # by the top 16 bits, with no branch
    capacity = 2
    while capacity < 2 * count:
        capacity *= 2
    table = np.full(capacity, -1, np.int32)
    for index in shard_rows[:count]:
        slot = hashes[index] & (capacity - 1)
        while table[slot] >= 0 and not _equal(rows, kinds, hashes, table[slot], index):
            slot = (slot + 1) & (capacity - 1)
        if table[slot] < 0:
            table[slot] = index
        firsts[index] = table[slot]


@inlined
def _equal(rows: Rows, kinds: np.ndarray, hashes: np.ndarray, first: int, second: int) -> bool:
    if hashes[first] != hashes[second] or kinds[first] != kinds[second]:
        return False
    one, other = row(rows, first), row(rows, second)
    differences = len(one) ^ len(other)
    for position in range(min(len(one), len(other))):
        differences |= one[position] ^ other[position]
    return differences == 0
