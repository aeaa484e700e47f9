"""The cells of most levels: a slot for every bundle in every part, and no tallies.

Their rows are short, and cost most where their loops end. So one pass reads or changes several parts.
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

SHARES = ONE_PIN - 1


class PlainCells(NamedTuple):
    values: np.ndarray  # [parts × bundles]; where no bundle has a source, uint16 counts of destinations
    terms: np.ndarray  # [bundles]: multiplicity × ONE_PIN + weight, so that one addition sums both


@inlined
def _start(cells: PlainCells, part: int) -> int:
    return int64(part) * len(cells.terms)


@inlined
def _scale(values: np.ndarray) -> int:
    """The bits that a slot is shifted by to give its cell."""
    return 0 if item_bits(values) == 64 else WEIGHT_BITS


@inlined
def _cell(values: np.ndarray, bundle: int) -> int:
    return int64(values[bundle]) << _scale(values)


@inlined
def _add(values: np.ndarray, bundle: int, amount: int) -> int:
    """Returns the lesser of the old cell and the new."""
    before = _cell(values, bundle)
    values[bundle] = (before + amount) >> _scale(values)
    return before + min(amount, 0)


@inlined
def _destination(term: int, others: int) -> int:
    """What a destination adds to a cell that holds `others`, as in `terms`."""
    return (term - others) & sign_mask(others - ONE_PIN)


@inlined
def _source(share: int, others: int) -> int:
    return share & sign_mask(others - ONE_PIN)


@inlined
def weigh_thrice(
    cells: PlainCells, level: Level, node: int, origin: int, first: int, second: int
) -> tuple[int, int, int]:
    """What a node adds to the other nodes of its part, and would add to two more parts, as in `terms`."""
    here, one, other = (
        suffix(cells.values, _start(cells, origin)),
        suffix(cells.values, _start(cells, first)),
        suffix(cells.values, _start(cells, second)),
    )
    whole = kept = covered = other_covered = (
        0  # what the others pay for already, which takes fewer steps to sum
    )
    pin = ONE_PIN >> _scale(here)
    for bundle in row(level.inbound, node):
        term = cells.terms[bundle]
        whole += term
        kept += _paid(here, term, here[bundle] - pin)
        covered += _paid(here, term, int64(one[bundle]))
        other_covered += _paid(here, term, int64(other[bundle]))
    bundles, shares = row(level.outbound, node), row_shares(level.outbound, node)
    for place in range(0 if _scale(here) else len(bundles)):
        bundle, share = bundles[uint64(place)], shares[uint64(place)]
        whole += share
        kept += select(here[bundle] < pin, 0 * share, share)
        covered += select(one[bundle] < pin, 0 * share, share)
        other_covered += select(other[bundle] < pin, 0 * share, share)
    return whole - kept, whole - covered, whole - other_covered


@inlined
def _paid(values: np.ndarray, term: int, slot: int) -> int:
    return select(slot < ONE_PIN >> _scale(values), slot, term)


@inlined
def prefetch_plain(cells: PlainCells, level: Level, node: int, origin: int, first: int, second: int) -> None:
    """Some of the node's cells in three parts. Those of its outbound bundles lie far from the others."""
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
    values, total = suffix(cells.values, _start(cells, part)), 0
    for bundle in row(level.inbound, node):
        total += _destination(cells.terms[bundle], _add(values, bundle, sign * ONE_PIN))
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        total += _source(share, _add(values, bundle, sign * share))
    for column in range(columns_of(loads)):
        loads[uint64(part), column] += sign * level.sums[uint64(node), column]
    loads[uint64(part), INBOUND] += sign * (total >> WEIGHT_BITS)
    return sign * (total & SHARES)


@inlined
def transfer(cells: PlainCells, level: Level, loads: np.ndarray, node: int, origin: int, target: int) -> int:
    """Both shifts of a move at once."""
    left, joined = suffix(cells.values, _start(cells, origin)), suffix(cells.values, _start(cells, target))
    removed = added = 0
    for bundle in row(level.inbound, node):
        term = cells.terms[bundle]
        removed += _destination(term, _add(left, bundle, -ONE_PIN))
        added += _destination(term, _add(joined, bundle, ONE_PIN))
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        removed += _source(share, _add(left, bundle, -share))
        added += _source(share, _add(joined, bundle, share))
    for column in range(columns_of(loads)):
        loads[origin, column] -= level.sums[node, column]
        loads[target, column] += level.sums[node, column]
    loads[origin, INBOUND] -= removed >> WEIGHT_BITS
    loads[target, INBOUND] += added >> WEIGHT_BITS
    return (added & SHARES) - (removed & SHARES)
