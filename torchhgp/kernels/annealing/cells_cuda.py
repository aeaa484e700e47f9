"""The cell of every bundle in every part, kept up to date as nodes move.

While parts × bundles is small, the table is *dense*: it has a slot for each. Beyond that each bundle has a
hash table of the parts that it touches. Lanes can claim slots in parallel but not free them, so those tables
are made anew for each sweep. In one sweep a pin is in at most two parts, so the tables never fill up.
"""

from typing import NamedTuple

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.common.arrays_cuda import offsets_of
from torchhgp.kernels.common.primitives_cuda import (
    FREE,
    INBOUND,
    NEVER_STORED,
    ONE_PIN,
    any_of,
    first_slot,
    lanes_from,
    largest,
    next_slot,
    row_sum,
    span,
)
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.launching.launch import inlined
from torchhgp.kernels.level import MOST_COLUMNS, Level, lengths

# Loads lie side by side in a tile, whose sides are powers of two.
COLUMNS = tl.constexpr(1 << (MOST_COLUMNS - 1).bit_length())


class DeviceCells(NamedTuple):
    """A dense table of cells, or a hash table for each bundle."""

    slots: Tensor
    keys: Tensor  # each slot's part; empty if the table is dense
    offsets: Tensor  # where each bundle's hash table starts


class DeviceState(NamedTuple):
    """The partition, as all nodes of a batch see it, and the constants that they read."""

    parts: Tensor  # [nodes]
    loads: Tensor  # [parts, columns]
    costs: Tensor  # [parts]
    over: Tensor  # [parts]: whether the part was over a limit when the sweep began
    limits: Tensor  # [columns]
    logarithms: Tensor  # `schedule.LOGARITHMS`


class NodePins(NamedTuple):
    """A node's inbound row and then its outbound row, as one range of positions. Used inside kernels."""

    inbound: tl.tensor  # what to add to a position to index `level.inbound`
    outbound: tl.tensor  # and to index `level.outbound`
    split: tl.tensor  # the first outbound position
    degree: tl.tensor


class LaneBundles(NamedTuple):
    """The bundle that each lane works on. Used inside kernels. An idle lane has the measure -1."""

    weight: tl.tensor
    multiplicity: tl.tensor  # int32, like the ids of the edges that it counts
    measure: tl.tensor


