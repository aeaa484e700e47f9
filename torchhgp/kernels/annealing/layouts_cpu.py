"""The choice of how annealing stores the cell of every bundle in every part. No result depends on it."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from torchhgp.kernels.annealing import cells_cpu, tables_cpu
from torchhgp.kernels.annealing.plain_cells_cpu import PlainCells, clear_plain, shift_plain
from torchhgp.kernels.annealing.tables_cpu import TableCells, dense_cells, hashed_cells, mean_degree, terms_of
from torchhgp.kernels.common.arrays_cpu import host
from torchhgp.kernels.common.primitives_cpu import row, suffix
from torchhgp.kernels.common.rows_cpu import group_by
from torchhgp.kernels.level import Level, Rows
from torchhgp.runtime.jit import by_class, inlined, kernel

AnyCells = TableCells | PlainCells

MOST_DENSE_CELLS = 1 << 25  # 256 MiB
MOST_NARROW_CELLS = 1 << 25  # 64 MiB

COUNTED_DEGREE = 16  # with a lower mean degree, nodes read too few cells to gain from counts
COUNTED_BYTES = 24  # the most memory that counts may take, for each pin
# A source pin needs both its count and its rest. So a dense table measured faster than counts, unless one of
# the next two holds.
RARE_SOURCES = 100  # there are this many destination pins for each source pin
SCATTERED_SLOTS = 3.5  # a part uses fewer than this of the 8 slots in each cache line that it touches
PART_SAMPLE_STEP = 32  # one part in this many is enough to estimate that


class CellLayout(NamedTuple):
    """How the cells are stored. `tables_cpu.py` and `plain_cells_cpu.py` describe these forms."""

    counted: bool  # destinations are counted in a byte for each cell
    dense: bool  # every cell has a slot; otherwise each part has a hash table
    narrow: bool = False  # a slot holds nothing but a count of destinations, in 16 bits


def layout_for(level: Level[np.ndarray], parts: Tensor, count: int) -> CellLayout:
    """The fastest layout for `count` parts."""
    slots = count * len(level.weights)
    pins = len(level.inbound.ids)
    if slots <= MOST_NARROW_CELLS and _fits_narrow(level):
        return CellLayout(counted=False, dense=True, narrow=True)
    counted = mean_degree(level) >= COUNTED_DEGREE and slots <= COUNTED_BYTES * pins
    has_many_sources = pins < RARE_SOURCES * len(level.outbound.ids)
    if counted and has_many_sources and slots <= MOST_DENSE_CELLS:
        if slots <= tables_cpu.CACHED_CELLS:
            counted = False
        else:
            counted = _slots_per_cache_line(level, host(group_by(parts, count))) < SCATTERED_SLOTS
    most_dense = tables_cpu.CACHED_CELLS if counted else MOST_DENSE_CELLS
    return CellLayout(counted, dense=slots <= most_dense)


def _fits_narrow(level: Level[np.ndarray]) -> bool:
    """Whether the level has no source and no tally, and every count of destinations fits 16 bits."""
    if len(level.sources.ids) or level.first_tally < len(level.weights):
        return False
    return len(level.groups) < 2**16 or np.diff(level.destinations.offsets).max(initial=0) < 2**16


@kernel
def _slots_per_cache_line(level: Level, members: Rows) -> float:
    """How many dense slots a part uses in each cache line that it touches, over a sample of parts."""
    last_part = np.full(len(level.weights), -1, np.int32)
    last_in_line = last_part[::8].copy()
    slots = lines = 1
    for part in range(0, len(members.offsets) - 1, PART_SAMPLE_STEP):
        for node in row(members, part):
            for bundle in row(level.inbound, node):
                slots += last_part[bundle] != part
                lines += last_in_line[bundle >> 3] != part
                last_part[bundle] = last_in_line[bundle >> 3] = part
    return slots / lines


def empty_cells(
    level: Level[np.ndarray], parts: Tensor, count: int, layout: CellLayout, copies: int
) -> AnyCells:
    """Cells for `copies` × `count` parts, each to be cleared before use. Hashed cells have just one copy."""
    bundles = len(level.weights)
    if layout.dense and not layout.counted and level.first_tally == bundles:
        values = np.empty(copies * count * bundles, np.uint16 if layout.narrow else np.int64)
        return PlainCells(values, terms_of(level))
    # A part's counts take a whole number of cache lines.
    width = (bundles + 63) // 64 * 64 if layout.counted else 0
    counts = np.zeros((copies * count, width), np.uint8)
    if layout.dense:
        return dense_cells(level, counts)
    return hashed_cells(level, host(group_by(parts, count)), counts)


@inlined
def _table_cells_from(cells: TableCells, first: int) -> TableCells:
    return TableCells(
        cells.values,
        cells.keys,
        cells.starts[first:],
        cells.masks,
        cells.used,
        cells.counts[first:],
        cells.terms,
    )


@inlined
def _plain_cells_from(cells: PlainCells, first: int) -> PlainCells:
    return PlainCells(suffix(cells.values, first * len(cells.terms)), cells.terms)


# These take either kind of cells. `cells_from_part` is the view of them in which the part `first` is part 0.
cells_from_part = by_class({TableCells: _table_cells_from, PlainCells: _plain_cells_from})
clear = by_class({TableCells: tables_cpu.clear, PlainCells: clear_plain})
shift = by_class({TableCells: cells_cpu.shift, PlainCells: shift_plain})
