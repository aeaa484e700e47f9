"""Keep one copy of each distinct row from a stream of rows, whatever the order within each."""

import numpy as np

from torchhgp.graph.storage.rows import HostRows, gather, work_of
from torchhgp.kernels.reading.row_store_host import compare_rows, hash_rows, insert_keys
from torchhgp.runtime.memory import UNCHECKED_BYTES, available_memory, require_memory
from torchhgp.runtime.threads import over_rows

MAX_RESERVED_SHARE = 0.25  # A store reserves only this much of the free memory, since it may need far less.


class IdOutOfRangeError(IndexError):
    """Row `row` of a batch holds an id that is no node."""

    def __init__(self, row: int) -> None:
        super().__init__(f"row {row} holds an id that is no node")
        self.row = row


class RowStore:
    """A growing collection of distinct rows, which are numbered as they arrive.

    Rows that list the same ids equally often get the same number, and different sets never do. A hash that
    ignores order proposes a stored row, and an exact comparison decides. Rows whose hashes collide try
    again under another hash function, and so will every later row that equals them.
    """

    def __init__(self, num_nodes: int, max_ids: int = 0) -> None:
        """`max_ids`, where known, saves copying the store as it grows: untouched pages cost nothing."""
        if 4 * max_ids > UNCHECKED_BYTES:
            max_ids = min(max_ids, int(MAX_RESERVED_SHARE * available_memory()) // 4)
        self._num_nodes = num_nodes
        self._num_rows = 0
        self._offsets = np.zeros(1, np.int64)
        self._ids = np.empty(max_ids, np.int32)
        self._keys = np.empty(0, np.uint64)  # the hash of each stored row
        self._table = np.empty(0, np.int32)  # a hash table of row numbers, with -1 in free slots

    def add(self, ids: np.ndarray, starts: np.ndarray, lengths: np.ndarray, attempt: int = 0) -> np.ndarray:
        """The number of each row `ids[start : start + length]`, as int32. `attempt` picks the hash."""
        work = work_of(lengths)
        keys = np.empty(len(starts), np.uint64)
        in_range = np.empty(len(starts), np.bool_)
        over_rows(hash_rows, work, ids, starts, lengths, attempt, self._num_nodes, keys, in_range)
        if not in_range.all():
            raise IdOutOfRangeError(int(in_range.argmin()))
        self._reserve_rows(self._num_rows + len(keys))
        numbers, is_new = self._insert(keys, self._num_rows)
        self._append(ids, starts[is_new], lengths[is_new])
        unconfirmed = ~is_new
        if unconfirmed.any():
            stored = self._offsets, self._ids, self._num_nodes
            over_rows(compare_rows, work, ids, starts, lengths, numbers, unconfirmed, *stored)
        if unconfirmed.any():
            numbers[unconfirmed] = self.add(ids, starts[unconfirmed], lengths[unconfirmed], attempt + 1)
        return numbers

    def finish(self) -> HostRows:
        """The distinct rows, each as it was first listed. The store cannot be used afterwards."""
        self._ids.resize(self._offsets[self._num_rows], refcheck=False)
        return HostRows(self._offsets[: self._num_rows + 1].copy(), self._ids)

    def _reserve_rows(self, num_rows: int) -> None:
        if num_rows > len(self._keys):
            capacity = 1 << num_rows.bit_length()
            self._keys = _grown(self._keys, self._num_rows, capacity)
            self._offsets = _grown(self._offsets, self._num_rows + 1, capacity + 1)
            self._table = np.full(2 * capacity, -1, np.int32)
            self._insert(self._keys[: self._num_rows], 0)

    def _insert(self, keys: np.ndarray, first_number: int) -> tuple[np.ndarray, np.ndarray]:
        """The row number of each key, and whether it is new. New keys count up from `first_number`."""
        numbers = np.empty(len(keys), np.int32)
        is_new = np.empty(len(keys), np.bool_)
        insert_keys(keys, self._table, self._keys, first_number, numbers, is_new)
        return numbers, is_new

    def _append(self, ids: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> None:
        used = int(self._offsets[self._num_rows])
        needed = used + int(lengths.sum())
        if needed > len(self._ids):
            require_memory(4 * (needed + used), f"A graph of over {needed:,} pins that do not bundle")
            self._ids = _grown(self._ids, used, needed + used)
        added = gather(ids, starts, lengths, into=self._ids[used:needed])
        self._offsets[self._num_rows : self._num_rows + len(added.offsets)] = used + added.offsets
        self._num_rows += len(starts)


def deduplicate(rows: HostRows, num_nodes: int) -> tuple[np.ndarray, HostRows]:
    """The number of each of `rows` among the distinct ones, and those. Ids are below `num_nodes`."""
    store = RowStore(num_nodes)
    numbers = store.add(rows.ids, rows.offsets[:-1], rows.lengths)
    return numbers, store.finish()


def _grown(array: np.ndarray, used: int, capacity: int) -> np.ndarray:
    grown = np.empty(capacity, array.dtype)
    grown[:used] = array[:used]
    return grown