def blank_cells(level: Level[Tensor], parts: int) -> tuple[DeviceCells, int]:
    """Cells to be cleared before use, and their *stride* from part to part, which is 0 for hash tables."""
    bundles = len(level.weights)
    empty = level.weights.new_empty(0)
    if parts * bundles <= sizes.DENSE_CELLS:
        return DeviceCells(empty.new_empty(parts * bundles), empty.int(), empty), max(bundles, 1)
    most_parts = (2 * (lengths(level.destinations) + lengths(level.sources))).clamp_(max=parts)
    offsets = offsets_of(most_parts + most_parts // 4 + 1)
    total = int(offsets[-1])
    return DeviceCells(empty.new_empty(total), empty.new_empty(total, dtype=torch.int32), offsets), 0


def clear(cells: DeviceCells) -> None:
    cells.slots.zero_()
    cells.keys.fill_(FREE.value)


@inlined
def cell(
    cells: DeviceCells, stride: tl.tensor, part: tl.tensor, bundle: tl.tensor, live: tl.tensor
) -> tl.tensor:
    """The cell of a bundle in a part."""
    if stride:
        place = part * stride + bundle
        present = live
    else:
        start, stop = span(cells.offsets, bundle, live)
        slot = first_slot(part, stop - start)
        key = tl.load(cells.keys + start + slot, live, FREE)
        while any_of((key != FREE) & (key != part)):
            searching = (key != FREE) & (key != part)
            slot = tl.where(searching, next_slot(slot, stop - start), slot)
            key = tl.load(cells.keys + start + slot, searching, key)
        place = start + slot
        present = key != FREE
    return tl.load(cells.slots + place, present, 0)


@inlined
def _claim(
    cells: DeviceCells, stride: tl.tensor, part: tl.tensor, bundle: tl.tensor, live: tl.tensor
) -> tl.tensor:
    """The address of a cell, which gets a slot if it has none."""
    if stride:
        place = part * stride + bundle
    else:
        start, stop = span(cells.offsets, bundle, live)
        slot = first_slot(part, stop - start)
        searching = live
        # Idle lanes use a table of their own program. Otherwise those of all programs would queue at slot 0.
        start = tl.where(live, start, largest(start))
        key = tl.broadcast_to(part, bundle.shape)
        while any_of(searching):
            wanted = tl.where(searching, FREE, NEVER_STORED)
            held = tl.atomic_cas(cells.keys + start + slot, wanted, key, sem="relaxed")
            searching &= (held != FREE) & (held != key)
            slot = tl.where(searching, next_slot(slot, stop - start), slot)
        place = start + slot
    return cells.slots + place


@inlined
def own_columns(columns: tl.tensor, live: tl.tensor) -> tuple:
    """A lane for each column of loads, and which of them are in use in which rows."""
    column = tl.arange(0, COLUMNS)[None, :]
    return column, live & (column < columns)


@inlined
def pins_of(level: Level, node: tl.tensor, live: tl.tensor) -> NodePins:
    inbound, inbound_stop = span(level.inbound.offsets, node, live)
    outbound, outbound_stop = span(level.outbound.offsets, node, live)
    split = inbound_stop - inbound
    return NodePins(inbound, outbound - split, split, split + (outbound_stop - outbound))


@inlined
def pin_at(level: Level, pins: NodePins, position: tl.tensor) -> tuple:
    """The bundle at a position, what the node adds to its cell, and whether the position exists."""
    inside = position < pins.degree
    is_source = inside & (position >= pins.split)
    at = pins.outbound + position
    bundle = tl.load(level.inbound.ids + (pins.inbound + position), position < pins.split, 0)
    bundle = tl.load(level.outbound.ids + at, is_source, bundle)
    return bundle, tl.load(level.outbound.shares + at, is_source, ONE_PIN), inside


@inlined
def bundles_at(level: Level, bundle: tl.tensor, inside: tl.tensor) -> LaneBundles:
    return LaneBundles(
        tl.load(level.weights + bundle, inside, 0),
        tl.load(level.multiplicities + bundle, inside, 0).to(tl.int32),
        tl.load(level.measures + bundle, inside, -1).to(tl.int32),
    )


@inlined
def added_by(bundles: LaneBundles, pin: tl.tensor, others: tl.tensor) -> tuple:
    """The weight and the inbound edges that pins add to a part whose other nodes make the cells `others`."""
    has_no_destination = others < ONE_PIN
    is_first_destination = has_no_destination & (pin == ONE_PIN)
    weight = tl.where(is_first_destination, bundles.weight - others, tl.where(has_no_destination, pin, 0))
    return weight, tl.where(is_first_destination, bundles.multiplicity, 0)


@inlined
def add_tallies(loads: tl.tensor, columns: tl.tensor, bundles: LaneBundles, weight: tl.tensor) -> tl.tensor:
    """`loads`, plus the `weight` of each tally in its column."""
    for tally in range(INBOUND + 1, columns):
        loads = add_to_column(loads, tally, row_sum(tl.where(bundles.measure == tally, weight, 0)))
    return loads


@inlined
def add_to_column(loads: tl.tensor, column: tl.tensor, amount: tl.tensor) -> tl.tensor:
    """`loads`, plus `amount` in one column."""
    return loads + tl.where(tl.arange(0, COLUMNS)[None, :] == column, amount, 0)


@inlined
def shift(
    level: Level,
    cells: DeviceCells,
    stride: tl.tensor,
    state: DeviceState,
    columns: tl.tensor,
    node: tl.tensor,
    part: tl.tensor,
    sign: tl.tensor,
    live: tl.tensor,
    LANES: tl.constexpr,
) -> None:
    """Put nodes into parts (`sign` 1) or take them out (-1), and update `state.loads` and `state.costs`.

    Each lane accounts for the step that its own addition made in a cell. In whatever order the additions
    come, those steps add up to the change from the cell's first value to its last.
    """
    column, used = own_columns(columns, live)
    pins = pins_of(level, node, live)
    loads = tl.load(level.sums + node * columns + column, used, 0)
    cost = lanes_from(node, LANES) * 0
    inbound = cost.to(tl.int32)
    for step in range(0, largest(pins.degree), LANES):
        bundle, pin, inside = pin_at(level, pins, lanes_from(step, LANES))
        bundles = bundles_at(level, bundle, inside)
        change = sign * pin
        before = tl.atomic_add(_claim(cells, stride, part, bundle, inside), change, inside, sem="relaxed")
        others = tl.where(inside, before + tl.minimum(change, 0), ONE_PIN)
        weight, edges = added_by(bundles, pin, others)
        cost += tl.where(bundles.measure == 0, weight, 0)
        inbound += edges
        if any_of(bundles.measure > 0):
            loads = add_tallies(loads, columns, bundles, weight)
    loads = add_to_column(loads, INBOUND, row_sum(inbound))
    tl.atomic_add(state.loads + part * columns + column, sign * loads, used, sem="relaxed")
    tl.atomic_add(state.costs + part, sign * row_sum(cost), live, sem="relaxed")
