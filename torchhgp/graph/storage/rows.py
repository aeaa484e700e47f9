"""Rows of ids in CSR form on the host, and the operations that copy, group and sort them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from torchhgp.kernels.reading.rows_host import copy_rows, scatter, sort_rows
from torchhgp.runtime.threads import over_rows

ROW_COST = 8  # Visiting a row takes about as long as visiting this many ids.
SORT_COST = 4  # Sorting takes about this many nanoseconds an id.
IDS_PER_SCATTER = 1 << 22  # One kernel call groups no more ids than this, so that Ctrl-C is prompt.


class HostRows(NamedTuple):
    """Lists of ids, of which row `r` is `ids[offsets[r] : offsets[r + 1]]`. A row need not be sorted."""

    offsets: np.ndarray  # int64 [rows + 1]
    ids: np.ndarray  # int32

    @property
    def num_rows(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    """The offsets of rows that have these lengths."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, dtype=np.int64, out=offsets[1:])
    return offsets


def row_of_each_id(offsets: np.ndarray, dtype: type = np.int64) -> np.ndarray:
    """The row of each id under `offsets`. For example, [0, 2, 2, 3] gives [0, 0, 2]."""
    return np.arange(len(offsets) - 1, dtype=dtype).repeat(np.diff(offsets))


def work_of(lengths: np.ndarray) -> np.ndarray:
    """The cumulative work of one pass over rows that have these lengths, as `over_rows` takes it."""
    return offsets_of(lengths + ROW_COST)


def row_ranges(offsets: np.ndarray, ids_per_range: int) -> list[tuple[int, int]]:
    """Cut the rows into consecutive ranges (start, stop) of about `ids_per_range` ids each."""
    starts = offsets.searchsorted(np.arange(0, offsets[-1], ids_per_range)).tolist()
    return list(pairwise(sorted({0, *starts, len(offsets) - 1})))


def gather(
    ids: np.ndarray, starts: np.ndarray, lengths: np.ndarray, into: np.ndarray | None = None
) -> HostRows:
    """Copy the rows `ids[start : start + length]` one after another, to a new array or `into`."""
    offsets = offsets_of(lengths)
    if into is None:
        into = np.empty(offsets[-1], np.int32)
    over_rows(copy_rows, offsets, ids, starts, offsets, into)
    return HostRows(offsets, into)


def select(rows: HostRows, chosen: np.ndarray) -> HostRows:
    """A copy of the rows with the numbers `chosen`, in that order."""
    starts = rows.offsets[chosen]
    return gather(rows.ids, starts, rows.offsets[1:][chosen] - starts)


def concatenate(rows: HostRows, lists: HostRows) -> HostRows:
    """For each of `lists`, one row that holds the `rows` whose numbers it lists, one after another."""
    pieces = select(rows, lists.ids)
    return HostRows(pieces.offsets[lists.offsets], pieces.ids)


def singles(ids: np.ndarray) -> HostRows:
    """Rows that hold one id each."""
    return HostRows(np.arange(len(ids) + 1), ids.astype(np.int32))


def side_by_side(*operands: HostRows) -> HostRows:
    """Rows of which row i holds row i of each of `operands`, one after another."""
    first_ids = offsets_of(np.array([len(rows.ids) for rows in operands]))[:-1]
    bounds = np.stack([rows.offsets for rows in operands], axis=1) + first_ids
    ids = np.concatenate([rows.ids for rows in operands])
    pieces = gather(ids, bounds[:-1].ravel(), np.diff(bounds, axis=0).ravel())
    return HostRows(pieces.offsets[:: len(operands)].copy(), pieces.ids)


def group(keys: np.ndarray, ids: np.ndarray, count: int) -> HostRows:
    """`count` rows, where row `key` lists the ids paired with it, in their order. Both arrays are int32."""
    offsets = offsets_of(np.bincount(keys, minlength=count))
    grouped = np.empty(len(ids), np.int32)
    next_free = offsets.copy()
    for start in range(0, len(ids), IDS_PER_SCATTER):
        batch = slice(start, start + IDS_PER_SCATTER)
        scatter(keys[batch], ids[batch], next_free, grouped)
    return HostRows(offsets, grouped)


def sort_unique(rows: HostRows) -> HostRows:
    """Sort each row in place, and drop its repeats. Returns `rows` itself if there were none."""
    lengths = rows.lengths
    if lengths.max(initial=0) < 2:
        return rows
    over_rows(sort_rows, work_of(lengths), rows.offsets, rows.ids, lengths, cost=SORT_COST)
    if lengths.sum() == len(rows.ids):
        return rows
    return gather(rows.ids, rows.offsets[:-1], lengths)
