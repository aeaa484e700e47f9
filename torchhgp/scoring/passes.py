"""Passes over the rows of bundles that several counts share."""

import threading
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import memberships
from torchhgp.graph.storage.rows import Rows, offsets_of
from torchhgp.kernels.scoring.passes_host import add_to_columns, list_rows, sum_rows
from torchhgp.runtime.threads import for_ranges, over_rows, split_rows


def per_bundle(bundles: Bundles, values: np.ndarray | None = None) -> np.ndarray:
    """The sum of the float `values` of each bundle's edges, or with none their number: [bundles]."""
    edges, members = memberships(bundles)
    sums = np.bincount(
        members, None if values is None else values[edges], len(bundles.destination_offsets) - 1
    )
    return sums if values is None else sums.astype(np.float64, copy=False)


def sum_by(keys: np.ndarray, values: np.ndarray, num_keys: int) -> np.ndarray:
    """The sum of the `values` under each key. It is exact for integers, which `np.bincount` would round."""
    sums = np.zeros(num_keys, np.result_type(values, np.int64))
    np.add.at(sums, keys, values)
    return sums


def tally(
    add: Callable[..., object], work: np.ndarray, shape: tuple[int, ...], *arguments: Any
) -> np.ndarray:
    """Sum what `add(start, stop, counts, *arguments)` adds to int64 `counts`, over all rows.

    Each range of rows has counts of its own, so threads never write to the same place.
    """
    total = np.zeros(shape, np.int64)
    lock = threading.Lock()

    def count(start: int, stop: int) -> None:
        counts = np.zeros(shape, np.int64)
        add(start, stop, counts, *arguments)
        with lock:
            np.add(total, counts, out=total)

    for_ranges(count, work)
    return total


def column_sums(offsets: np.ndarray, columns: np.ndarray, values: np.ndarray, num_columns: int) -> np.ndarray:
    """For each column, the sum of the int64 or float64 `values` of the rows that list it."""
    if values.dtype.kind == "f":  # on one thread, since the order of a sum of floats changes it
        sums = np.zeros(num_columns)
        for start, stop in pairwise(split_rows(offsets)):
            add_to_columns(start, stop, sums, offsets, columns, values)
        return sums
    return tally(add_to_columns, offsets, (num_columns,), offsets, columns, values)


def row_sums(offsets: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row, the sum of the int64 or float64 `values` of its columns."""
    sums = np.empty(len(offsets) - 1, values.dtype)
    # A read-only `values` would be a second signature to compile.
    over_rows(sum_rows, offsets, offsets, columns, values.copy(), sums)
    return sums


def transpose(offsets: np.ndarray, columns: np.ndarray, num_columns: int) -> Rows:
    """The rows that list each column. Every row must be sorted."""
    ones = np.ones(len(offsets) - 1, np.int64)
    starts = offsets_of(column_sums(offsets, columns, ones, num_columns))
    rows = np.empty(len(columns), np.int32)
    over_rows(list_rows, starts, offsets, columns, starts.copy(), rows, cost=4)
    return Rows(starts, rows)
