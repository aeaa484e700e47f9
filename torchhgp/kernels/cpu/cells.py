"""The cell of every bundle in every part, kept up to date as nodes move.

Each part has a stretch of `values` to itself, so threads that own different parts never meet. While
parts × bundles is small the stretch has a slot for every bundle. Beyond that it is a hash table.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.cpu.arrays import offsets_of
from torchhgp.kernels.cpu.primitives import columns_of, int64, prefetch, row, row_shares, uint64
from torchhgp.level import INBOUND, ONE_PIN, WEIGHT_BITS, Level, Rows
from torchhgp.runtime.board import shared
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.threads import over_rows

MOST_DENSE_CELLS = 1 << 25  # 256 MiB
CACHED_CELLS = 1 << 18  # fetching ahead gained nothing on fewer
AHEAD = 8  # the slots of a hash table that are on their way to the cache
SHARES = ONE_PIN - 1

# What a node with many bundles reads in place of cells, since a part's digests stay in the cache.
EMPTY, ONE_DESTINATION, MORE_DESTINATIONS, SEE_CELL = range(4)
DIGEST_DEGREE = 16  # the mean degree from which they save more than their upkeep
DIGEST_BYTES = 8  # the most that they may take for each pin


class Cells(NamedTuple):
    values: np.ndarray  # a slot is free where its value is 0
    keys: np.ndarray  # each slot's bundle; empty if the table is dense
    starts: np.ndarray  # [parts]
    masks: np.ndarray  # [parts]: the slots of its hash table, less one
    used: np.ndarray  # [parts]: how many of them are taken
    digests: np.ndarray  # uint8 [parts, bundles ÷ 4]: two bits a cell; with no columns where they do not pay
    terms: np.ndarray  # [bundles]: multiplicity × ONE_PIN + weight, so that one addition sums both


def are_dense(level: Level[np.ndarray], parts: int) -> bool:
    return parts * len(level.weights) <= MOST_DENSE_CELLS


def empty_cells(level: Level[np.ndarray], members: Rows[np.ndarray], copies: int) -> Cells:
    """Room for what the nodes `members[part]` bring to each part. Only dense cells have several copies."""
    parts = len(members.offsets) - 1
    if are_dense(level, parts):
        return dense_cells(level, copies * parts)._replace(digests=_digests(level, parts, copies))
    needs = np.empty(parts, np.int64)
    over_rows(_count_bundles, members.offsets, level, members, needs, cost=_degree(level))
    offsets = offsets_of(_capacities(needs))
    values, keys = np.zeros(offsets[-1], np.int64), np.zeros(offsets[-1], np.uint32)
    return Cells(
        values,
        keys,
        offsets[:-1],
        np.diff(offsets) - 1,
        np.zeros_like(needs),
        _digests(level, parts, 1),
        _terms(level),
    )


def dense_cells(level: Level[np.ndarray], parts: int) -> Cells:
    bundles, unused = len(level.weights), np.empty(0, np.int64)
    values, starts = np.empty(parts * bundles, np.int64), np.arange(parts) * bundles
    over_rows(_clear, len(values), values)
    return Cells(
        values, np.empty(0, np.uint32), starts, unused, unused, np.empty((parts, 0), np.uint8), _terms(level)
    )


@shared
def _clear(start: int, stop: int, values: np.ndarray) -> None:
    values[start:stop] = 0


def _digests(level: Level[np.ndarray], parts: int, copies: int) -> np.ndarray:
    width = (len(level.weights) + 255) // 256 * 64
    pay = _degree(level) >= DIGEST_DEGREE and parts * width <= DIGEST_BYTES * len(level.inbound.ids)
    return np.zeros((copies * parts, width * pay), np.uint8)


def _terms(level: Level[np.ndarray]) -> np.ndarray:
    return (level.multiplicities << WEIGHT_BITS) + level.weights


def _degree(level: Level[np.ndarray]) -> int:
    return 1 + len(level.inbound.ids) // len(level.groups)


def _capacities(needs: np.ndarray) -> np.ndarray:
    """Powers of two that leave tables at most 40% full: most lookups then end at the first slot."""
    return np.int64(1) << np.frexp(2.5 * needs + 4)[1]


@shared
def _count_bundles(start: int, stop: int, level: Level, members: Rows, counts: np.ndarray) -> None:
    last_part = np.full(len(level.weights), -1, np.int32)
    for part in range(start, stop):
        count = 0
        for node in row(members, part):
            for bundles in (row(level.inbound, node), row(level.outbound, node)):
                for bundle in bundles:
                    count += last_part[bundle] != part
                    last_part[bundle] = part
        counts[part] = count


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
def cell(cells: Cells, part: int, bundle: int) -> int:
    if len(cells.keys):
        return cells.values[_slot(cells, cells.starts[part], cells.masks[part], bundle)]
    return cells.values[uint64(cells.starts[part] + bundle)]


@inlined
def prefetch_cells(level: Level, cells: Cells, node: int, one: int, other: int) -> None:
    """Some of the node's cells in two parts. Those of its outbound bundles lie far apart."""
    if len(cells.keys) or len(cells.values) <= CACHED_CELLS:
        return
    first, second = cells.starts[uint64(one)], cells.starts[uint64(other)]
    bundles = row(level.outbound, node)
    if len(bundles):
        for step in range(4):
            bundle = bundles[uint64(step * len(bundles) >> 2)]
            prefetch(cells.values, first + bundle)
            prefetch(cells.values, second + bundle)
    bundles = row(level.inbound, node)
    if len(bundles) and not cells.digests.shape[1]:
        for step in range(3):
            bundle = bundles[uint64(step * (len(bundles) - 1) >> 1)]
            prefetch(cells.values, first + bundle)
            prefetch(cells.values, second + bundle)


