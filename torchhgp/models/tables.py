"""Small helpers for the dense tables of unit ids that describe a circuit."""

import hashlib

import numpy as np


def digest(*arrays: np.ndarray) -> bytes:
    """A key that is equal for equal arrays."""
    summary = hashlib.sha256()
    for array in arrays:
        summary.update(f"{array.shape}{array.dtype.str}".encode())
        summary.update((np.packbits(array) if array.dtype == np.bool_ else np.ascontiguousarray(array)).data)
    return summary.digest()


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row first appears, in order, and the number among those of every row."""
    if (table == table[:1]).all():
        return np.arange(min(len(table), 1)), np.zeros(len(table), np.int64)
    keys = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}").ravel()
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    order = firsts.argsort()
    return firsts[order], order.argsort()[numbers]


def collapsed(table: np.ndarray, axes: int | None = None) -> np.ndarray:
    """`table` with length 1 along each of its first `axes` axes that only repeats. It broadcasts back."""
    for axis in range(table.ndim if axes is None else axes):
        if table.shape[axis] > 1 and table.size:
            before = (slice(None),) * axis
            first, last = table[(*before, slice(1))], table[(*before, slice(-1, None))]
            if table.strides[axis] == 0 or (first.item(-1) == last.item(-1) and (first == table).all()):
                table = first
    return table
