"""Rows cut into batches of bounded length, so that a few huge rows still keep the whole device busy."""

from typing import NamedTuple

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.common.arrays_cuda import plain_rows
from torchhgp.kernels.common.primitives_cuda import largest, lower_bound, own_items, own_rows, span
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.launching.launch import inlined, kernel
from torchhgp.kernels.level import Rows

# The fields of a batch: the row that it works for, its range of ids, and the position in `via.ids` that named
# the row which it was cut from.
OWNER, START, STOP, VIA_POSITION, FIELDS = map(tl.constexpr, range(5))


class Batches(NamedTuple):
    """A table of batches: the first batch of each row in turn, and then those left of long rows in any order.

    Some at the end are empty, since their exact number is not worth waiting for.
    """

    table: Tensor  # [size + 1, FIELDS]; the last row counts the further batches that long rows have reserved
    size: int
    length: int  # the mean number of ids in a batch


class RowSelection(NamedTuple):
    """The rows to cut: those that `via.ids[places]` names, or with no `via`, the rows `places` themselves."""

    places: slice
    owners: slice  # the rows of `via` that cover `places`; a batch's owner counts from the first of them
    via: Rows[Tensor] | None = None
    taken: Tensor | None = None  # bool, for each row; one that is not taken counts as empty


def cut(offsets: Tensor, selection: RowSelection, total: int) -> Batches:
    """The batches of the selected rows, which hold about `total` ids. If that is too low, some stay whole."""
    places, owners, via, taken = selection
    count = places.stop - places.start
    spare = total // sizes.BATCH if count else 0
    table = offsets.new_empty((count + spare + 1, FIELDS.value))
    if spare:
        table[count:].zero_()
    # An absent tensor is passed as an empty one and a flag, so that the kernel compiles only once.
    _cut(
        count,
        offsets,
        via or plain_rows(offsets, offsets.new_empty(0, dtype=torch.int32)),
        via is not None,
        offsets.new_empty(0, dtype=torch.bool) if taken is None else taken,
        taken is not None,
        places.start,
        owners.start,
        owners.stop,
        sizes.BATCH,
        spare,
        table,
    )
    return Batches(table, count + spare, total // max(count + spare, 1))


def batches_of(offsets: Tensor, total: int) -> Batches:
    """The batches of all rows, which hold about `total` ids."""
    rows = slice(0, len(offsets) - 1)
    return cut(offsets, RowSelection(rows, rows), total)


@kernel
def _cut(
    count: tl.int64,
    offsets: tl.tensor,
    via: Rows,
    has_via: tl.int64,
    taken: tl.tensor,
    has_taken: tl.int64,
    first_place: tl.int64,
    first_owner: tl.int64,
    last_owner: tl.int64,
    batch_length: tl.int64,
    spare: tl.int64,
    table: tl.tensor,
    ITEMS: tl.constexpr,
) -> None:
    """A lane writes a row's first batch, and reserves places among the `spare` ones for its others."""
    index, live = own_items(count, ITEMS)
    position = first_place + index
    owner = index
    row = position
    if has_via:
        row = tl.load(via.ids + position, live, 0).to(tl.int64)
        low = first_owner + 0 * index
        owner = lower_bound(via.offsets, low, last_owner + 0 * index, position + 1) - 1 - low
    start, stop = span(offsets, row, live)
    if has_taken:
        stop = tl.where(tl.load(taken + row, live, 0) != 0, stop, start)
    first_stop = stop
    if largest(stop - start) > batch_length:
        is_long = (stop - start > batch_length) & (spare > 0)
        extra = tl.where(is_long, stop - start - 1, 0) // batch_length
        reserved = tl.atomic_add(table + FIELDS * (count + spare) + 0 * index, extra, is_long, sem="relaxed")
        reserved = tl.where(is_long, reserved, spare)
        extra = tl.where(reserved + extra <= spare, extra, 0)
        for turn in range(largest(extra)):
            begin = start + (turn + 1) * batch_length
            place = count + reserved + turn
            _write(table, place, owner, begin, tl.minimum(begin + batch_length, stop), position, turn < extra)
        first_stop = tl.where(extra > 0, start + batch_length, stop)
    _write(table, index, owner, start, first_stop, position, live)


@inlined
def _write(
    table: tl.tensor,
    index: tl.tensor,
    owner: tl.tensor,
    start: tl.tensor,
    stop: tl.tensor,
    position: tl.tensor,
    live: tl.tensor,
) -> None:
    fields = table + FIELDS * index
    tl.store(fields + OWNER, owner, live)
    tl.store(fields + START, start, live)
    tl.store(fields + STOP, stop, live)
    tl.store(fields + VIA_POSITION, position, live)


@inlined
def own_batches(count: tl.tensor, batches: Batches, ROWS: tl.constexpr) -> tuple:
    """The owners, starts and stops of this program's batches. Past the last are empty ones, of row 0."""
    index, live = own_rows(count, ROWS)
    fields = batches.table + FIELDS * index
    return tl.load(fields + OWNER, live, 0), tl.load(fields + START, live, 0), tl.load(fields + STOP, live, 0)


@inlined
def own_via_positions(count: tl.tensor, batches: Batches, ROWS: tl.constexpr) -> tl.tensor:
    """For each of this program's batches, the position in `via.ids` that named its row."""
    index, live = own_rows(count, ROWS)
    return tl.load(batches.table + FIELDS * index + VIA_POSITION, live, 0)