@inlined
def marginal(cells: Cells, part: int, bundles: np.ndarray, own: int, most: int) -> int:
    """What being a destination of `bundles` adds to a part, as in `terms`. It may stop past `most` weight.

    `own` is ONE_PIN if the cells count the node already, else 0.
    """
    total = 0
    if cells.digests.shape[1]:
        digests, alone = cells.digests[part], ONE_DESTINATION if own else EMPTY
        for bundle in bundles:
            digest = (digests[bundle >> 2] >> ((bundle & 3) << 1)) & 3
            total += cells.terms[bundle] & (((digest ^ alone) - 1) >> 63)
            if digest == SEE_CELL:
                total += _added(cells, bundle, cell(cells, part, bundle) - own)
            if total & SHARES > most:
                break
    else:
        for bundle in bundles:
            total += _added(cells, bundle, cell(cells, part, bundle) - own)
            if total & SHARES > most:
                break
    return total


@inlined
def _added(cells: Cells, bundle: int, others: int) -> int:
    """What a destination adds to a cell that holds `others`, as in `terms`."""
    return (cells.terms[bundle] - others) & ((others - ONE_PIN) >> 63)


@inlined
def weigh(level: Level, cells: Cells, node: int, part: int, own: int, most: int, loads: np.ndarray) -> int:
    """The cost that a node adds to a part's other nodes, and in `loads` the loads. May stop past `most`."""
    for column in range(columns_of(loads)):
        loads[column] = level.sums[node, column]
    bundles = row(level.inbound, node)
    weighted = len(bundles)
    while weighted and bundles[weighted - 1] >= level.first_tally:
        weighted -= 1
        others = cell(cells, part, bundles[weighted]) - own
        if others < ONE_PIN:
            loads[level.measures[bundles[weighted]]] += level.weights[bundles[weighted]] - others
    total = marginal(cells, part, bundles[:weighted], own, most)
    if total & SHARES <= most:
        for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
            stray = share & ((cell(cells, part, bundle) - ONE_PIN) >> 63)
            if bundle < level.first_tally:
                total += stray
            else:
                loads[level.measures[bundle]] += stray
    loads[INBOUND] += total >> WEIGHT_BITS
    return total & SHARES


