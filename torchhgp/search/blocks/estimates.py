"""What each shape of block would cost a population, from one line of its nodes along each axis.

A convolution's windows are separable: the edges that reach a box are a product of factors, one for each side.
So a few lines give estimates for thousands of shapes. For other layers they are rough, and are checked later.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles, Population
from torchhgp.graph.storage.rows import Rows, select
from torchhgp.scoring.passes import per_bundle, transpose

STEP = 1.08  # sides that differ by less than this factor are not both tried
SAMPLE = 256  # nodes


class Estimates(NamedTuple):
    """Each array has an entry for each shape."""

    shapes: np.ndarray  # [shapes, axes]
    nodes: np.ndarray  # in a whole block
    blocks: np.ndarray
    inbound: np.ndarray  # the most edges that reach one block
    received: np.ndarray  # the weight that reaches each block, added up


class _Line:
    """The distinct edges that reach each stretch of a line of nodes."""

    def __init__(self, inbound: Rows, edges: np.ndarray) -> None:
        length = len(inbound.offsets) - 1
        order = inbound.ids.argsort(kind="stable")
        bundles, places = inbound.ids[order], np.arange(length).repeat(np.diff(inbound.offsets))[order]
        # A bundle is new to a stretch where its previous place lies in another, or where it has none.
        previous = np.where(np.diff(bundles, prepend=-1) == 0, np.roll(places, 1), -1)
        pairs, numbers = np.unique(places * (length + 1) + previous + 1, return_inverse=True)
        self._edges = np.bincount(numbers, edges[bundles], len(pairs))
        self._places, self._previous = pairs // (length + 1), pairs % (length + 1) - 1
        self._known = np.full((length + 1, 2), np.nan)

    def most_and_total(self, sides: np.ndarray) -> np.ndarray:
        for side in np.unique(sides[np.isnan(self._known[sides, 0])]).tolist():
            stretches = self._places // side
            counts = np.bincount(stretches, self._edges * (self._previous // side != stretches), 1)
            self._known[side] = counts.max(), counts.sum()
        return self._known[sides]


class _Product:
    """The estimates for some of the bundles: those with `edges`."""

    def __init__(self, ids: np.ndarray, inbound: Rows, edges: np.ndarray, weights: np.ndarray) -> None:
        # Rates differ from place to place, so they are averaged over a sample of the whole layer.
        chosen = ids.ravel()[:: 1 + ids.size // SAMPLE | 1]
        sample = select(inbound, chosen)
        self._rate = float(weights[sample.ids].sum()) / max(int(edges[sample.ids].sum()), 1)
        centre: tuple[Any, ...] = tuple(length // 2 for length in ids.shape)
        if not edges[select(inbound, np.array([ids[centre]])).ids].any() and edges[sample.ids].any():
            node = chosen[sample.offsets.searchsorted(edges[sample.ids].argmax(), "right") - 1]
            centre = np.unravel_index(node - ids.flat[0], ids.shape)
        self._edges = int(edges[select(inbound, np.array([ids[centre]])).ids].sum())
        lines = (ids[(*centre[:axis], slice(None), *centre[axis + 1 :])] for axis in range(ids.ndim))
        self._lines = [_Line(select(inbound, line), edges) for line in lines] if self._edges else []

    def inbound_and_received(self, shapes: np.ndarray) -> np.ndarray:
        counts = np.full((len(shapes), 2), float(self._edges))
        for line, sides in zip(self._lines, shapes.T):
            counts *= line.most_and_total(sides) / self._edges
        return counts * (1, self._rate)


class Layer:
    """A population with nodes."""

    def __init__(self, population: Population, products: list[_Product], groups: np.ndarray) -> None:
        self.whole, self._products = population.shape, products
        self.groups = groups[population.start : population.stop].reshape(self.whole)

    def all_shapes(self) -> np.ndarray:
        """[shapes, axes]: those worth trying that keep groups apart."""
        sides = [_sides(np.moveaxis(self.groups, axis, 0)) for axis in range(len(self.whole))]
        grids = [grid.ravel() for grid in np.meshgrid(*sides, indexing="ij")]
        return np.array(grids, np.int64).reshape(len(sides), math.prod(map(len, sides))).T

    def estimates(self, shapes: np.ndarray) -> Estimates:
        inbound, received = np.sum([each.inbound_and_received(shapes) for each in self._products], 0).T
        blocks = (-(-np.array(self.whole, np.int64) // shapes)).prod(1)
        return Estimates(shapes, shapes.prod(1), blocks, inbound, received)


def layers_of(graph: Bundles, populations: Iterable[Population], groups: np.ndarray) -> list[Layer]:
    """Skips grow otherwise than windows, so bundles with one destination are a product of their own."""
    inbound = transpose(graph.destination_offsets, graph.destinations, len(groups))
    edges, weights = per_bundle(graph), per_bundle(graph, graph.weights)
    single = np.diff(graph.destination_offsets) == 1
    kinds = [(edges * kind, weights * kind) for kind in (~single, single)[: 1 + int(single.any())]]
    found = []
    for each in populations:
        ids = np.arange(each.start, each.stop).reshape(each.shape)
        found.append(Layer(each, [_Product(ids, inbound, *kind) for kind in kinds], groups))
    return found


def _sides(groups: np.ndarray) -> np.ndarray:
    """Sides along the first axis: those that divide it evenly, or nearly so, and powers of two."""
    length = len(groups)
    changes = np.flatnonzero((groups[1:] != groups[:-1]).reshape(length - 1, groups[0].size).any(1)) + 1
    if len(changes):
        period = int(np.gcd.reduce(changes))
        return np.flatnonzero(period % np.arange(1, period + 1) == 0) + 1
    counts = np.unique(np.ceil(STEP ** np.arange(math.log(length, STEP) + 2)).astype(np.int64))
    return np.union1d(-(-length // counts), 1 << np.arange(length.bit_length()))
