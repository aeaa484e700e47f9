"""Sets of nodes that many owners share, such as the destinations of edges: their unions and differences.

In every function, node ids are below `count`.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.row_store import deduplicate
from torchhgp.graph.storage.rows import HostRows, concatenate, offsets_of, row_of_each_id, select, sort_unique
from torchhgp.kernels.reading.unions_host import list_unions
from torchhgp.runtime.memory import require_memory
from torchhgp.runtime.threads import over_rows

PIN_BYTES = 12  # A bundled pin takes 4 bytes, and is held up to three times on its way into a graph.


class Sets(NamedTuple):
    """A set of nodes for each of some owners. Owner `i` has row `numbers[i]`, which others may share."""

    numbers: np.ndarray
    rows: HostRows

    @property
    def sizes(self) -> np.ndarray:
        return self.rows.lengths[self.numbers]


def stacked(pieces: list[Sets]) -> Sets:
    """The owners of all `pieces`, one piece after another."""
    if len(pieces) == 1:
        return pieces[0]
    first_rows = np.cumsum([0, *(piece.rows.num_rows for piece in pieces)])
    empty = np.zeros(0, np.int32)  # NumPy cannot concatenate no arrays.
    numbers = np.concatenate([empty, *(piece.numbers + first for piece, first in zip(pieces, first_rows))])
    lengths = np.concatenate([empty, *(piece.rows.lengths for piece in pieces)])
    ids = np.concatenate([empty, *(piece.rows.ids for piece in pieces)])
    return Sets(numbers.astype(np.int32), HostRows(offsets_of(lengths), ids))


def unite(lists: HostRows, rows: HostRows, count: int) -> Sets:
    """For each list of row numbers, the union of those rows, in any order. Equal lists share one row."""
    numbers, lists = deduplicate(sort_unique(lists), rows.num_rows)
    if lists.lengths.max(initial=0) <= 1:
        return Sets(numbers, concatenate(rows, lists))
    lengths = np.empty(lists.num_rows, np.int64)
    cost = 2 * (1 + len(rows.ids) // rows.num_rows)
    # The first pass only measures the unions, and the second writes them.
    nowhere = HostRows(lists.offsets, np.zeros(0, np.int32))
    over_rows(list_unions, lists.offsets, *lists, *rows, count, lengths, *nowhere, cost=cost)
    offsets = offsets_of(lengths)
    require_memory(PIN_BYTES * offsets[-1], f"A layer with {offsets[-1]:,} pins after bundling")
    unions = HostRows(offsets, np.empty(offsets[-1], np.int32))
    over_rows(list_unions, lists.offsets, *lists, *rows, count, lengths, *unions, cost=cost)
    return Sets(numbers, unions)


def union(one: Sets, other: Sets, count: int) -> Sets:
    """Each owner's set in `one`, together with its set in `other`."""
    both = stacked([one, other])
    pairs = both.numbers.reshape(2, -1).T.flatten()
    return unite(HostRows(np.arange(0, len(pairs) + 1, 2), pairs), both.rows, count)


def union_pins(one: Sets, other: Sets) -> int:
    """The most ids that `union` would store."""
    first, second, _ = _distinct_pairs(one, other)
    return int(one.rows.lengths[first].sum() + other.rows.lengths[second].sum())


def difference(one: Sets, other: Sets, count: int) -> Sets:
    """Each owner's set in `one`, less its set in `other`."""
    is_in_other = np.zeros(count, np.bool_)
    is_in_other[other.rows.ids] = True
    if not is_in_other[one.rows.ids].any():
        return one
    first, second, numbers = _distinct_pairs(one, other)
    pins = int(one.rows.lengths[first].sum())
    require_memory(4 * PIN_BYTES * pins, f"A layer with {pins:,} pins after bundling")
    rows = select(one.rows, first)
    # A key stands for a row of `other` and a node.
    removed_keys = row_of_each_id(other.rows.offsets) * count + other.rows.ids
    kept = ~np.isin(second.repeat(rows.lengths) * count + rows.ids, removed_keys, kind="sort")
    return Sets(numbers, HostRows(offsets_of(kept)[rows.offsets], rows.ids[kept]))


def _distinct_pairs(one: Sets, other: Sets) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct pairs of rows that owners have: those of `one`, those of `other`, each owner's pair."""
    width = len(other.rows.offsets)
    keys, numbers = np.unique(one.numbers.astype(np.int64) * width + other.numbers, return_inverse=True)
    return keys // width, keys % width, numbers.astype(np.int32)
