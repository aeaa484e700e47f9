"""The kernels that copy, group and sort rows of node ids."""

import numpy as np

from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.work_queue import shared

MAX_INSERTION_SORT = 40  # In a longer row, the radix sort makes up for clearing its 256 counters.


@shared
def copy_rows(
    start: int, stop: int, ids: np.ndarray, starts: np.ndarray, offsets: np.ndarray, into: np.ndarray
) -> None:
    """Fill each row of `offsets` and `into` with the `ids` from `starts[row]` on. O(ids)."""
    for row in range(start, stop):
        _copy(ids[starts[row] :], into[offsets[row] : offsets[row + 1]])


@kernel
def scatter(keys: np.ndarray, ids: np.ndarray, next_free: np.ndarray, grouped: np.ndarray) -> None:
    """Append each id to the row of its key, which goes on at `grouped[next_free[key]]`. O(ids)."""
    for at in range(len(keys)):
        grouped[next_free[keys[at]]] = ids[at]
        next_free[keys[at]] += 1


@shared
def sort_rows(start: int, stop: int, offsets: np.ndarray, ids: np.ndarray, lengths: np.ndarray) -> None:
    """Move each row's distinct ids to its front, in order, and count them in `lengths`. O(ids)."""
    longest = 0
    for row in range(start, stop):
        longest = max(longest, lengths[row])
    spare = np.empty(longest, np.int32)
    counters = np.empty(256, np.int64)
    for row in range(start, stop):
        pins = ids[offsets[row] : offsets[row + 1]]
        if not _ascends(pins):
            if len(pins) <= MAX_INSERTION_SORT:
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
        pin = pins[last]
        at = last
        while at > 0 and pins[at - 1] > pin:
            pins[at] = pins[at - 1]
            at -= 1
        pins[at] = pin


@inlined
def _radix_sort(pins: np.ndarray, spare: np.ndarray, counters: np.ndarray) -> None:
    """Sort by one byte at a time, from the lowest up to the highest in which the ids differ."""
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
            count = counters[digit]
            counters[digit] = total
            total += count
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
