"""What a node adds to a part, read from the part's cells, and the cells' upkeep as nodes move."""

import numpy as np

from torchhgp.kernels.annealing.plain_cells_cpu import SHARES
from torchhgp.kernels.annealing.tables_cpu import (
    CACHED_CELLS,
    HAS_REST,
    MOST_COUNTED,
    ONE_COUNT,
    Cells,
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

AHEAD = 8  # the slots of a hash table that are on their way to the cache
FULL = MOST_COUNTED * ONE_COUNT


@inlined
def cell(cells: Cells, part: int, bundle: int) -> int:
    count = int64(cells.counts[part, bundle]) if are_counted(cells) else HAS_REST
    return (count >> 1) * ONE_PIN + (stored(cells, part, bundle) if count & HAS_REST else 0)


@inlined
def _unreached(cells: Cells, part: int, bundle: int) -> int:
    """-1 if the bundle has no destination in the part, else 0."""
    if are_counted(cells):
        return sign_mask(int64(cells.counts[part, bundle]) - ONE_COUNT)
    return sign_mask(stored(cells, part, bundle) - ONE_PIN)


@inlined
def _prefetch_counts(cells: Cells, counts: np.ndarray, bundles: np.ndarray) -> None:
    """A bare loop has far more cache misses under way at once than the one that reads the bytes."""
    if cells.counts.size > 8 * CACHED_CELLS:
        for bundle in bundles:
            prefetch(counts, bundle)


@inlined
def marginal(cells: Cells, part: int, bundles: np.ndarray, own: int, most: int) -> int:
    """What being a destination of `bundles` adds to a part, as in `terms`. It may stop past `most` weight.

    `own` is ONE_PIN if the cells count the node already, else 0.
    """
    total = 0
    if are_counted(cells):
        counts, alone = cells.counts[part], ONE_COUNT if own else 0
        _prefetch_counts(cells, counts, bundles)
        for bundle in bundles:
            others = int64(counts[bundle]) - alone
            total += cells.terms[bundle] & sign_mask(others - ONE_COUNT)
            if others == HAS_REST:
                total -= stored(cells, part, bundle)
            if total & SHARES > most:
                break
    else:
        for bundle in bundles:
            total += _added(cells, bundle, stored(cells, part, bundle) - own)
            if total & SHARES > most:
                break
    return total


@inlined
def _added(cells: Cells, bundle: int, others: int) -> int:
    """What a destination adds to a cell that holds `others`, as in `terms`."""
    return (cells.terms[bundle] - others) & sign_mask(others - ONE_PIN)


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
            stray = share & _unreached(cells, part, bundle)
            if bundle < level.first_tally:
                total += stray
            else:
                loads[level.measures[bundle]] += stray
    loads[INBOUND] += total >> WEIGHT_BITS
    return total & SHARES


@inlined
def _recount(cells: Cells, counts: np.ndarray, part: int, bundle: int, sign: int) -> int:
    """Put a destination into a counted cell or take it out. Returns what it adds there, as in `terms`."""
    count = int64(counts[bundle])
    if count >= FULL and (sign > 0 or (count > FULL and stored(cells, part, bundle) >= ONE_PIN)):
        counts[bundle] = FULL + (add_to_stored(cells, part, bundle, sign * ONE_PIN) + sign * ONE_PIN != 0)
        return 0
    counts[bundle] = count + sign * ONE_COUNT
    others = count + min(sign, 0) * ONE_COUNT
    added = cells.terms[bundle] & sign_mask(others - ONE_COUNT)
    return added - stored(cells, part, bundle) if others == HAS_REST else added


@inlined
def _change(cells: Cells, part: int, bundle: int, amount: int) -> int:
    """Add to a stored value, and return the lesser of the old and the new."""
    return add_to_stored(cells, part, bundle, amount) + min(amount, 0)


@inlined
def shift(cells: Cells, level: Level, loads: np.ndarray, node: int, part: int, sign: int) -> int:
    """Put a node into a part (`sign` 1) or take it out (-1). Returns the change in the part's cost."""
    total, bundles, counted = 0, row(level.inbound, node), are_counted(cells)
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
                prefetch_slot(cells, part, bundles[uint64(min(index + AHEAD, len(bundles) - 1))])
            added = _added(cells, bundle, _change(cells, part, bundle, sign * ONE_PIN))
            if bundle < level.first_tally:
                total += added
            else:
                loads[part, level.measures[bundle]] += sign * added
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        others = _change(cells, part, bundle, sign * share)
        if counted:
            count = int64(cells.counts[part, bundle]) & FULL
            cells.counts[part, bundle] = count + (others + max(sign, 0) * share != 0)
            others = count * ONE_PIN
        added = share & sign_mask(others - ONE_PIN)
        if bundle < level.first_tally:
            total += added
        else:
            loads[part, level.measures[bundle]] += sign * added
    for column in range(columns_of(loads)):
        loads[part, column] += sign * level.sums[node, column]
    loads[part, INBOUND] += sign * (total >> WEIGHT_BITS)
    return sign * (total & SHARES)
