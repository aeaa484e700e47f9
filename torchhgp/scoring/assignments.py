"""Check an assignment as any tool gives it, and close the gaps in its part ids."""

from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.storage.arrays import numbers


def checked_assignment(assignment: Any, num_nodes: int, name: str = "The assignment") -> np.ndarray:
    """A copy as int64 [nodes] of a list, array, tensor or earlier result. Errors call it `name`."""
    wanted = f"Give one part id, a whole number from 0, for each of the {num_nodes:,} nodes."
    ids = numbers(getattr(assignment, "assignment", assignment), name)
    if ids.ndim == 0:
        raise InputError(f"{name} is one number. {wanted}")
    if ids.ndim > 1:
        raise InputError(f"{name} has shape {ids.shape}. {wanted}")
    if len(ids) != num_nodes:
        raise InputError(f"{name} has {len(ids):,} entries. {wanted}")
    with np.errstate(invalid="ignore"):
        whole = ids.astype(np.int64)
    bad = np.flatnonzero((whole != ids) | (whole < 0))
    if len(bad):
        raise InputError(f"{name} puts node {bad[0]} in part {ids[bad[0]]}. {wanted}")
    return whole


def without_gaps(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ids in rising order, and each node's position among them."""
    if ids.max(initial=0) > len(ids):  # a count for each id would take more room than a sort
        return np.unique(ids, return_inverse=True)
    used = np.bincount(ids) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[ids]
