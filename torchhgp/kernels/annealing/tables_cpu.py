"""How cells are stored on levels that are too large for plain cells, or that have tallies.

Each part has a range of `values` to itself, so threads that own different parts never meet. While
parts × bundles is small, the range is *dense*, with a slot for every bundle. Beyond that it is a hash table.

Nodes with many bundles would spend their time waiting for such wide slots. Their destinations are *counted*
in a byte for each cell, and `values` holds only the *rest*: shares, and destinations that overflow the byte.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.common.arrays_cpu import offsets_of
from torchhgp.kernels.common.primitives_cpu import int64, prefetch, row, row_length, uint64, zero
from torchhgp.kernels.level import WEIGHT_BITS, Level, Rows
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.threads import over_rows
from torchhgp.runtime.work_queue import shared

CACHED_CELLS = 1 << 18  # about as many as stay in the cache: prefetching gained nothing on fewer

# A byte of `counts` is its destinations × ONE_COUNT, plus HAS_REST if the cell has a rest.
HAS_REST = 1
ONE_COUNT = 2
MOST_COUNTED = 127


class TableCells(NamedTuple):
    """A table of cells for each part, dense or hashed, with or without counts."""

    values: np.ndarray  # a slot of a hash table is free where its value is 0
    keys: np.ndarray  # each slot's bundle; empty if the tables are dense
    starts: np.ndarray  # [parts]: the first slot of the part's table
    masks: np.ndarray  # [parts]: the number of slots in its hash table, less one
    used: np.ndarray  # [parts]: how many of those are taken, or with counts, how many its nodes may take
    counts: np.ndarray  # uint8 [parts, bundles], or [parts, 0] if the cells are not counted
    terms: np.ndarray  # [bundles]: multiplicity × ONE_PIN + weight, as for plain cells


def dense_cells(level: Level[np.ndarray], counts: np.ndarray) -> TableCells:
    """A dense table for each row of `counts`. Each must be cleared before use."""
    parts, bundles = len(counts), len(level.weights)
    unused = np.empty(0, np.int64)
    values = np.empty(parts * bundles, np.int64)
    starts = np.arange(parts) * bundles
    return TableCells(values, np.empty(0, np.uint32), starts, unused, unused, counts, terms_of(level))


def hashed_cells(level: Level[np.ndarray], members: Rows[np.ndarray], counts: np.ndarray) -> TableCells:
    """An empty hash table for each part, with room for the bundles of the nodes `members[part]`."""
    needs = np.empty(len(counts), np.int64)
    counted = counts.shape[1] > 0
    over_rows(_count_slots, members.offsets, level, members, counted, needs, cost=mean_degree(level))
    offsets = offsets_of(_capacities(needs))
    values = np.zeros(offsets[-1], np.int64)
    keys = np.zeros(offsets[-1], np.uint32)
    masks = np.diff(offsets) - 1
    return TableCells(values, keys, offsets[:-1], masks, np.zeros_like(needs), counts, terms_of(level))


@inlined
def clear(cells: TableCells, part: int) -> None:
    """Zero a part's dense table. The thread that fills the part does this, and so has it in its cache."""
    if not len(cells.keys):
        zero(cells.values[cells.starts[part] :][: len(cells.terms)])


def terms_of(level: Level[np.ndarray]) -> np.ndarray:
    return (level.multiplicities << WEIGHT_BITS) + level.weights


def mean_degree(level: Level[np.ndarray]) -> int:
    return 1 + len(level.inbound.ids) // len(level.groups)


def _capacities(needs: np.ndarray) -> np.ndarray:
    """Powers of two that leave tables at most 40% full: most lookups then end at the first slot."""
    return np.int64(1) << np.frexp(2.5 * needs + 4)[1]


@shared
def _count_slots(
    start: int, stop: int, level: Level, members: Rows, counted: bool, needs: np.ndarray
) -> None:
    """The slots that each part needs: one for each of its bundles, or with counts, a bound on the rests."""
    last_part = np.full(0 if counted else len(level.weights), -1, np.int32)
    for part in range(start, stop):
        count = 0
        for node in row(members, part):
            if counted:
                count += most_slots(level, node, counted)
                continue
            for bundles in (row(level.inbound, node), row(level.outbound, node)):
                for bundle in bundles:
                    count += last_part[bundle] != part
                    last_part[bundle] = part
        needs[part] = count


