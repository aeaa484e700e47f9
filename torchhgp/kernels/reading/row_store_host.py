"""The kernels of `RowStore`: hash and compare rows of node ids, whatever the order within each."""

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
    """Write each row's hash to `keys`, and to `in_range` whether its ids are nodes. O(ids).

    The hash is a sum over the ids, so it ignores their order. Products of 32-bit halves keep it vectorised.
    """
    salt = np.uint32(0x7F4A7C15 * (attempt + 1))
    for row in range(start, stop):
        pins = ids[starts[row] : starts[row] + lengths[row]]
        key = np.uint64(attempt)
        largest = np.uint32(0)  # As unsigned numbers, negative ids are large too.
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
    """Look up the number of each key, and number new keys from `count` on. O(keys).

    `table` holds the numbers, with open addressing, and `known` holds the key of each number.
    """
    mask = len(table) - 1
    for row in range(len(keys)):
        slot = np.int64(keys[row] >> np.uint64(32)) & mask
        while table[slot] >= 0 and known[table[slot]] != keys[row]:
            slot = (slot + 1) & mask
        is_new[row] = table[slot] < 0
        if is_new[row]:
            table[slot] = count
            known[count] = keys[row]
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
    unconfirmed: np.ndarray,
    stored_offsets: np.ndarray,
    stored_ids: np.ndarray,
    num_nodes: int,
) -> None:
    """Clear `unconfirmed` for each row that is the same set as the stored row of its number. O(ids)."""
    marks = np.zeros(num_nodes, np.uint8)
    for row in range(start, stop):
        if unconfirmed[row]:
            pins = ids[starts[row] : starts[row] + lengths[row]]
            stored = stored_ids[stored_offsets[numbers[row]] : stored_offsets[numbers[row] + 1]]
            if len(pins) == len(stored):
                unconfirmed[row] = not (_identical(pins, stored) or _same_set(pins, stored, marks))


@inlined
def _identical(pins: np.ndarray, stored: np.ndarray) -> bool:
    if len(pins) and pins[0] != stored[0]:  # The loop below has no early exit, so that it is vectorised.
        return False
    differing = np.int32(0)
    for at in range(len(pins)):
        differing = np.int32(differing | (pins[at] ^ stored[at]))
    return bool(differing == 0)


@inlined
def _same_set(pins: np.ndarray, stored: np.ndarray, marks: np.ndarray) -> bool:
    """Whether two rows of one length hold the same ids. `marks` is all zero before and after."""
    common = _count_common(pins, stored, marks)
    if common == len(pins):
        return True
    # Either the sets differ or they hold repeats. Counting a row against itself also clears its marks.
    distinct = _count_common(pins, pins, marks)
    return common == distinct and common == _count_common(stored, stored, marks)


@inlined
def _count_common(marked: np.ndarray, other: np.ndarray, marks: np.ndarray) -> int:
    """The number of distinct ids that are in both rows. The ids that only `marked` has stay marked."""
    for at in range(len(marked)):
        marks[np.uint32(marked[at])] = 1
    common = 0
    for at in range(len(other)):
        pin = np.uint32(other[at])
        common += marks[pin]
        marks[pin] = 0
    return common
