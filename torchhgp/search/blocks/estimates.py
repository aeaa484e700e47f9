"""Estimates of the edges that reach a block of each shape, from one line of nodes along each axis.

A convolution's windows are separable: the edges that reach a box are a product of factors, one for each side.
So a few lines give estimates for thousands of shapes. For other layers the estimates are rough, and
`fitting.py` checks the blocks that are chosen.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles, Population
from torchhgp.graph.storage.rows import HostRows, select
from torchhgp.scoring.passes import per_bundle, transpose

SIDE_STEP = 1.08  # the ratio of successive numbers of blocks along an axis; it keeps the shapes few
SAMPLED_NODES = 256  # about so many give a population's mean rate, at a cost that does not grow with it


class Estimates(NamedTuple):
    """What tiling one population would give. Each array has an entry for each shape."""

    blocks: np.ndarray  # the number of blocks
    inbound: np.ndarray  # the most edges that reach one block
    packets: np.ndarray  # the weight of the edges that reach a block, summed over the blocks


class _LineCounts:
    """Counts the distinct edges that reach each segment, when a line of nodes is cut into equal segments."""

    def __init__(self, inbound: HostRows, multiplicities: np.ndarray) -> None:
        """`inbound` has the bundles of each node of the line."""
        length = len(inbound.offsets) - 1
        order = inbound.ids.argsort(kind="stable")
        bundles = inbound.ids[order]
        places = np.arange(length).repeat(np.diff(inbound.offsets))[order]
        # A pin brings its bundle to a segment unless the bundle's previous pin on the line lies there too.
        # So only the two places matter, and all pins with the same two are counted together.
        previous = np.where(np.diff(bundles, prepend=-1) == 0, np.roll(places, 1), -1)
        pairs, pair_of_pin = np.unique(places * (length + 1) + previous + 1, return_inverse=True)
        self._edges = np.bincount(pair_of_pin, multiplicities[bundles], len(pairs))
        self._places = pairs // (length + 1)
        self._previous = pairs % (length + 1) - 1
        self._by_side = np.full((length + 1, 2), np.nan)  # filled on demand

    def most_and_total(self, sides: np.ndarray) -> np.ndarray:
        """[sides, 2]: the most edges that reach one segment of that length, and the sum over the segments."""
        unknown = np.unique(sides[np.isnan(self._by_side[sides, 0])])
        for side in unknown.tolist():
            segments = self._places // side
            is_first = self._previous // side != segments
            counts = np.bincount(segments, self._edges * is_first, 1)
            self._by_side[side] = counts.max(), counts.sum()
        return self._by_side[sides]


class _SeparableModel:
    """The edges into a population, as those of one central node times a factor for each axis."""

    def __init__(
        self, nodes: np.ndarray, inbound: HostRows, multiplicities: np.ndarray, weights: np.ndarray
    ) -> None:
        """`nodes` has the population's shape. The model leaves out bundles whose multiplicity is 0."""

        def edges_into(place: tuple[Any, ...]) -> int:
            return int(multiplicities[select(inbound, np.array([nodes[place]])).ids].sum())

        # Rates differ from place to place, so they are averaged over a sample of the whole population.
        # Its stride is odd, since an even one would often meet the same few columns.
        sampled = nodes.ravel()[:: (1 + nodes.size // SAMPLED_NODES) | 1]
        sample = select(inbound, sampled)
        sampled_edges = multiplicities[sample.ids]
        self._rate = float(weights[sample.ids].sum()) / max(int(sampled_edges.sum()), 1)

        centre: tuple[Any, ...] = tuple(length // 2 for length in nodes.shape)
        if not edges_into(centre) and sampled_edges.any():  # a sampled node with edges stands in for it
            node = sampled[sample.offsets.searchsorted(sampled_edges.argmax(), "right") - 1]
            centre = np.unravel_index(node - nodes.flat[0], nodes.shape)
        self._centre_edges = edges_into(centre)
        self._lines = []
        if self._centre_edges:
            for axis in range(nodes.ndim):
                line = nodes[(*centre[:axis], slice(None), *centre[axis + 1 :])]
                self._lines.append(_LineCounts(select(inbound, line), multiplicities))

    def inbound_and_packets(self, shapes: np.ndarray) -> np.ndarray:
        """[shapes, 2], as in `Estimates`."""
        counts = np.full((len(shapes), 2), float(self._centre_edges))
        for line, sides in zip(self._lines, shapes.T):
            counts *= line.most_and_total(sides) / self._centre_edges
        return counts * (1, self._rate)


class TiledLayer:
    """A population that has nodes, with the shapes that could tile it and their estimates."""

    def __init__(self, population: Population, models: list[_SeparableModel], groups: np.ndarray) -> None:
        self.shape = population.shape
        self.groups = groups[population.start : population.stop].reshape(self.shape)
        self._models = models

    def block_shapes(self) -> np.ndarray:
        """[shapes, axes]: the shapes worth trying, none of which mixes groups.

        Their order settles ties: those with more channels come first, and then the squarer ones.
        """
        sides = [_sides(np.moveaxis(self.groups, axis, 0)) for axis in range(len(self.shape))]
        grids = [grid.ravel() for grid in np.meshgrid(*sides, indexing="ij")]
        shapes = np.array(grids, np.int64).reshape(len(sides), math.prod(map(len, sides))).T
        return shapes[np.lexsort((shapes[:, 1:].sum(1), -shapes[:, :1].sum(1)))]

    def estimates(self, shapes: np.ndarray) -> Estimates:
        inbound, packets = np.sum([model.inbound_and_packets(shapes) for model in self._models], 0).T
        blocks = (-(-np.array(self.shape, np.int64) // shapes)).prod(1)
        return Estimates(blocks, inbound, packets)


def layers_of(graph: Bundles, populations: Iterable[Population], groups: np.ndarray) -> list[TiledLayer]:
    """A layer for each population, which must have nodes."""
    inbound = transpose(graph.destination_offsets, graph.destinations, len(groups))
    multiplicities = per_bundle(graph)
    weights = per_bundle(graph, graph.weights)
    # The edges of a skip grow with a block's volume, and those of a window with its area. One product cannot
    # describe both, so bundles with a single destination get a model of their own.
    is_skip = np.diff(graph.destination_offsets) == 1
    kinds = [~is_skip, is_skip] if is_skip.any() else [~is_skip]
    amounts = [(multiplicities * kind, weights * kind) for kind in kinds]
    layers = []
    for population in populations:
        nodes = np.arange(population.start, population.stop).reshape(population.shape)
        models = [_SeparableModel(nodes, inbound, *each) for each in amounts]
        layers.append(TiledLayer(population, models, groups))
    return layers


def _sides(groups: np.ndarray) -> np.ndarray:
    """The sides worth trying along the first axis of an array of groups.

    Where the group changes along that axis, they are the sides that cut at every change. Otherwise they are
    those that divide the axis nearly evenly, and the powers of two.
    """
    length = len(groups)
    differs = (groups[1:] != groups[:-1]).reshape(length - 1, groups[0].size).any(1)
    if differs.any():
        period = int(np.gcd.reduce(np.flatnonzero(differs) + 1))
        return np.flatnonzero(period % np.arange(1, period + 1) == 0) + 1
    powers = SIDE_STEP ** np.arange(math.log(length, SIDE_STEP) + 2)
    block_counts = np.unique(np.ceil(powers).astype(np.int64))
    return np.union1d(-(-length // block_counts), 1 << np.arange(length.bit_length()))
