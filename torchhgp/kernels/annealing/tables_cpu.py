"""The cells of levels that are too large for plain ones, or that have tallies.

Each part has a stretch of `values` to itself, so threads that own different parts never meet. While
parts × bundles is small the stretch has a slot for every bundle. Beyond that it is a hash table.

Nodes with many bundles would spend their time waiting for such wide slots. Their destinations are *counted*
in a byte for each cell, and `values` holds only the *rest*: shares, and the destinations that a byte cannot.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.common.arrays_cpu import offsets_of
from torchhgp.kernels.common.primitives_cpu import int64, prefetch, row, row_length, uint64, zero
from torchhgp.kernels.level import WEIGHT_BITS, Level, Rows
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.threads import over_rows
from torchhgp.runtime.work_queue import shared

CACHED_CELLS = 1 << 18  # fetching ahead gained nothing on fewer
HAS_REST, ONE_COUNT, MOST_COUNTED = 1, 2, 127  # a byte is its destinations × ONE_COUNT, plus HAS_REST


class Cells(NamedTuple):
    values: np.ndarray  # a slot is free where its value is 0
    keys: np.ndarray  # each slot's bundle; empty if the table is dense
    starts: np.ndarray  # [parts]
    masks: np.ndarray  # [parts]: the slots of its hash table, less one
    used: np.ndarray  # [parts]: how many of them are taken, or with counts, how many its nodes may take
    counts: np.ndarray  # uint8 [parts, bundles]; with no columns where they do not pay
    terms: np.ndarray  # [bundles]: multiplicity × ONE_PIN + weight, so that one addition sums both


def dense_cells(level: Level[np.ndarray], counts: np.ndarray) -> Cells:
    """A part for each row of `counts`. Each must be cleared before use."""
    parts, bundles, unused = len(counts), len(level.weights), np.empty(0, np.int64)
    values, starts = np.empty(parts * bundles, np.int64), np.arange(parts) * bundles
    return Cells(values, np.empty(0, np.uint32), starts, unused, unused, counts, terms_of(level))


def hashed_cells(level: Level[np.ndarray], members: Rows[np.ndarray], counts: np.ndarray) -> Cells:
    """Room for what the nodes `members[part]` bring to each part."""
    needs = np.empty(len(counts), np.int64)
    over_rows(
        _count_slots, members.offsets, level, members, counts.shape[1] > 0, needs, cost=mean_degree(level)
    )
    offsets = offsets_of(_capacities(needs))
    values, keys = np.zeros(offsets[-1], np.int64), np.zeros(offsets[-1], np.uint32)
    return Cells(
        values, keys, offsets[:-1], np.diff(offsets) - 1, np.zeros_like(needs), counts, terms_of(level)
    )


@inlined
def clear(cells: Cells, part: int) -> None:
    """The thread that fills a part clears it, and so has it in its cache."""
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
def are_counted(cells: Cells) -> bool:
    return cells.counts.shape[1] > 0


@inlined
def has_room(cells: Cells, part: int, more: int) -> bool:
    return 4 * (cells.used[part] + more) <= 3 * cells.masks[part]


def grown(cells: Cells, more: np.ndarray) -> Cells:
    """The same cells, with room for `more[part]` new ones. Tables that grow move to the end of the arrays."""
    parts = np.flatnonzero(more)
    capacities = np.maximum(
        _capacities((cells.used[parts] + more[parts]) // 2 + 1), 2 * cells.masks[parts] + 2
    )
    capacities <<= 4 * (cells.used[parts] + more[parts]) > 3 * (capacities - 1)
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
def _rehash(old: Cells, new: Cells, parts: np.ndarray) -> None:
    for part in parts:
        for slot in range(old.starts[part], old.starts[part] + old.masks[part] + 1):
            if old.values[slot]:
                place = _slot(new, new.starts[part], new.masks[part], old.keys[slot])
                new.values[place], new.keys[place] = old.values[slot], old.keys[slot]


@inlined
def _home(bundle: int, mask: int) -> int:
    return ((bundle * 0x4F1BBCDCBFA53E0B) >> 32) & mask


@inlined
def _slot(cells: Cells, start: int, mask: int, bundle: int) -> int:
    """Where the bundle is in a hash table, or else where it would go."""
    place = _home(bundle, mask)
    while (cells.keys[uint64(start + place)] != bundle) & (cells.values[uint64(start + place)] != 0):
        place = (place + 1) & mask
    return uint64(start + place)


@inlined
def stored(cells: Cells, part: int, bundle: int) -> int:
    if len(cells.keys):
        return cells.values[_slot(cells, cells.starts[part], cells.masks[part], bundle)]
    return cells.values[uint64(cells.starts[part] + bundle)]


@inlined
def prefetch_slot(cells: Cells, part: int, bundle: int) -> None:
    """For a hash table."""
    place = cells.starts[part] + _home(bundle, cells.masks[part])
    prefetch(cells.keys, place)
    prefetch(cells.values, place)


@inlined
def add_to_stored(cells: Cells, part: int, bundle: int, amount: int) -> int:
    """Returns the old value."""
    start = cells.starts[part]
    slot = _slot(cells, start, cells.masks[part], bundle) if len(cells.keys) else uint64(start + bundle)
    before = cells.values[slot]
    cells.values[slot] = after = before + amount
    if len(cells.keys):
        cells.keys[slot] = bundle
        if not are_counted(cells):
            cells.used[part] += int(before == 0) - int(after == 0)
        if after == 0:
            _close_gap(cells, start, cells.masks[part], int64(slot) - start)
    return before


@inlined
def _close_gap(cells: Cells, start: int, mask: int, gap: int) -> None:
    """Move later entries back over a freed slot, so that every probe still finds its own."""
    place = (gap + 1) & mask
    while cells.values[start + place]:
        if (place - _home(cells.keys[start + place], mask)) & mask >= (place - gap) & mask:
            cells.keys[start + gap] = cells.keys[start + place]
            cells.values[start + gap], cells.values[start + place] = cells.values[start + place], 0
            gap = place
        place = (place + 1) & mask
