"""Shapes of blocks: those that a user gives, and the blocks that they make."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Population
from torchhgp.scoring.assignments import without_gaps

Shape = tuple[int, ...]
Shapes = dict[str, Shape]


def checked_shapes(blocks: Any, populations: Mapping[str, Population]) -> Shapes | None:
    """The shapes that the argument `blocks` fixes, or None where it asks for no blocks."""
    if blocks is None or (isinstance(blocks, bool | np.bool_) and not blocks):
        return None
    if not isinstance(blocks, Mapping | bool | np.bool_):
        raise InputError(
            f"blocks is {blocks!r}. Give True, or a dict from population to the shape of a block."
        )
    if not populations:
        raise InputError("blocks tiles populations, and only models and NIR graphs have them. Leave it out.")
    given = blocks if isinstance(blocks, Mapping) else {}
    for name in given:
        if name not in populations:
            known = ", ".join(map(repr, populations))
            raise InputError(f"blocks names {name!r}, which is no population. They are {known}.")
    return {name: _checked_shape(name, shape, populations[name].shape) for name, shape in given.items()}


def _checked_shape(name: str, given: Any, whole: Shape) -> Shape:
    sides = list(given) if np.iterable(given) else [given]
    try:
        shape = tuple(0 if isinstance(side, bool) else operator.index(side) for side in sides)
    except TypeError:
        shape = (0,)
    if len(shape) != len(whole) or min(shape, default=1) < 1:
        raise InputError(
            f"blocks[{name!r}] is {given!r}, and that population has the shape {whole}. "
            f"Give a whole number of at least 1 for each of its {len(whole)} axes."
        )
    return shape


def tile_ids(whole: Shape, shape: Sequence[int], grid: Sequence[int] | None = None) -> np.ndarray:
    """The block of each node of a population of the shape `whole`, in row-major order from 0.

    A `grid` gives the number of blocks along each axis. The last one then takes all nodes that are left.
    """
    ids = np.zeros(1, np.int64)
    for axis, length in enumerate(whole):
        side = max(min(shape[axis], length), 1)
        count = grid[axis] if grid else -(-length // side)
        along_axis = np.minimum(np.arange(length) // side, count - 1)
        ids = (ids[:, None] * count + along_axis).ravel()
    return ids


def block_ids(populations: Mapping[str, Population], shapes: Shapes, num_nodes: int) -> np.ndarray:
    """Each node's block, with no gaps. A node in no population is a block by itself."""
    ids = np.arange(num_nodes)
    for name, (start, stop, whole) in populations.items():
        ids[start:stop] = start + tile_ids(whole, shapes[name])
    return without_gaps(ids)[1]
