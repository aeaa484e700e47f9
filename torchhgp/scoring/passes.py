"""Passes over the rows of bundles that several counts share."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from torchhgp.bundles import Bundles
from torchhgp.runtime.board import shared
from torchhgp.runtime.jit import kernel
from torchhgp.runtime.threads import for_ranges, over_rows
from torchhgp.storage.rows import Rows, offsets_of


def edges_per_bundle(bundles: Bundles) -> np.ndarray:
    """Each bundle's multiplicity: int64 [bundles]."""
    return np.bincount(bundles.edge_bundle, minlength=len(bundles.destination_offsets) - 1)


def sum_by(keys: np.ndarray, values: np.ndarray, num_keys: int) -> np.ndarray:
    """The exact sum of the integer `values` under each key, which `np.bincount` would round."""
    sums = np.zeros(num_keys, np.int64)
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
    """For each column, the sum of the int64 `values` of the rows that list it."""
    return tally(_add_to_columns, offsets, (num_columns,), offsets, columns, values)


def row_sums(offsets: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row, the sum of the int64 `values` of its columns."""
    sums = np.empty(len(offsets) - 1, np.int64)
    # A read-only `values` would be a second signature to compile.
    over_rows(_sum_rows, offsets, offsets, columns, values.copy(), sums)
    return sums


def transpose(offsets: np.ndarray, columns: np.ndarray, num_columns: int) -> Rows:
    """The rows that list each column. Every row must be sorted."""
    ones = np.ones(len(offsets) - 1, np.int64)
    starts = offsets_of(column_sums(offsets, columns, ones, num_columns))
    rows = np.empty(len(columns), np.int32)
    over_rows(_list_rows, starts, offsets, columns, starts.copy(), rows, cost=4)
    return Rows(starts, rows)


@kernel
def _add_to_columns(
    start: int, stop: int, sums: np.ndarray, offsets: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> None:
    for row in range(start, stop):
        value = values[row]
        for column in columns[offsets[row] : offsets[row + 1]]:
            sums[np.uint32(column)] += value


@shared
def _sum_rows(
    start: int, stop: int, offsets: np.ndarray, columns: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    for row in range(start, stop):
        total = 0
        for column in columns[offsets[row] : offsets[row + 1]]:
            total += values[np.uint32(column)]
        sums[row] = total


@shared
def _list_rows(
    start: int, stop: int, offsets: np.ndarray, columns: np.ndarray, cursors: np.ndarray, rows: np.ndarray
) -> None:
    """Write the rows of the columns `start` to `stop - 1`, finding those in each row by bisection."""
    for row in range(len(offsets) - 1):
        low, high = offsets[row], offsets[row + 1]
        while low < high:
            middle = (low + high) // 2
            if columns[middle] < start:
                low = middle + 1
            else:
                high = middle
        for column in columns[low : offsets[row + 1]]:
            if column >= stop:
                break
            rows[cursors[column]] = row
            cursors[column] += 1
