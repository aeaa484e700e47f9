"""The kernels that unite and renumber rows of node ids."""

import numpy as np

from torchhgp.runtime.work_queue import shared


@shared
def renumber(start: int, stop: int, ids: np.ndarray, numbers: np.ndarray) -> None:
    """Replace each id by `numbers[id]`, in place. O(ids)."""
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
    """Unite the rows of `nodes` that each of `lists` names. O(Σ |row|).

    Each union's size goes to `lengths`. Unless `into` is empty, its ids go there, from `offsets[union]` on.
    """
    seen = np.zeros(count, np.int32)  # for each node, 1 + the last union that held it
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
