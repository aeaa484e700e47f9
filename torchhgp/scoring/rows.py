"""Passes over the rows of bundles that several counts share."""

import threading
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from torchhgp.bundles import Bundles
from torchhgp.runtime.threads import for_each, split_rows


def edges_per_bundle(bundles: Bundles) -> np.ndarray:
    """Each bundle's multiplicity: int64 [bundles]."""
    return np.bincount(bundles.edge_bundle, minlength=len(bundles.destination_offsets) - 1)


def group_by(keys: np.ndarray, num_keys: int) -> tuple[np.ndarray, np.ndarray]:
    """CSR offsets, and the positions in `keys` of each key in rising order. Both are int64."""
    offsets = np.zeros(num_keys + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=num_keys), out=offsets[1:])
    return offsets, np.argsort(keys, kind="stable")


def sum_by(keys: np.ndarray, values: np.ndarray, num_keys: int) -> np.ndarray:
    """The exact sum of the integer `values` under each key, which `np.bincount` would round."""
    sums = np.zeros(num_keys, np.int64)
    np.add.at(sums, keys, values)
    return sums


def tally(
    kernel: Callable[..., object], work: np.ndarray, shape: tuple[int, ...], *arguments: Any
) -> np.ndarray:
    """Sum what `kernel(start, stop, counts, *arguments)` adds to int64 `counts`, over all rows.

    Each range of rows has counts of its own, so threads never write to the same place.
    """
    total = np.zeros(shape, np.int64)
    lock = threading.Lock()

    def count(start: int, stop: int) -> None:
        counts = np.zeros(shape, np.int64)
        kernel(start, stop, counts, *arguments)
        with lock:
            np.add(total, counts, out=total)

    bounds = split_rows(work, per_thread=1)
    for_each(count, list(pairwise(bounds)))
    return total
