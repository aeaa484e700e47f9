"""Hashing and comparing rows of node ids, whatever the order within each."""

import numpy as np

from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.work_queue import shared


@shared
def hash_rows(
    start: int,
    stop: int,
    ids: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    attempt: int,
    num_nodes: int,
    keys: np.ndarray,
    in_range: np.ndarray,
) -> None:
    """Sum a scrambled value of each id. Products of 32-bit halves keep the loop vectorised. O(ids)."""
    salt = np.uint32(0x7F4A7C15 * (attempt + 1))
    for row in range(start, stop):
        pins = ids[starts[row] : starts[row] + lengths[row]]
        key, largest = np.uint64(attempt), np.uint32(0)
        for at in range(len(pins)):
            pin = np.uint32(pins[at])
            largest = max(largest, pin)
            spread = np.uint64(np.uint32(pin + salt)) * np.uint64(0x9E3779B1)
            key += np.uint64(np.uint32(spread)) * np.uint64(np.uint32(spread >> np.uint64(19)))
        keys[row] = (key ^ (key >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
        in_range[row] = len(pins) == 0 or largest < num_nodes


@kernel
def insert_keys(
    keys: np.ndarray,
    table: np.ndarray,
    known: np.ndarray,
    count: int,
    numbers: np.ndarray,
    is_new: np.ndarray,
) -> None:
    """Number keys by first appearance, from `count` on, in an open-addressing table. O(keys)."""
    mask = len(table) - 1
    for row in range(len(keys)):
        slot = np.int64(keys[row] >> np.uint64(32)) & mask
        while table[slot] >= 0 and known[table[slot]] != keys[row]:
            slot = (slot + 1) & mask
        is_new[row] = table[slot] < 0
        if is_new[row]:
            table[slot], known[count] = count, keys[row]
            count += 1
        numbers[row] = table[slot]


@shared
def compare_rows(
    start: int,
    stop: int,
    ids: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    numbers: np.ndarray,
    doubtful: np.ndarray,
    stored_offsets: np.ndarray,
    stored_ids: np.ndarray,
    num_nodes: int,
) -> None:
    """Clear `doubtful` for each row that is the same set as the stored row of its number. O(ids)."""
    marks = np.zeros(num_nodes, np.uint8)
    for row in range(start, stop):
        if doubtful[row]:
            pins = ids[starts[row] : starts[row] + lengths[row]]
            stored = stored_ids[stored_offsets[numbers[row]] : stored_offsets[numbers[row] + 1]]
            if len(pins) == len(stored):
                doubtful[row] = not (_identical(pins, stored) or _same_set(pins, stored, marks))


@inlined
def _identical(pins: np.ndarray, stored: np.ndarray) -> bool:
    if len(pins) and pins[0] != stored[0]:  # the loop below is fast because it never leaves early
        return False
    differing = np.int32(0)
    for at in range(len(pins)):
        differing = np.int32(differing | (pins[at] ^ stored[at]))
    return bool(differing == 0)


@inlined
def _same_set(pins: np.ndarray, stored: np.ndarray, marks: np.ndarray) -> bool:
    """For rows of one length. `marks` is all zero before and after."""
    shared = _count_shared(pins, stored, marks)
    if shared == len(pins):
        return True
    # Either the sets differ or they hold repeats. Counting a row against itself also clears its marks.
    distinct = _count_shared(pins, pins, marks)
    return shared == distinct and shared == _count_shared(stored, stored, marks)


@inlined
def _count_shared(marked: np.ndarray, other: np.ndarray, marks: np.ndarray) -> int:
    """The distinct ids that are in both rows. Only those that `other` lacks stay marked."""
    for at in range(len(marked)):
        marks[np.uint32(marked[at])] = 1
    shared = 0
    for at in range(len(other)):
        pin = np.uint32(other[at])
        shared += marks[pin]
        marks[pin] = 0
    return shared
