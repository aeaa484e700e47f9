"""What a node adds to a part, read from `TableCells`, and the upkeep of those cells as nodes move.

A *packed* number is inbound edges × ONE_PIN + cost, as in `plain_cells_cpu.py`.
"""

import numpy as np

from torchhgp.kernels.annealing.plain_cells_cpu import SHARES, added_by_destination, added_by_source
from torchhgp.kernels.annealing.tables_cpu import (
    CACHED_CELLS,
    HAS_REST,
    MOST_COUNTED,
    ONE_COUNT,
    TableCells,
    add_to_stored,
    are_counted,
    most_slots,
    prefetch_slot,
    stored,
)
from torchhgp.kernels.common.primitives_cpu import (
    columns_of,
    int64,
    prefetch,
    row,
    row_shares,
    sign_mask,
    uint64,
)
from torchhgp.kernels.level import INBOUND, ONE_PIN, WEIGHT_BITS, Level
from torchhgp.runtime.jit import inlined

PREFETCHED_SLOTS = 8  # of a hash table: so many cache misses overlap
FULL_COUNT = MOST_COUNTED * ONE_COUNT  # a byte that can count no more; also the mask of its count


@inlined
def _cell(cells: TableCells, part: int, bundle: int) -> int:
    """The whole cell, from its count and its rest."""
    count = int64(cells.counts[part, bundle]) if are_counted(cells) else HAS_REST
    return (count >> 1) * ONE_PIN + (stored(cells, part, bundle) if count & HAS_REST else 0)


@inlined
def _no_destination_mask(cells: TableCells, part: int, bundle: int) -> int:
    """-1 if the bundle has no destination in the part, else 0."""
    if are_counted(cells):
        return sign_mask(int64(cells.counts[part, bundle]) - ONE_COUNT)
    return sign_mask(stored(cells, part, bundle) - ONE_PIN)


@inlined
def _prefetch_counts(cells: TableCells, counts: np.ndarray, bundles: np.ndarray) -> None:
    """Prefetch the bytes of `bundles`. A bare loop overlaps far more cache misses than a reading one."""
    if cells.counts.size > 8 * CACHED_CELLS:
        for bundle in bundles:
            prefetch(counts, bundle)


@inlined
def _weigh_inbound(cells: TableCells, part: int, bundles: np.ndarray, own: int, most: int) -> int:
    """What a destination of `bundles` adds to a part, packed. It may stop once the cost is above `most`.

    `own` is ONE_PIN if the cells count the node already, else 0.
    """
    total = 0
    if are_counted(cells):
        counts = cells.counts[part]
        own_count = ONE_COUNT if own else 0
        _prefetch_counts(cells, counts, bundles)
        for bundle in bundles:
            others = int64(counts[bundle]) - own_count
            total += cells.terms[bundle] & sign_mask(others - ONE_COUNT)
            if others == HAS_REST:
                total -= stored(cells, part, bundle)
            if total & SHARES > most:
                break
    else:
        for bundle in bundles:
            others = stored(cells, part, bundle) - own
            total += added_by_destination(cells.terms[bundle], others)
            if total & SHARES > most:
                break
    return total


@inlined
def weigh(
    level: Level, cells: TableCells, node: int, part: int, own: int, most: int, loads: np.ndarray
) -> int:
    """The cost that a node adds to a part's other nodes. The loads that it adds go to `loads`.

    `own` is ONE_PIN if the node is in the part, else 0. Above `most`, the cost and loads may be incomplete.
    """
    for column in range(columns_of(loads)):
        loads[column] = level.sums[node, column]
    bundles = row(level.inbound, node)
    end = len(bundles)
    while end and bundles[end - 1] >= level.first_tally:
        end -= 1
        tally = bundles[end]
        others = _cell(cells, part, tally) - own
        if others < ONE_PIN:
            loads[level.measures[tally]] += level.weights[tally] - others
    total = _weigh_inbound(cells, part, bundles[:end], own, most)
    if total & SHARES <= most:
        for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
            added = share & _no_destination_mask(cells, part, bundle)
            if bundle < level.first_tally:
                total += added
            else:
                loads[level.measures[bundle]] += added
    loads[INBOUND] += total >> WEIGHT_BITS
    return total & SHARES


@inlined
def _recount(cells: TableCells, counts: np.ndarray, part: int, bundle: int, sign: int) -> int:
    """Put a destination into a counted cell or take it out. Returns what it adds there, packed."""
    count = int64(counts[bundle])
    if count >= FULL_COUNT and (sign > 0 or (count > FULL_COUNT and stored(cells, part, bundle) >= ONE_PIN)):
        # The byte is full, so this destination goes to the rest or comes from there.
        rest = add_to_stored(cells, part, bundle, sign * ONE_PIN) + sign * ONE_PIN
        counts[bundle] = FULL_COUNT + HAS_REST * (rest != 0)
        return 0
    counts[bundle] = count + sign * ONE_COUNT
    others = count + min(sign, 0) * ONE_COUNT
    added = cells.terms[bundle] & sign_mask(others - ONE_COUNT)
    return added - stored(cells, part, bundle) if others == HAS_REST else added


@inlined
def _add(cells: TableCells, part: int, bundle: int, amount: int) -> int:
    """Add a pin to a stored value or take it out. Returns the value without that pin."""
    return add_to_stored(cells, part, bundle, amount) + min(amount, 0)


@inlined
def shift(cells: TableCells, level: Level, loads: np.ndarray, node: int, part: int, sign: int) -> int:
    """Put a node into a part (`sign` 1) or take it out (-1). Returns the change in the part's cost."""
    total = 0
    bundles = row(level.inbound, node)
    counted = are_counted(cells)
    if counted:
        counts = cells.counts[part]
        _prefetch_counts(cells, counts, bundles)
        for bundle in bundles:
            added = _recount(cells, counts, part, bundle, sign)
            if bundle < level.first_tally:
                total += added
            else:
                loads[part, level.measures[bundle]] += sign * added
        if len(cells.keys):
            cells.used[part] += sign * most_slots(level, node, counted)
    else:
        for index, bundle in enumerate(bundles):
            if len(cells.keys):
                prefetch_slot(cells, part, bundles[uint64(min(index + PREFETCHED_SLOTS, len(bundles) - 1))])
            others = _add(cells, part, bundle, sign * ONE_PIN)
            added = added_by_destination(cells.terms[bundle], others)
            if bundle < level.first_tally:
                total += added
            else:
                loads[part, level.measures[bundle]] += sign * added
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        others = _add(cells, part, bundle, sign * share)
        if counted:
            count = int64(cells.counts[part, bundle]) & FULL_COUNT
            rest = others + max(sign, 0) * share
            cells.counts[part, bundle] = count + HAS_REST * (rest != 0)
            others = count * ONE_PIN  # all that matters below is whether there is a destination
        added = added_by_source(share, others)
        if bundle < level.first_tally:
            total += added
        else:
            loads[part, level.measures[bundle]] += sign * added
    for column in range(columns_of(loads)):
        loads[part, column] += sign * level.sums[node, column]
    loads[part, INBOUND] += sign * (total >> WEIGHT_BITS)
    return sign * (total & SHARES)
