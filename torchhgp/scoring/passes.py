"""Sums and transposes that several counts share. `offsets` and `columns` are compressed sparse rows."""

import threading
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import memberships
from torchhgp.graph.storage.rows import HostRows, offsets_of
from torchhgp.kernels.scoring.passes_host import add_to_columns, list_rows, sum_rows
from torchhgp.runtime.threads import for_ranges, over_rows, split_rows


def per_bundle(bundles: Bundles, values: np.ndarray | None = None) -> np.ndarray:
    """For each bundle, the number of its edges, or the sum of their float `values`."""
    edges, edge_bundles = memberships(bundles)
    num_bundles = len(bundles.destination_offsets) - 1
    if values is None:
        return np.bincount(edge_bundles, minlength=num_bundles)
    return np.bincount(edge_bundles, values[edges], num_bundles).astype(np.float64, copy=False)


def first_sources(bundles: Bundles) -> tuple[np.ndarray, np.ndarray]:
    """A mask of the edges that have a source, and the lowest source of each of those."""
    has_source = np.diff(bundles.source_offsets) > 0
    return has_source, bundles.sources[bundles.source_offsets[:-1][has_source]]


def sum_by(keys: np.ndarray, values: np.ndarray, num_keys: int) -> np.ndarray:
    """The sum of the `values` under each key. It is exact for integers, which `np.bincount` would round."""
    sums = np.zeros(num_keys, np.result_type(values, np.int64))
    np.add.at(sums, keys, values)
    return sums


def sum_over_ranges(
    add: Callable[[int, int, np.ndarray], None], work: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Sum what `add(start, stop, counts)` adds to int64 `counts`, over rows with this cumulative `work`.

    Each range of rows has counts of its own, so threads never write to the same place.
    """
    total = np.zeros(shape, np.int64)
    lock = threading.Lock()

    def count(start: int, stop: int) -> None:
        counts = np.zeros(shape, np.int64)
        add(start, stop, counts)
        with lock:
            np.add(total, counts, out=total)

    for_ranges(count, work)
    return total


def column_sums(offsets: np.ndarray, columns: np.ndarray, values: np.ndarray, num_columns: int) -> np.ndarray:
    """For each column, the sum of the int64 or float64 `values` of the rows that list it."""

    def add(start: int, stop: int, sums: np.ndarray) -> None:
        add_to_columns(start, stop, sums, offsets, columns, values)

    if values.dtype.kind != "f":
        return sum_over_ranges(add, offsets, (num_columns,))
    # One thread adds floats, since their sum depends on their order.
    sums = np.zeros(num_columns)
    for start, stop in pairwise(split_rows(offsets).tolist()):
        add(start, stop, sums)
    return sums


def row_sums(offsets: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row, the sum of the int64 or float64 `values` of its columns."""
    sums = np.empty(len(offsets) - 1, values.dtype)
    # The copy is writable: read-only values would have the kernel compiled a second time.
    over_rows(sum_rows, offsets, offsets, columns, values.copy(), sums)
    return sums


def transpose(offsets: np.ndarray, columns: np.ndarray, num_columns: int) -> HostRows:
    """The rows that list each column. Every row must be sorted."""
    ones = np.ones(len(offsets) - 1, np.int64)
    starts = offsets_of(column_sums(offsets, columns, ones, num_columns))
    rows = np.empty(len(columns), np.int32)
    over_rows(list_rows, starts, offsets, columns, starts.copy(), rows, cost=4)
    return HostRows(starts, rows)


def hashed(values: np.ndarray) -> np.ndarray:
    """An int64 hash of each value. The sum of the hashes of a set of values tells it from any other set."""
    bits = (values.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return ((bits ^ (bits >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)).view(np.int64)
