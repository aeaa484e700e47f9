"""The placement problem: a graph of parts, and a grid of sites that take one part each.

A *link* joins two parts that exchange packets. A *site* is a core, numbered by its position on the grid of
all chips. A solution is an int64 array `sites` with the site of each part.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.rows import offsets_of

FREE = -1  # in place of the site, core or group of a part that is not pinned
MIN_WEIGHT = 1e-100  # of the heaviest link; a lighter link could round to a weight of zero


class PartGraph(NamedTuple):
    """The graph of parts, in CSR form. Each link is listed at both ends, with its traffic both ways."""

    offsets: np.ndarray  # int64 [parts + 1]
    owners: np.ndarray  # int32 [2 × links]: the part whose row each entry is in
    neighbours: np.ndarray  # int32 [2 × links]: the part at the other end
    weights: np.ndarray  # float64 [2 × links], scaled so that the largest is 1

    @property
    def num_parts(self) -> int:
        return len(self.offsets) - 1

    def between(self, groups: np.ndarray, num_groups: int) -> "PartGraph":
        """The graph with each group of parts contracted into one. Parts of the group -1 are left out."""
        first, second = groups[self.owners], groups[self.neighbours]
        kept = (first >= 0) & (first < second)
        return part_graph_of(first[kept], second[kept], self.weights[kept], num_groups)


def part_graph_of(
    senders: np.ndarray, receivers: np.ndarray, weights: np.ndarray, num_parts: int
) -> PartGraph:
    """The graph of parts for a list of traffic, in which no part sends to itself. O(n log n)."""
    senders, receivers = senders.astype(np.int64), receivers.astype(np.int64)
    keys = np.concatenate([senders * num_parts + receivers, receivers * num_parts + senders])
    pairs, pair_of_key = np.unique(keys, return_inverse=True)
    totals = np.bincount(pair_of_key, np.tile(weights, 2)).astype(np.float64)
    scaled = (totals / totals.max(initial=0)).clip(min=MIN_WEIGHT)
    owners, neighbours = np.divmod(pairs, num_parts)
    offsets = offsets_of(np.bincount(owners, minlength=num_parts))
    return PartGraph(offsets, owners.astype(np.int32), neighbours.astype(np.int32), scaled)


class Grid(NamedTuple):
    """Columns and rows of tiles, each with the same number of sites. A site is a flat index of `capacity`."""

    capacity: np.ndarray  # int64 [columns, rows, slots]: the largest part that a site takes; 0 closes it
    chips: np.ndarray  # int64 [columns, rows]: the chip of each tile
    pitch: tuple[int, int] = (1, 1)  # the hops from one column to the next, and from one row to the next

    @property
    def slots(self) -> int:
        """The number of sites in a tile."""
        return self.capacity.shape[2]

    def positions(self, sites: np.ndarray) -> np.ndarray:
        """int64 [sites, 2]: the x and y of each site's tile, in hops from the origin."""
        columns, rows = np.divmod(sites // self.slots, self.chips.shape[1])
        return np.stack([columns, rows], axis=1) * self.pitch

    def chips_of(self, sites: np.ndarray) -> np.ndarray:
        return self.chips.ravel()[sites // self.slots]

    def restricted_to(self, tiles: np.ndarray) -> "Grid":
        """The grid with every site closed that is not on one of `tiles`, which are flat indices."""
        is_open = np.zeros((*self.chips.shape, 1), np.bool_)
        is_open.ravel()[tiles] = True
        return self._replace(capacity=self.capacity * is_open)


class PlacementProblem(NamedTuple):
    """Parts to place on a grid.

    For parts on cores, all sizes and open capacities are 1. `chips.py` also places whole groups of parts,
    on a grid whose sites are chips.
    """

    graph: PartGraph
    grid: Grid
    pinned: np.ndarray  # int64 [parts]: the site that a part must have, or `FREE`
    sizes: np.ndarray  # int64 [parts], at least 1

    @property
    def pinned_sites(self) -> np.ndarray:
        return self.pinned[self.pinned != FREE]

    def open_capacity(self) -> np.ndarray:
        """The grid's `capacity`, with the sites of pinned parts closed."""
        capacity = self.grid.capacity.copy()
        capacity.ravel()[self.pinned_sites] = 0
        return capacity

    def between_chips(self, sites: np.ndarray) -> float:
        """The weight of the links that join different chips, counted at both ends."""
        graph, chips = self.graph, self.grid.chips_of(sites)
        return float(graph.weights[chips[graph.owners] != chips[graph.neighbours]].sum())

    def hops(self, sites: np.ndarray) -> float:
        """Σ weight × Manhattan length over the links, counted at both ends."""
        graph = self.graph
        x, y = self.grid.positions(sites).T
        lengths = np.abs(x[graph.owners] - x[graph.neighbours])
        lengths += np.abs(y[graph.owners] - y[graph.neighbours])
        return float((graph.weights * lengths).sum())

    def cost(self, sites: np.ndarray) -> tuple[float, int, float]:
        """What placement minimises: the traffic between chips first, then the tiles in use, then the hops."""
        return self.between_chips(sites), len(np.unique(sites // self.grid.slots)), self.hops(sites)
