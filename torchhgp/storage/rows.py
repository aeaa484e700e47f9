"""Rows of node ids on the host, as int64 offsets into one int32 array: gather them, and sort them."""

from typing import NamedTuple

import numpy as np

from torchhgp.runtime.board import shared
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.threads import over_rows

ROW_COST = 8  # visiting a row takes about as long as visiting this many ids
LONGEST_INSERTION = 40  # beyond this, clearing the radix sort's 256 counters pays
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
    over_rows(_copy_rows, offsets, ids, starts, offsets, into)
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
        _scatter(keys[start : start + SCATTER_STEP], ids[start : start + SCATTER_STEP], ends, grouped)
    return Rows(offsets, grouped)


def tidy(rows: Rows) -> Rows:
    """Sort each row in place, and drop its repeats. Returns `rows` itself where there were none."""
    lengths = np.diff(rows.offsets)
    if lengths.max(initial=0) < 2:
        return rows
    over_rows(_sort_rows, work_of(lengths), rows.offsets, rows.ids, lengths, cost=SORT_COST)
    return rows if lengths.sum() == len(rows.ids) else gather(rows.ids, rows.offsets[:-1], lengths)


@shared
def _copy_rows(
    start: int, stop: int, ids: np.ndarray, starts: np.ndarray, offsets: np.ndarray, into: np.ndarray
) -> None:
    for row in range(start, stop):
        _copy(ids[starts[row] :], into[offsets[row] : offsets[row + 1]])


@kernel
def _scatter(keys: np.ndarray, ids: np.ndarray, ends: np.ndarray, grouped: np.ndarray) -> None:
    for at in range(len(keys)):
        grouped[ends[keys[at]]] = ids[at]
        ends[keys[at]] += 1


@shared
def _sort_rows(start: int, stop: int, offsets: np.ndarray, ids: np.ndarray, lengths: np.ndarray) -> None:
    """Move each row's distinct ids to its front, in order, and count them in `lengths`. O(ids)."""
    longest = 0
    for row in range(start, stop):
        longest = max(longest, lengths[row])
    spare = np.empty(longest, np.int32)
    counters = np.empty(256, np.int64)
    for row in range(start, stop):
        pins = ids[offsets[row] : offsets[row + 1]]
        if not _ascends(pins):
            if len(pins) <= LONGEST_INSERTION:
                _insertion_sort(pins)
            else:
                _radix_sort(pins, spare[: len(pins)], counters)
            lengths[row] = _drop_repeats(pins)


@inlined
def _copy(pins: np.ndarray, into: np.ndarray) -> None:
    for at in range(len(into)):
        into[at] = pins[at]


@inlined
def _ascends(pins: np.ndarray) -> bool:
    following = pins[1:]
    falls = False
    for at in range(len(following)):
        falls |= pins[at] >= following[at]
    return not falls


@inlined
def _insertion_sort(pins: np.ndarray) -> None:
    for last in range(1, len(pins)):
        pin, at = pins[last], last
        while at > 0 and pins[at - 1] > pin:
            pins[at] = pins[at - 1]
            at -= 1
        pins[at] = pin


@inlined
def _radix_sort(pins: np.ndarray, spare: np.ndarray, counters: np.ndarray) -> None:
    differing = 0
    for at in range(len(pins)):
        differing |= pins[at] ^ pins[0]
    shift = 0
    while differing >> shift:
        for digit in range(256):
            counters[digit] = 0
        for at in range(len(pins)):
            counters[(pins[at] >> shift) & 255] += 1
        total = 0
        for digit in range(256):
            counters[digit], total = total, total + counters[digit]
        for at in range(len(pins)):
            digit = (pins[at] >> shift) & 255
            spare[np.uint64(counters[digit])] = pins[at]
            counters[digit] += 1
        _copy(spare, pins)
        shift += 8


@inlined
def _drop_repeats(pins: np.ndarray) -> int:
    kept = 1
    for at in range(1, len(pins)):
        if pins[at] != pins[at - 1]:
            pins[kept] = pins[at]
            kept += 1
    return kept
