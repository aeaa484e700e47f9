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

OWNER, START, STOP, STEP, FIELDS = map(tl.constexpr, range(5))


class Batches(NamedTuple):
    """Stretches of one array: the start of each row in turn, and then the rest of the long ones in any order.

    Some at the end are empty, since their exact number is not worth waiting for.
    """

    table: Tensor  # [size + 1, FIELDS]; the last row counts the batches that long rows have reserved
    size: int
    length: int  # the mean


class Route(NamedTuple):
    """Which rows to cut: those that `steps.ids[places]` names, for the rows `owners` of `steps`.

    With no steps, the rows `places` themselves. Owners count from the first one.
    """

    places: slice
    owners: slice
    steps: Rows[Tensor] | None = None
    taken: Tensor | None = None  # bool: any other row counts as empty


def cut(offsets: Tensor, route: Route, total: int) -> Batches:
    """`total` is about what the rows hold together. If it is too low, some long rows stay whole."""
    count = route.places.stop - route.places.start
    spare = total // sizes.BATCH if count else 0
    table = offsets.new_empty((count + spare + 1, FIELDS.value))
    if spare:
        table[count:].zero_()
    steps = route.steps or plain_rows(offsets, offsets.new_empty(0, dtype=torch.int32))
    taken = offsets.new_empty(0, dtype=torch.bool) if route.taken is None else route.taken
    kinds = steps, route.steps is not None, taken, route.taken is not None
    bounds = route.places.start, route.owners.start, route.owners.stop
    _cut(count, offsets, *kinds, *bounds, sizes.BATCH, spare, table)
    return Batches(table, count + spare, total // max(count + spare, 1))


def batches_of(offsets: Tensor, total: int) -> Batches:
    """Of all rows."""
    rows = slice(0, len(offsets) - 1)
    return cut(offsets, Route(rows, rows), total)


@kernel
def _cut(
    count: tl.int64,
    offsets: tl.tensor,
    steps: Rows,
    has_steps: tl.int64,
    taken: tl.tensor,
    has_taken: tl.int64,
    first_place: tl.int64,
    first_owner: tl.int64,
    last_owner: tl.int64,
    batch: tl.int64,
    spare: tl.int64,
    table: tl.tensor,
    ITEMS: tl.constexpr,
) -> None:
    index, live = own_items(count, ITEMS)
    step, owner = first_place + index, index
    row = step
    if has_steps:
        row, low = tl.load(steps.ids + step, live, 0).to(tl.int64), first_owner + 0 * index
        owner = lower_bound(steps.offsets, low, last_owner + 0 * index, step + 1) - 1 - low
    start, stop = span(offsets, row, live)
    if has_taken:
        stop = tl.where(tl.load(taken + row, live, 0) != 0, stop, start)
    end = stop
    if largest(stop - start) > batch:
        long = (stop - start > batch) & (spare > 0)
        more = tl.where(long, stop - start - 1, 0) // batch
        first = tl.atomic_add(table + FIELDS * (count + spare) + 0 * index, more, long, sem="relaxed")
        first = tl.where(long, first, spare)
        more = tl.where(first + more <= spare, more, 0)
        for turn in range(largest(more)):
            begin = start + (turn + 1) * batch
            _write(
                table, count + first + turn, owner, begin, tl.minimum(begin + batch, stop), step, turn < more
            )
        end = tl.where(more > 0, start + batch, stop)
    _write(table, index, owner, start, end, step, live)


@inlined
def _write(
    table: tl.tensor,
    index: tl.tensor,
    owner: tl.tensor,
    start: tl.tensor,
    stop: tl.tensor,
    step: tl.tensor,
    live: tl.tensor,
) -> None:
    fields = table + FIELDS * index
    tl.store(fields + OWNER, owner, live)
    tl.store(fields + START, start, live)
    tl.store(fields + STOP, stop, live)
    tl.store(fields + STEP, step, live)


@inlined
def own_batches(count: tl.tensor, batches: Batches, ROWS: tl.constexpr) -> tuple:
    """The owners, starts and stops of this program's batches. Past the last are empty ones, of row 0."""
    index, live = own_rows(count, ROWS)
    fields = batches.table + FIELDS * index
    return tl.load(fields + OWNER, live, 0), tl.load(fields + START, live, 0), tl.load(fields + STOP, live, 0)


@inlined
def own_steps(count: tl.tensor, batches: Batches, ROWS: tl.constexpr) -> tl.tensor:
    """The place in its route's steps that each of this program's batches came from."""
    index, live = own_rows(count, ROWS)
    return tl.load(batches.table + FIELDS * index + STEP, live, 0)
