"""Where annealing keeps the cell of every bundle in every part. All layouts give the same results."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from torchhgp.kernels.annealing import cells_cpu as general
from torchhgp.kernels.annealing import tables_cpu as tables
from torchhgp.kernels.annealing.plain_cells_cpu import PlainCells, clear_plain, shift_plain
from torchhgp.kernels.annealing.tables_cpu import Cells, dense_cells, hashed_cells, mean_degree, terms_of
from torchhgp.kernels.common.arrays_cpu import host
from torchhgp.kernels.common.primitives_cpu import row, suffix
from torchhgp.kernels.common.rows_cpu import group_by
from torchhgp.kernels.level import Level, Rows
from torchhgp.runtime.jit import by_class, inlined, kernel

AnyCells = Cells | PlainCells

MOST_DENSE_CELLS = 1 << 25  # 256 MiB
MOST_NARROW_CELLS = 1 << 25

COUNTED_DEGREE = 16  # the least mean degree for counts
COUNTED_BYTES = 24  # the most that they may take for each pin
# A source pin needs its byte and its rest. So a dense table measured faster, unless these are as rare as
# one pin in RARE_SOURCES, or a part uses under SCATTERED of the 8 slots in each cache line that it touches.
RARE_SOURCES, SCATTERED = 100, 3.5
SAMPLED_PARTS = 32  # one in this many


class Layout(NamedTuple):
    counted: bool
    dense: bool
    narrow: bool = False  # its cells hold nothing but counts, in 16 bits


def layout_for(level: Level[np.ndarray], parts: Tensor, count: int) -> Layout:
    """The fastest one for `count` parts."""
    slots, pins = count * len(level.weights), len(level.inbound.ids)
    if slots <= MOST_NARROW_CELLS and _fits_narrow(level):
        return Layout(counted=False, dense=True, narrow=True)
    counted = mean_degree(level) >= COUNTED_DEGREE and slots <= COUNTED_BYTES * pins
    if counted and slots <= MOST_DENSE_CELLS and pins < RARE_SOURCES * len(level.outbound.ids):
        counted = (
            slots > tables.CACHED_CELLS and _slots_a_line(level, host(group_by(parts, count))) < SCATTERED
        )
    return Layout(counted, slots <= (tables.CACHED_CELLS if counted else MOST_DENSE_CELLS))


def _fits_narrow(level: Level[np.ndarray]) -> bool:
    if len(level.sources.ids) or level.first_tally < len(level.weights):
        return False
    return len(level.groups) < 2**16 or np.diff(level.destinations.offsets).max(initial=0) < 2**16


@kernel
def _slots_a_line(level: Level, members: Rows) -> float:
    last_part = np.full(len(level.weights), -1, np.int32)
    last_in_line, slots, lines = last_part[::8].copy(), 1, 1
    for part in range(0, len(members.offsets) - 1, SAMPLED_PARTS):
        for node in row(members, part):
            for bundle in row(level.inbound, node):
                slots, lines = (
                    slots + (last_part[bundle] != part),
                    lines + (last_in_line[bundle >> 3] != part),
                )
                last_part[bundle] = last_in_line[bundle >> 3] = part
    return slots / lines


def empty_cells(level: Level[np.ndarray], homes: Tensor, count: int, layout: Layout, copies: int) -> AnyCells:
    """Each part must be cleared before use. Only dense cells have several copies."""
    parts, bundles = copies * count, len(level.weights)
    if layout.dense and not layout.counted and level.first_tally == bundles:
        return PlainCells(
            np.empty(parts * bundles, np.uint16 if layout.narrow else np.int64), terms_of(level)
        )
    counts = np.zeros((parts, (bundles + 63) // 64 * 64 * layout.counted), np.uint8)
    return (
        dense_cells(level, counts)
        if layout.dense
        else hashed_cells(level, host(group_by(homes, count)), counts)
    )


@inlined
def _later_cells(cells: Cells, first: int) -> Cells:
    return Cells(
        cells.values,
        cells.keys,
        cells.starts[first:],
        cells.masks,
        cells.used,
        cells.counts[first:],
        cells.terms,
    )


@inlined
def _later_plain_cells(cells: PlainCells, first: int) -> PlainCells:
    return PlainCells(suffix(cells.values, first * len(cells.terms)), cells.terms)


from_part = by_class({Cells: _later_cells, PlainCells: _later_plain_cells})
clear = by_class({Cells: tables.clear, PlainCells: clear_plain})
shift = by_class({Cells: general.shift, PlainCells: shift_plain})
