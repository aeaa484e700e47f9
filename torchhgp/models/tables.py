"""Small helpers for the dense tables of unit ids that describe a circuit."""

import hashlib

import numpy as np


def digest(*arrays: np.ndarray) -> bytes:
    """A key that is equal for equal arrays."""
    summary = hashlib.sha256()
    for array in arrays:
        summary.update(f"{array.shape}{array.dtype.str}".encode())
        contents = np.packbits(array) if array.dtype == np.bool_ else np.ascontiguousarray(array)
        summary.update(contents.data)
    return summary.digest()


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows by first appearance. Returns where each first is, and every row's number."""
    if (table == table[:1]).all():
        return np.arange(min(len(table), 1)), np.zeros(len(table), np.int64)
    # Each row is viewed as one string of bytes, which sorts faster than `np.unique` along an axis.
    keys = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}").ravel()
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    order = firsts.argsort()
    return firsts[order], order.argsort()[numbers]


def collapsed(table: np.ndarray, axes: int | None = None) -> np.ndarray:
    """`table` cut to length 1 along each axis on which it only repeats, so that it broadcasts back.

    With `axes`, only that many leading axes are tried.
    """
    for axis in range(table.ndim if axes is None else axes):
        if table.shape[axis] > 1 and table.size:
            first = table[(slice(None),) * axis + (slice(1),)]
            is_broadcast = table.strides[axis] == 0
            # One element is compared before all are, which rules out most axes at no cost.
            if is_broadcast or (first.item(-1) == table.item(-1) and (first == table).all()):
                table = first
    return table
