"""Rearranging, summing and comparing CSR rows."""

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.common.arrays_cuda import blank_rows, mean_length, offsets_of, plain_rows, row_count
from torchhgp.kernels.common.batches_cuda import Batches, batches_of, own_batches
from torchhgp.kernels.common.primitives_cuda import (
    any_of,
    lanes_from,
    largest,
    lower_bound,
    mix,
    own_items,
    own_rows,
    row_max,
    row_sum,
    share_at,
    span,
)
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.launching.launch import kernel
from torchhgp.kernels.level import Rows, lengths


def take_rows(rows: Rows[Tensor], chosen: Tensor) -> Rows[Tensor]:
    offsets = offsets_of(lengths(rows)[chosen])
    with_shares = len(rows.shares) > 0
    out = blank_rows(offsets, int(offsets[-1]), with_shares)
    batches = batches_of(offsets, len(out.ids))
    shifts = rows.offsets[chosen] - offsets[:-1]
    _copy(batches.size, batches, shifts, rows, with_shares, out, length=batches.length)
    return out


@kernel
def _copy(
    count: tl.int64,
    batches: Batches,
    shifts: tl.tensor,
    rows: Rows,
    with_shares: tl.int64,
    out: Rows,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Fill each row of `out` from the positions of `rows` that lie `shifts[row]` further on."""
    owner, start, stop = own_batches(count, batches, ROWS)
    shift = tl.load(shifts + owner)
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        inside = at < stop
        tl.store(out.ids + at, tl.load(rows.ids + at + shift, inside), inside)
        if with_shares:
            tl.store(out.shares + at, tl.load(rows.shares + at + shift, inside), inside)


def group_by(keys: Tensor, count: int) -> Rows[Tensor]:
    ordered, order = keys.sort(stable=True)
    bounds = torch.arange(count + 1, dtype=keys.dtype, device=keys.device)
    return plain_rows(torch.searchsorted(ordered, bounds), order.int())


def transpose(rows: Rows[Tensor], count: int) -> Rows[Tensor]:
    """A stable sort by id, a chunk of ids at a time. Each chunk goes on where the last left off."""
    starts = range(0, len(rows.ids), sizes.CHUNK)
    with_shares = len(rows.shares) > 0
    if len(starts) <= 1:
        groups = group_by(rows.ids, count)
        out = blank_rows(groups.offsets, len(rows.ids), with_shares)
        shifts = torch.zeros_like(groups.offsets)
        _scatter(len(rows.ids), groups.ids, 0, rows, row_count(rows), shifts, with_shares, out)
        return out
    counts = rows.offsets.new_zeros(count)
    one = rows.offsets.new_ones(1)
    for start in starts:
        ids = rows.ids[start : start + sizes.CHUNK]
        counts.index_add_(0, ids, one.expand(len(ids)))
    out = blank_rows(offsets_of(counts), len(rows.ids), with_shares)
    cursors = out.offsets[:-1]
    for start in starts:
        ids = rows.ids[start : start + sizes.CHUNK]
        groups = group_by(ids, count)
        shifts = cursors - groups.offsets[:-1]
        _scatter(len(ids), groups.ids, start, rows, row_count(rows), shifts, with_shares, out)
        cursors = cursors + lengths(groups)
    return out


@kernel
def _scatter(
    count: tl.int64,
    order: tl.tensor,
    first: tl.int64,
    rows: Rows,
    row_total: tl.int64,
    shifts: tl.tensor,
    with_shares: tl.int64,
    out: Rows,
    ITEMS: tl.constexpr,
) -> None:
    """Write the row of each id of a chunk, which starts at `first`, to the id's place in the transpose.

    `order` sorts the chunk by id, and `shifts[id]` leads from a position in that order to the place.
    """
    index, live = own_items(count, ITEMS)
    at = first + tl.load(order + index, live, 0)
    place = index + tl.load(shifts + tl.load(rows.ids + at))
    zeros = tl.full([ITEMS], 0, tl.int64)
    row = lower_bound(rows.offsets, zeros, zeros + row_total, at + 1) - 1
    tl.store(out.ids + place, row, live)
    if with_shares:
        tl.store(out.shares + place, tl.load(rows.shares + at), live)


def sum_rows(rows: Rows[Tensor], values: Tensor, by_shares: bool = False) -> Tensor:
    """For each row, the sum of `values[id]`, each times its share if `by_shares`."""
    batches = batches_of(rows.offsets, len(rows.ids))
    sums = values.new_zeros(row_count(rows))
    _sum_rows(batches.size, batches, rows, values, by_shares, sums, length=batches.length)
    return sums


@kernel
def _sum_rows(
    count: tl.int64,
    batches: Batches,
    rows: Rows,
    values: tl.tensor,
    by_shares: tl.int64,
    sums: tl.tensor,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Add the values of each batch to its row's sum."""
    owner, start, stop = own_batches(count, batches, ROWS)
    total = tl.full([ROWS, LANES], 0, tl.int64)
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        inside = at < stop
        value = tl.load(values + tl.load(rows.ids + at, inside, 0), inside, 0)
        total += value * share_at(rows, at, inside, by_shares, 1)
    tl.atomic_add(sums + owner, row_sum(total), start < stop, sem="relaxed")


def first_equal_rows(rows: Rows[Tensor], kinds: Tensor) -> Tensor:
    batches = batches_of(rows.offsets, len(rows.ids))
    hashes = kinds.clone()
    _hash_rows(batches.size, batches, rows.ids, hashes, length=batches.length)
    return first_equal_hashed(rows, kinds, hashes)


def first_equal_hashed(rows: Rows[Tensor], kinds: Tensor, hashes: Tensor) -> Tensor:
    """`first_equal_rows`, given any hashes that equal rows of one kind have in common."""
    ordered, order = hashes.sort(stable=True)
    run_starts = torch.searchsorted(ordered, ordered)
    firsts = kinds.new_empty(len(kinds), dtype=torch.int32)
    _find_firsts(len(kinds), order, run_starts, rows, kinds, firsts, length=mean_length(rows))
    return firsts


@kernel
def _hash_rows(
    count: tl.int64,
    batches: Batches,
    ids: tl.tensor,
    hashes: tl.tensor,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Add a hash of each id to its row's hash. A sum does not depend on the order of the batches."""
    owner, start, stop = own_batches(count, batches, ROWS)
    total = tl.full([ROWS, LANES], 0, tl.int64)
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        inside = at < stop
        total += tl.where(inside, mix(tl.full([], 0, tl.int64), tl.load(ids + at, inside, 0)), 0)
    tl.atomic_add(hashes + owner, row_sum(total), start < stop, sem="relaxed")


@kernel
def _find_firsts(
    count: tl.int64,
    order: tl.tensor,
    run_starts: tl.tensor,
    rows: Rows,
    kinds: tl.tensor,
    firsts: tl.tensor,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Compare each row with those before it in its run of equal hashes. The first is nearly always equal."""
    position, live = own_rows(count, ROWS)
    index = tl.load(order + position, live, 0)
    tried = tl.load(run_starts + position, live, 0)
    start, stop = span(rows.offsets, index, live)
    kind = tl.load(kinds + index)
    searching = live & (tried < position)
    while any_of(searching):
        other = tl.load(order + tried)
        other_start, other_stop = span(rows.offsets, other, searching)
        alike = searching & (other_stop - other_start == stop - start) & (tl.load(kinds + other) == kind)
        length = tl.where(alike, stop - start, 0)
        differences = tl.full([ROWS, LANES], 0, tl.int32)
        for step in range(0, largest(length), LANES):
            at = lanes_from(start + step, LANES)
            inside = at < start + length
            mine, theirs = rows.ids + at, rows.ids + at + (other_start - start)
            differences |= tl.load(mine, inside, 0) ^ tl.load(theirs, inside, 0)
        searching &= ~(alike & (row_max(differences) == 0))
        tried += searching.to(tl.int64)
        searching &= tried < position
    tl.store(firsts + index, tl.load(order + tried), live)