@inlined
def most_slots(level: Level, node: int, counted: bool) -> int:
    """A bound on what a node adds to `used`. It takes MOST_COUNTED destinations to fill a byte."""
    inbound = row_length(level.inbound, node)
    return (inbound // MOST_COUNTED + 1 if counted else inbound) + row_length(level.outbound, node)


@inlined
def are_counted(cells: TableCells) -> bool:
    return cells.counts.shape[1] > 0


@inlined
def has_room(cells: TableCells, part: int, more: int) -> bool:
    """Whether the part's hash table is at most three quarters full with `more` further slots taken."""
    return 4 * (cells.used[part] + more) <= 3 * cells.masks[part]


def grown(cells: TableCells, more: np.ndarray) -> TableCells:
    """The same cells, with room for `more[part]` new ones. Tables that grow move to the end of the arrays."""
    parts = np.flatnonzero(more)
    needs = cells.used[parts] + more[parts]
    # A table at least doubles, and doubles once more if it would still fail `has_room`.
    capacities = np.maximum(_capacities(needs // 2 + 1), 2 * (cells.masks[parts] + 1))
    capacities[4 * needs > 3 * (capacities - 1)] *= 2
    offsets = offsets_of(capacities) + (cells.starts + cells.masks).max() + 1
    new = cells._replace(starts=cells.starts.copy(), masks=cells.masks.copy())
    new.starts[parts], new.masks[parts] = offsets[:-1], capacities - 1
    if offsets[-1] > len(cells.values):
        size = offsets[-1] + offsets[-1] // 4
        new = new._replace(values=np.zeros(size, np.int64), keys=np.zeros(size, np.uint32))
        new.values[: len(cells.values)], new.keys[: len(cells.keys)] = cells.values, cells.keys
    _rehash(cells, new, parts)
    return new


@kernel
@inlined
def _rehash(old: TableCells, new: TableCells, parts: np.ndarray) -> None:
    """Copy the entries of these parts from their old hash tables to their new ones."""
    for part in parts:
        for slot in range(old.starts[part], old.starts[part] + old.masks[part] + 1):
            if old.values[slot]:
                place = _slot(new, new.starts[part], new.masks[part], old.keys[slot])
                new.values[place], new.keys[place] = old.values[slot], old.keys[slot]


@inlined
def _first_place(bundle: int, mask: int) -> int:
    """Where probing for a bundle starts. The factor is 2^63 ÷ the golden ratio."""
    return ((bundle * 0x4F1BBCDCBFA53E0B) >> 32) & mask


@inlined
def _slot(cells: TableCells, start: int, mask: int, bundle: int) -> int:
    """Where the bundle is in a hash table, or else where it would go."""
    place = _first_place(bundle, mask)
    while (cells.keys[uint64(start + place)] != bundle) & (cells.values[uint64(start + place)] != 0):
        place = (place + 1) & mask
    return uint64(start + place)


@inlined
def stored(cells: TableCells, part: int, bundle: int) -> int:
    """The value of a bundle's slot in a part: its cell, or with counts, its rest."""
    if len(cells.keys):
        return cells.values[_slot(cells, cells.starts[part], cells.masks[part], bundle)]
    return cells.values[uint64(cells.starts[part] + bundle)]


@inlined
def prefetch_slot(cells: TableCells, part: int, bundle: int) -> None:
    """Prefetch the slot of a hash table where probing for the bundle starts."""
    place = cells.starts[part] + _first_place(bundle, cells.masks[part])
    prefetch(cells.keys, place)
    prefetch(cells.values, place)


@inlined
def add_to_stored(cells: TableCells, part: int, bundle: int, amount: int) -> int:
    """Add to a stored value, and return the old one. A hash table frees a slot that falls to 0."""
    start = cells.starts[part]
    slot = _slot(cells, start, cells.masks[part], bundle) if len(cells.keys) else uint64(start + bundle)
    before = cells.values[slot]
    after = before + amount
    cells.values[slot] = after
    if len(cells.keys):
        cells.keys[slot] = bundle
        if not are_counted(cells):
            cells.used[part] += int(before == 0) - int(after == 0)
        if after == 0:
            _close_gap(cells, start, cells.masks[part], int64(slot) - start)
    return before


@inlined
def _close_gap(cells: TableCells, start: int, mask: int, gap: int) -> None:
    """Move later entries back over a freed slot, so that no probe stops before it finds its bundle."""
    place = (gap + 1) & mask
    while cells.values[start + place]:
        if (place - _first_place(cells.keys[start + place], mask)) & mask >= (place - gap) & mask:
            cells.keys[start + gap] = cells.keys[start + place]
            cells.values[start + gap] = cells.values[start + place]
            cells.values[start + place] = 0
            gap = place
        place = (place + 1) & mask
