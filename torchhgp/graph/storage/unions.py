"""Sets of nodes that many owners share, and their unions and differences."""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.row_store import RowStore
from torchhgp.graph.storage.rows import Rows, offsets_of, select, tidy
from torchhgp.kernels.reading.unions_host import list_unions
from torchhgp.runtime.memory import require_memory
from torchhgp.runtime.threads import over_rows

PIN_BYTES = 12  # a bundled pin is held up to three times on its way into a graph


class Sets(NamedTuple):
    """Owner `i` has the nodes in row `numbers[i]`."""

    numbers: np.ndarray
    rows: Rows

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.rows.offsets)[self.numbers]


def stacked(pieces: list[Sets]) -> Sets:
    """The owners of all `pieces`, one piece after another."""
    if len(pieces) == 1:
        return pieces[0]
    firsts = np.cumsum([0, *(len(rows.offsets) - 1 for _, rows in pieces)])
    nothing = np.zeros(0, np.int32)
    numbers = np.concatenate([nothing, *(each + firsts[at] for at, (each, _) in enumerate(pieces))])
    lengths = np.concatenate([nothing, *(np.diff(rows.offsets) for _, rows in pieces)])
    ids = np.concatenate([nothing, *(rows.ids for _, rows in pieces)])
    return Sets(numbers.astype(np.int32), Rows(offsets_of(lengths), ids))


def unite(lists: Rows, rows: Rows, count: int) -> Sets:
    """For each list of row numbers, the union of those rows, in any order. Equal lists share one row."""
    store = RowStore(len(rows.offsets) - 1)
    lists = tidy(lists)
    numbers = store.add(lists.ids, lists.offsets[:-1], np.diff(lists.offsets))
    lists = store.finish()
    lengths = np.diff(lists.offsets)
    if lengths.max(initial=0) <= 1:
        chosen = select(rows, lists.ids)
        return Sets(numbers, Rows(chosen.offsets[lists.offsets], chosen.ids))
    arguments = *lists, *rows, count, lengths
    cost = 2 * (1 + len(rows.ids) // (len(rows.offsets) - 1))
    over_rows(list_unions, lists.offsets, *arguments, lists.offsets, np.zeros(0, np.int32), cost=cost)
    offsets = offsets_of(lengths)
    require_memory(PIN_BYTES * offsets[-1], f"A layer with {offsets[-1]:,} pins after bundling")
    unions = Rows(offsets, np.empty(offsets[-1], np.int32))
    over_rows(list_unions, lists.offsets, *arguments, *unions, cost=cost)
    return Sets(numbers, unions)


def union(one: Sets, other: Sets, count: int) -> Sets:
    both = stacked([one, other])
    lists = both.numbers.reshape(2, -1).T.flatten()
    return unite(Rows(np.arange(0, len(lists) + 1, 2), lists), both.rows, count)


def union_pins(one: Sets, other: Sets) -> int:
    """The most ids that `union` would store."""
    first, second, _ = _pairs(one, other)
    return int(np.diff(one.rows.offsets)[first].sum() + np.diff(other.rows.offsets)[second].sum())


def difference(one: Sets, other: Sets, count: int) -> Sets:
    """Each owner's set in `one`, less its set in `other`."""
    taken = np.zeros(count, np.bool_)
    taken[other.rows.ids] = True
    if not taken[one.rows.ids].any():
        return one
    first, second, numbers = _pairs(one, other)
    pins = int(np.diff(one.rows.offsets)[first].sum())
    require_memory(4 * PIN_BYTES * pins, f"A layer with {pins:,} pins after bundling")
    rows = select(one.rows, first)
    keys = np.arange(len(other.rows.offsets) - 1).repeat(np.diff(other.rows.offsets)) * count + other.rows.ids
    kept = ~np.isin(second.repeat(np.diff(rows.offsets)) * count + rows.ids, keys, kind="sort")
    return Sets(numbers, Rows(offsets_of(kept)[rows.offsets], rows.ids[kept]))


def _pairs(one: Sets, other: Sets) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct pairs of rows that owners have, and each owner's pair."""
    width = len(other.rows.offsets)
    keys, numbers = np.unique(one.numbers.astype(np.int64) * width + other.numbers, return_inverse=True)
    return keys // width, keys % width, numbers.astype(np.int32)
