"""Unions of rows of node ids."""

import numpy as np

from torchhgp.runtime.work_queue import shared


@shared
def renumber(start: int, stop: int, ids: np.ndarray, numbers: np.ndarray) -> None:
    for at in range(start, stop):
        ids[at] = numbers[ids[at]]


@shared
def list_unions(
    start: int,
    stop: int,
    list_offsets: np.ndarray,
    lists: np.ndarray,
    row_offsets: np.ndarray,
    nodes: np.ndarray,
    count: int,
    lengths: np.ndarray,
    offsets: np.ndarray,
    into: np.ndarray,
) -> None:
    """Count the union of each list's rows in `lengths`, and write it unless `into` is empty. O(Σ |row|)."""
    seen = np.zeros(count, np.int32)
    for union in range(start, stop):
        length = 0
        for entry in range(list_offsets[union], list_offsets[union + 1]):
            for at in range(row_offsets[lists[entry]], row_offsets[lists[entry] + 1]):
                if seen[nodes[at]] != union + 1:
                    seen[nodes[at]] = union + 1
                    if len(into):
                        into[offsets[union] + length] = nodes[at]
                    length += 1
        lengths[union] = length
