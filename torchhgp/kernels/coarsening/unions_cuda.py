"""The loads of a node, and whether two nodes fit in one part."""

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.common.arrays_cuda import mean_length
from torchhgp.kernels.common.primitives_cuda import (
    INBOUND,
    any_of,
    holds,
    lanes_from,
    largest,
    own_rows,
    row_sum,
    span,
)
from torchhgp.kernels.common.rows_cuda import sum_rows
from torchhgp.kernels.launching.launch import inlined, kernel
from torchhgp.kernels.level import Level, Rows


def node_loads(level: Level[Tensor]) -> Tensor:
    loads = level.sums.clone()
    loads[:, INBOUND.value] += sum_rows(level.inbound, level.multiplicities)
    if level.first_tally < len(level.weights):
        for column in range(INBOUND.value + 1, loads.shape[1]):
            tallies = (level.measures == column).long()
            loads[:, column] += sum_rows(level.inbound, tallies * level.weights)
            loads[:, column] += sum_rows(level.outbound, tallies, by_shares=True)
    return loads


def pairs_fit(level: Level[Tensor], loads: Tensor, limits: Tensor, first: Tensor, second: Tensor) -> Tensor:
    fitting = torch.empty_like(first, dtype=torch.bool)
    length = mean_length(level.inbound)
    _pairs_fit(len(first), level, loads, limits, len(limits), first, second, fitting, length=length)
    return fitting


@kernel
def _pairs_fit(
    count: tl.int64,
    level: Level,
    loads: tl.tensor,
    limits: tl.tensor,
    columns: tl.int64,
    first: tl.tensor,
    second: tl.tensor,
    fitting: tl.tensor,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Whether each pair may share a part."""
    pair, live = own_rows(count, ROWS)
    one, other = tl.load(first + pair, live, 0), tl.load(second + pair, live, 0)
    possible = may_fit(level, loads, limits, columns, one, other, live)
    tl.store(fitting + pair, unions_fit(level, loads, limits, columns, one, other, possible, LANES), live)


@inlined
def may_fit(
    level: Level,
    loads: tl.tensor,
    limits: tl.tensor,
    columns: tl.tensor,
    one: tl.tensor,
    other: tl.tensor,
    live: tl.tensor,
) -> tl.tensor:
    """The checks that read no bundles: equal groups, and room beside `one` for the `sums` of `other`."""
    fits = live & (tl.load(level.groups + one) == tl.load(level.groups + other))
    for column in range(columns):
        least = tl.load(loads + one * columns + column) + tl.load(level.sums + other * columns + column)
        fits &= least <= tl.load(limits + column)
    return fits


@inlined
def unions_fit(
    level: Level,
    loads: tl.tensor,
    limits: tl.tensor,
    columns: tl.tensor,
    one: tl.tensor,
    other: tl.tensor,
    fits: tl.tensor,
    LANES: tl.constexpr,
) -> tl.tensor:
    """Which pairs that passed `may_fit` do fit. It reads bundles only where loads sum to over a limit."""
    for column in range(INBOUND, columns):
        apart = tl.load(loads + one * columns + column) + tl.load(loads + other * columns + column)
        excess = apart - tl.load(limits + column)
        undecided = fits & (excess > 0)
        if any_of(undecided):
            common = _common_load(level, level.inbound, other, one, undecided, column, False, LANES)
            if column != INBOUND:
                common += _common_load(level, level.outbound, other, one, undecided, column, True, LANES)
                common += _common_load(level, level.outbound, one, other, undecided, column, True, LANES)
            fits &= common >= excess
    return fits


@inlined
def _common_load(
    level: Level,
    rows: Rows,
    node: tl.tensor,
    destination: tl.tensor,
    live: tl.tensor,
    column: tl.tensor,
    AS_SOURCE: tl.constexpr,
    LANES: tl.constexpr,
) -> tl.tensor:
    """What the bundles `rows[node]` add to a column, counting only those that `destination` receives too.

    This is the paper's union check: each lane reads a bundle of one node, and looks for it in the other.
    """
    start, stop = span(rows.offsets, node, live)
    first, last = span(level.inbound.offsets, destination, live)
    total = lanes_from(start, LANES) * 0
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        inside = at < stop
        bundle = tl.load(rows.ids + at, inside, 0)
        shared = inside & holds(level.inbound.ids, first, last, bundle)
        if column == INBOUND:
            total += tl.load(level.multiplicities + bundle, shared, 0)
        else:
            shared &= tl.load(level.measures + bundle, shared, 0) == column
            total += tl.load(rows.shares + at if AS_SOURCE else level.weights + bundle, shared, 0)
    return row_sum(total)
