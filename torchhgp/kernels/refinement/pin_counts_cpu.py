"""Each bundle's cell in each part that it touches. No other cell is stored, so any number of parts fits."""

import numpy as np
from torch import Tensor

from torchhgp.kernels.common.arrays_cpu import blank_rows, host, offsets_of
from torchhgp.kernels.common.id_sets_cpu import IdSet, drain, id_set, insert
from torchhgp.kernels.common.primitives_cpu import row, row_shares
from torchhgp.kernels.common.rows_cpu import packed
from torchhgp.kernels.level import ONE_PIN, Level, Rows
from torchhgp.runtime.jit import inlined
from torchhgp.runtime.threads import over_rows
from torchhgp.runtime.work_queue import shared


def pin_counts(level: Level[Tensor], parts: Tensor, num_parts: int) -> Rows[Tensor]:
    destinations, sources = host(level.destinations), host(level.sources)
    pins = destinations.offsets + sources.offsets
    oversized = blank_rows(offsets_of(np.minimum(np.diff(pins), num_parts)), with_shares=True)
    starts, lengths = np.empty((2, len(pins) - 1), np.int64)
    inputs = destinations, sources, host(parts), num_parts
    over_rows(_count_pins, pins, *inputs, oversized, starts, lengths, cost=3)
    return packed(oversized, starts, lengths)


@shared
def _count_pins(
    start: int,
    stop: int,
    destinations: Rows,
    sources: Rows,
    parts: np.ndarray,
    num_parts: int,
    out: Rows,
    starts: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Write each bundle's parts and cells to `out`, end to end, and note each row's start and length."""
    seen = id_set(num_parts)
    cells = np.zeros(num_parts, np.int64)
    end = out.offsets[start]
    for bundle in range(start, stop):
        for node in row(destinations, bundle):
            _add(seen, cells, parts[node], ONE_PIN)
        for node, share in zip(row(sources, bundle), row_shares(sources, bundle)):
            _add(seen, cells, parts[node], share)
        length = _move_out(seen, cells, out, end)
        starts[bundle], lengths[bundle] = end, length
        end += length


@inlined
def _add(seen: IdSet, cells: np.ndarray, part: int, amount: int) -> None:
    if cells[part] == 0:
        insert(seen, part)
    cells[part] += amount


@inlined
def _move_out(seen: IdSet, cells: np.ndarray, out: Rows, start: int) -> int:
    """Move the parts in `seen` and their cells to `out`, from `start` on, and return their number."""
    count = drain(seen, out.ids[start:])
    for place in range(start, start + count):
        part = out.ids[place]
        out.shares[place] = cells[part]
        cells[part] = 0
    return count
