"""What each shape of block would cost a population, from one line of its nodes along each axis.

A convolution's windows are separable: the edges that reach a box are a product of factors, one for each side.
So a few lines give estimates for thousands of shapes. For other layers they are rough, and are checked later.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from torchhgp.bundles import Bundles, Population
from torchhgp.scoring.passes import per_bundle, transpose
from torchhgp.storage.rows import Rows, select

STEP = 1.08  # sides that differ by less than this factor are not both tried


class Estimates(NamedTuple):
    """Each array has an entry for each shape."""

    shapes: np.ndarray  # [shapes, axes]
    nodes: np.ndarray  # in a whole block
    blocks: np.ndarray
    inbound: np.ndarray  # the most edges that reach one block
    received: np.ndarray  # the weight that reaches each block, added up
    rate: float  # the mean weight of an inbound edge


class Estimator:
    def __init__(self, graph: Bundles, groups: np.ndarray) -> None:
        self._inbound = transpose(graph.destination_offsets, graph.destinations, len(groups))
        self._edges, self._weights, self._groups = per_bundle(graph), per_bundle(graph, graph.weights), groups

    def of(self, population: Population) -> Estimates:
        """Of all shapes that keep groups apart."""
        start, stop, whole = population
        ids, groups = np.arange(start, stop).reshape(whole), self._groups[start:stop].reshape(whole)
        degrees = np.diff(self._inbound.offsets[start : stop + 1]).reshape(whole)
        centre = tuple(length // 2 for length in whole)
        if not degrees[centre]:
            centre = np.unravel_index(degrees.argmax(), whole)
        bundles = select(self._inbound, np.array([ids[centre]])).ids
        edges, weight = int(self._edges[bundles].sum()), float(self._weights[bundles].sum())
        sides, most, total = [], [], []
        for axis in range(len(whole)):
            sides.append(_sides(np.moveaxis(groups, axis, 0)))
            line = select(self._inbound, ids[(*centre[:axis], slice(None), *centre[axis + 1 :])])
            counts = self._edges_by_block(line, sides[-1])
            most.append([each.max() / max(edges, 1) for each in counts])
            total.append([each.sum() / max(edges, 1) for each in counts])
        grids = np.meshgrid(*sides, indexing="ij")
        shapes = (
            np.array([grid.ravel() for grid in grids], np.int64)
            .reshape(len(whole), math.prod(map(len, sides)))
            .T
        )
        blocks = (-(-np.array(whole, np.int64) // shapes)).prod(1)
        return Estimates(
            shapes,
            shapes.prod(1),
            blocks,
            edges * _outer(most),
            weight * _outer(total),
            weight / max(edges, 1),
        )

    def _edges_by_block(self, line: Rows, sides: np.ndarray) -> list[np.ndarray]:
        """For each side, the distinct edges that reach each stretch of so many nodes of the line."""
        length = len(line.offsets) - 1
        order = line.ids.argsort(kind="stable")
        bundles, places = line.ids[order], np.arange(length).repeat(np.diff(line.offsets))[order]
        # A bundle is new to a stretch where its previous place lies in another. `length` stands for none.
        previous = np.where(np.diff(bundles, prepend=-1) == 0, np.roll(places, 1), length)
        pairs, numbers = np.unique(places * (length + 1) + previous, return_inverse=True)
        edges, (places, previous) = (
            np.bincount(numbers, self._edges[bundles], len(pairs)),
            np.divmod(pairs, length + 1),
        )
        return [
            np.bincount(
                places // side, edges * ((previous == length) | (previous // side != places // side)), 1
            )
            for side in sides.tolist()
        ]


def _sides(groups: np.ndarray) -> np.ndarray:
    """Sides along the first axis: those that divide it evenly, or nearly so, and powers of two."""
    length = len(groups)
    changes = np.flatnonzero((groups[1:] != groups[:-1]).reshape(length - 1, groups[0].size).any(1)) + 1
    if len(changes):
        period = int(np.gcd.reduce(changes))
        return np.flatnonzero(period % np.arange(1, period + 1) == 0) + 1
    counts = np.unique(np.ceil(STEP ** np.arange(math.log(length, STEP) + 2)).astype(np.int64))
    return np.union1d(-(-length // counts), 1 << np.arange(length.bit_length()))


def _outer(factors: list[list[float]]) -> np.ndarray:
    return np.ravel(reduce(np.multiply.outer, factors, np.ones(())))
