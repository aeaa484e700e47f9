"""Plain cells, which most levels take: a slot for every bundle in every part, and no tallies.

The rows of such levels are short, and a loop costs most where it ends. So one pass over a node's bundles
reads or changes the cells of several parts.

A bundle's *term* is its multiplicity × ONE_PIN + its weight. One addition of terms thus sums both inbound
edges and cost, and a result that is *packed* holds the two in the same way.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.common.primitives_cpu import (
    columns_of,
    int64,
    item_bits,
    prefetch,
    row,
    row_shares,
    select,
    sign_mask,
    suffix,
    uint64,
    zero,
)
from torchhgp.kernels.level import INBOUND, ONE_PIN, WEIGHT_BITS, Level
from torchhgp.runtime.jit import inlined

SHARES = ONE_PIN - 1  # the mask of a cell's shares, and of the cost in a packed number


class PlainCells(NamedTuple):
    """The cells of one part after another. Where no bundle has a source, they are *narrow*: mere counts."""

    values: np.ndarray  # [parts × bundles]: int64 cells, or uint16 counts of destinations
    terms: np.ndarray  # [bundles]


@inlined
def _start(cells: PlainCells, part: int) -> int:
    return int64(part) * len(cells.terms)


@inlined
def _slot_shift(values: np.ndarray) -> int:
    """The bits that a slot is shifted by to give its cell. This is a constant of the compiled code."""
    return 0 if item_bits(values) == 64 else WEIGHT_BITS


@inlined
def _add(values: np.ndarray, bundle: int, amount: int) -> int:
    """Add a pin to a cell or take it out. Returns the cell without that pin."""
    before = int64(values[bundle]) << _slot_shift(values)
    values[bundle] = (before + amount) >> _slot_shift(values)
    return before + min(amount, 0)


@inlined
def added_by_destination(term: int, others: int) -> int:
    """What a destination adds to a part whose other nodes make the cell `others`, packed."""
    return (term - others) & sign_mask(others - ONE_PIN)


@inlined
def added_by_source(share: int, others: int) -> int:
    """The cost that a source adds to a part whose other nodes make the cell `others`."""
    return share & sign_mask(others - ONE_PIN)


@inlined
def weigh_in_three_parts(
    cells: PlainCells, level: Level, node: int, origin: int, first: int, second: int
) -> tuple[int, int, int]:
    """What a node adds to the other nodes of its origin, and would add to two more parts, each packed.

    Each is what it adds to an empty part, less what the others pay for already, which is quicker to sum.
    """
    at_origin = suffix(cells.values, _start(cells, origin))
    at_first = suffix(cells.values, _start(cells, first))
    at_second = suffix(cells.values, _start(cells, second))
    alone = origin_paid = first_paid = second_paid = 0
    pin = ONE_PIN >> _slot_shift(at_origin)
    for bundle in row(level.inbound, node):
        term = cells.terms[bundle]
        alone += term
        origin_paid += _paid(at_origin, term, at_origin[bundle] - pin)
        first_paid += _paid(at_origin, term, int64(at_first[bundle]))
        second_paid += _paid(at_origin, term, int64(at_second[bundle]))
    bundles, shares = row(level.outbound, node), row_shares(level.outbound, node)
    # Narrow cells have no sources, so for them this loop is compiled away.
    for place in range(0 if _slot_shift(at_origin) else len(bundles)):
        bundle, share = bundles[uint64(place)], shares[uint64(place)]
        alone += share
        origin_paid += select(at_origin[bundle] < pin, 0 * share, share)
        first_paid += select(at_first[bundle] < pin, 0 * share, share)
        second_paid += select(at_second[bundle] < pin, 0 * share, share)
    return alone - origin_paid, alone - first_paid, alone - second_paid


@inlined
def _paid(values: np.ndarray, term: int, slot: int) -> int:
    """How much of a bundle's term a part with this slot pays already. `values` gives only the slot's type."""
    return select(slot < ONE_PIN >> _slot_shift(values), slot, term)


@inlined
def prefetch_plain(cells: PlainCells, level: Level, node: int, origin: int, first: int, second: int) -> None:
    """Prefetch the cells in three parts of the first, middle and last bundle in each of the node's rows."""
    for bundles in (row(level.inbound, node), row(level.outbound, node)):
        if len(bundles):
            for bundle in (bundles[0], bundles[uint64(len(bundles) >> 1)], bundles[uint64(len(bundles) - 1)]):
                prefetch(cells.values, _start(cells, origin) + bundle)
                prefetch(cells.values, _start(cells, first) + bundle)
                prefetch(cells.values, _start(cells, second) + bundle)


@inlined
def clear_plain(cells: PlainCells, part: int) -> None:
    zero(suffix(cells.values, _start(cells, part))[: len(cells.terms)])


@inlined
def shift_plain(cells: PlainCells, level: Level, loads: np.ndarray, node: int, part: int, sign: int) -> int:
    """Put a node into a part (`sign` 1) or take it out (-1). Returns the change in the part's cost."""
    values = suffix(cells.values, _start(cells, part))
    total = 0
    for bundle in row(level.inbound, node):
        total += added_by_destination(cells.terms[bundle], _add(values, bundle, sign * ONE_PIN))
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        total += added_by_source(share, _add(values, bundle, sign * share))
    for column in range(columns_of(loads)):
        loads[uint64(part), column] += sign * level.sums[uint64(node), column]
    loads[uint64(part), INBOUND] += sign * (total >> WEIGHT_BITS)
    return sign * (total & SHARES)


@inlined
def transfer(cells: PlainCells, level: Level, loads: np.ndarray, node: int, origin: int, target: int) -> int:
    """Move a node in one pass over its bundles, in place of two shifts. Returns the change in cost."""
    at_origin = suffix(cells.values, _start(cells, origin))
    at_target = suffix(cells.values, _start(cells, target))
    removed = added = 0
    for bundle in row(level.inbound, node):
        term = cells.terms[bundle]
        removed += added_by_destination(term, _add(at_origin, bundle, -ONE_PIN))
        added += added_by_destination(term, _add(at_target, bundle, ONE_PIN))
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        removed += added_by_source(share, _add(at_origin, bundle, -share))
        added += added_by_source(share, _add(at_target, bundle, share))
    for column in range(columns_of(loads)):
        loads[origin, column] -= level.sums[node, column]
        loads[target, column] += level.sums[node, column]
    loads[origin, INBOUND] -= removed >> WEIGHT_BITS
    loads[target, INBOUND] += added >> WEIGHT_BITS
    return (added & SHARES) - (removed & SHARES)