@inlined
def _change(cells: Cells, part: int, bundle: int, amount: int) -> int:
    """Add to a cell, and return the lesser of its old and new values."""
    start = cells.starts[part]
    slot = _slot(cells, start, cells.masks[part], bundle) if len(cells.keys) else uint64(start + bundle)
    before = cells.values[slot]
    cells.values[slot] = after = before + amount
    if len(cells.keys):
        cells.keys[slot] = bundle
        cells.used[part] += int(before == 0) - int(after == 0)
        if after == 0:
            _close_gap(cells, start, cells.masks[part], int64(slot) - start)
    if cells.digests.shape[1]:
        digest = min(after >> WEIGHT_BITS, MORE_DESTINATIONS) | SEE_CELL * (
            (after & SHARES != 0) & (after < 2 * ONE_PIN)
        )
        byte, place = cells.digests[part, bundle >> 2], (bundle & 3) << 1
        cells.digests[part, bundle >> 2] = byte & ~(3 << place) | digest << place
    return min(before, after)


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


@inlined
def shift(level: Level, cells: Cells, loads: np.ndarray, node: int, part: int, sign: int) -> int:
    """Put a node into a part (`sign` 1) or take it out (-1). Returns the change in the part's cost."""
    total, bundles = 0, row(level.inbound, node)
    for index, bundle in enumerate(bundles):
        if len(cells.keys):
            coming = cells.starts[part] + _home(
                bundles[uint64(min(index + AHEAD, len(bundles) - 1))], cells.masks[part]
            )
            prefetch(cells.keys, coming)
            prefetch(cells.values, coming)
        added = _added(cells, bundle, _change(cells, part, bundle, sign * ONE_PIN))
        if bundle < level.first_tally:
            total += added
        else:
            loads[part, level.measures[bundle]] += sign * added
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        added = share & ((_change(cells, part, bundle, sign * share) - ONE_PIN) >> 63)
        if bundle < level.first_tally:
            total += added
        else:
            loads[part, level.measures[bundle]] += sign * added
    for column in range(columns_of(loads)):
        loads[part, column] += sign * level.sums[node, column]
    loads[part, INBOUND] += sign * (total >> WEIGHT_BITS)
    return sign * (total & SHARES)


@inlined
def are_plain(level: Level, cells: Cells) -> bool:
    return len(cells.keys) + cells.digests.shape[1] == 0 and level.first_tally == len(level.weights)


@inlined
def transfer(level: Level, cells: Cells, loads: np.ndarray, node: int, origin: int, target: int) -> int:
    """Both shifts of a move at once, where `are_plain`. Short rows cost most where their loops end."""
    left, joined = cells.values[cells.starts[origin] :], cells.values[cells.starts[target] :]
    removed = added = 0
    for bundle in row(level.inbound, node):
        rest, others = left[bundle] - ONE_PIN, joined[bundle]
        left[bundle], joined[bundle] = rest, others + ONE_PIN
        removed, added = removed + _added(cells, bundle, rest), added + _added(cells, bundle, others)
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        rest, others = left[bundle] - share, joined[bundle]
        left[bundle], joined[bundle] = rest, others + share
        removed += share & ((rest - ONE_PIN) >> 63)
        added += share & ((others - ONE_PIN) >> 63)
    for column in range(columns_of(loads)):
        loads[origin, column] -= level.sums[node, column]
        loads[target, column] += level.sums[node, column]
    loads[origin, INBOUND] -= removed >> WEIGHT_BITS
    loads[target, INBOUND] += added >> WEIGHT_BITS
    return (added & SHARES) - (removed & SHARES)
