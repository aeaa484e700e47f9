"""Rows of node ids on the host, as int64 offsets into one int32 array: gather them, and sort them."""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.reading.rows_host import copy_rows, scatter, sort_rows
from torchhgp.runtime.threads import over_rows

ROW_COST = 8  # visiting a row takes about as long as visiting this many ids
SORT_COST = 4  # nanoseconds an id
SCATTER_STEP = 1 << 22  # ids in one call, so that Ctrl-C is prompt


class Rows(NamedTuple):
    offsets: np.ndarray  # int64 [rows + 1]
    ids: np.ndarray  # int32


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, dtype=np.int64, out=offsets[1:])
    return offsets


def work_of(lengths: np.ndarray) -> np.ndarray:
    """The cumulative work of one pass over rows, for `over_rows`."""
    return offsets_of(lengths + ROW_COST)


def gather(ids: np.ndarray, starts: np.ndarray, lengths: np.ndarray, into: np.ndarray | None = None) -> Rows:
    """Copy the rows `ids[start : start + length]` one after another."""
    offsets = offsets_of(lengths)
    into = np.empty(offsets[-1], np.int32) if into is None else into
    over_rows(copy_rows, offsets, ids, starts, offsets, into)
    return Rows(offsets, into)


def select(rows: Rows, chosen: np.ndarray) -> Rows:
    """The rows with the numbers `chosen`, in that order."""
    starts = rows.offsets[chosen]
    return gather(rows.ids, starts, rows.offsets[1:][chosen] - starts)


def singles(ids: np.ndarray) -> Rows:
    """A row for each id."""
    return Rows(np.arange(len(ids) + 1), ids.astype(np.int32))


def interleave(*sets: Rows) -> Rows:
    """Row i is row i of each of `sets`, one after another."""
    bases = offsets_of(np.array([len(rows.ids) for rows in sets]))[:-1]
    bounds = np.stack([rows.offsets for rows in sets], axis=1) + bases
    ids = np.concatenate([rows.ids for rows in sets])
    pieces = gather(ids, bounds[:-1].ravel(), np.diff(bounds, axis=0).ravel())
    return Rows(pieces.offsets[:: len(sets)].copy(), pieces.ids)


def group(keys: np.ndarray, ids: np.ndarray, count: int) -> Rows:
    """`count` rows, where row `key` lists the ids that are paired with it. Both arrays are int32."""
    offsets = offsets_of(np.bincount(keys, minlength=count))
    grouped = np.empty(len(ids), np.int32)
    ends = offsets.copy()
    for start in range(0, len(ids), SCATTER_STEP):
        scatter(keys[start : start + SCATTER_STEP], ids[start : start + SCATTER_STEP], ends, grouped)
    return Rows(offsets, grouped)


def tidy(rows: Rows) -> Rows:
    """Sort each row in place, and drop its repeats. Returns `rows` itself where there were none."""
    lengths = np.diff(rows.offsets)
    if lengths.max(initial=0) < 2:
        return rows
    over_rows(sort_rows, work_of(lengths), rows.offsets, rows.ids, lengths, cost=SORT_COST)
    return rows if lengths.sum() == len(rows.ids) else gather(rows.ids, rows.offsets[:-1], lengths)
