"""Keep one copy of each distinct row from a stream of rows, whatever the order within each."""

import numpy as np

from torchhgp.graph.storage.rows import Rows, gather, work_of
from torchhgp.kernels.reading.row_store_host import compare_rows, hash_rows, insert_keys
from torchhgp.runtime.memory import UNCHECKED_BYTES, available_memory, require_memory
from torchhgp.runtime.threads import over_rows

RESERVED_SHARE = 4  # address space is reserved up front only up to this fraction of the free memory


class IdOutOfRangeError(IndexError):
    """Row `row` of a batch holds an id that is no node."""

    def __init__(self, row: int) -> None:
        super().__init__(f"row {row} holds an id that is no node")
        self.row = row


class RowStore:
    """Rows that list the same ids equally often get the same number, and different sets never do.

    A hash that ignores order proposes a stored row, and an exact comparison decides. Rows that fail it
    try again under the next hash, where all their equals will follow them.
    """

    def __init__(self, num_nodes: int, most_ids: int = 0) -> None:
        """`most_ids`, where known, saves copying the store as it grows: untouched pages cost nothing."""
        if 4 * most_ids > UNCHECKED_BYTES:
            most_ids = min(most_ids, available_memory() // (4 * RESERVED_SHARE))
        self._num_nodes = num_nodes
        self._count = 0
        self._offsets = np.zeros(1, np.int64)
        self._ids = np.empty(most_ids, np.int32)
        self._keys = np.empty(0, np.uint64)
        self._table = np.empty(0, np.int32)

    def add(self, ids: np.ndarray, starts: np.ndarray, lengths: np.ndarray, attempt: int = 0) -> np.ndarray:
        """The number of each row `ids[start : start + length]`, as int32."""
        work = work_of(lengths)
        keys, in_range = np.empty(len(starts), np.uint64), np.empty(len(starts), np.bool_)
        over_rows(hash_rows, work, ids, starts, lengths, attempt, self._num_nodes, keys, in_range)
        if not in_range.all():
            raise IdOutOfRangeError(int(in_range.argmin()))
        numbers, is_new = self._number(keys)
        self._append(ids, starts[is_new], lengths[is_new])
        doubtful = ~is_new
        if doubtful.any():
            stored = self._offsets, self._ids, self._num_nodes
            over_rows(compare_rows, work, ids, starts, lengths, numbers, doubtful, *stored)
        if doubtful.any():
            numbers[doubtful] = self.add(ids, starts[doubtful], lengths[doubtful], attempt + 1)
        return numbers

    def finish(self) -> Rows:
        """The distinct rows, each as it was first listed. The store is spent."""
        self._ids.resize(self._offsets[self._count], refcheck=False)
        return Rows(self._offsets[: self._count + 1].copy(), self._ids)

    def _number(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        most = self._count + len(keys)
        if most > len(self._keys):
            room = 1 << most.bit_length()
            self._keys = _grown(self._keys, self._count, room)
            self._offsets = _grown(self._offsets, self._count + 1, room + 1)
            self._table = np.full(2 * room, -1, np.int32)
            self._look_up(self._keys[: self._count], 0)
        return self._look_up(keys, self._count)

    def _look_up(self, keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        numbers, is_new = np.empty(len(keys), np.int32), np.empty(len(keys), np.bool_)
        insert_keys(keys, self._table, self._keys, count, numbers, is_new)
        return numbers, is_new

    def _append(self, ids: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> None:
        used = int(self._offsets[self._count])
        needed = used + int(lengths.sum())
        if needed > len(self._ids):
            require_memory(4 * (needed + used), f"A graph of over {needed:,} pins that do not bundle")
            self._ids = _grown(self._ids, used, needed + used)
        added = gather(ids, starts, lengths, into=self._ids[used:needed])
        self._offsets[self._count : self._count + len(added.offsets)] = used + added.offsets
        self._count += len(starts)


def _grown(array: np.ndarray, used: int, room: int) -> np.ndarray:
    grown = np.empty(room, array.dtype)
    grown[:used] = array[:used]
    return grown
