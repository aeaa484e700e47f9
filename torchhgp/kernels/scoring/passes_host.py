"""The column sums, the row sums and the transpose of a sparse matrix, for the scorer."""

import numpy as np

from torchhgp.runtime.jit import kernel
from torchhgp.runtime.work_queue import shared

Csr = tuple[np.ndarray, np.ndarray]  # compressed sparse rows: int64 offsets, and int32 ids


@kernel
def add_to_columns(
    start: int, stop: int, sums: np.ndarray, offsets: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> None:
    """Add the value of each of these rows to the sum of every column that it lists."""
    for row in range(start, stop):
        value = values[row]
        for column in columns[offsets[row] : offsets[row + 1]]:
            sums[np.uint32(column)] += value


@shared
def sum_rows(
    start: int, stop: int, offsets: np.ndarray, columns: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    """Fill `sums` with each of these rows' sum of `values` over the columns that it lists."""
    for row in range(start, stop):
        total = 0
        for column in columns[offsets[row] : offsets[row + 1]]:
            total += values[np.uint32(column)]
        sums[row] = total


@shared
def list_rows(
    start: int, stop: int, offsets: np.ndarray, columns: np.ndarray, cursors: np.ndarray, rows: np.ndarray
) -> None:
    """List the rows that have each of the columns `start` to `stop - 1`, at that column's cursor.

    Each row is sorted, so bisection finds its first column in the range.
    """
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
