"""What is placed, and on what."""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.rows import offsets_of

FREE = -1
LIGHTEST = 1e-100  # of the heaviest link; a lighter one could round to nothing


class Links(NamedTuple):
    """The graph of parts: the traffic of both directions added up, and listed at both ends."""

    offsets: np.ndarray  # int64 [parts + 1]
    owners: np.ndarray  # int32 [2 × pairs], rising
    neighbours: np.ndarray  # int32 [2 × pairs]
    weights: np.ndarray  # float64 [2 × pairs], at most 1

    @property
    def num_parts(self) -> int:
        return len(self.offsets) - 1

    def cut(self, groups: np.ndarray) -> float:
        return float(self.weights[groups[self.owners] != groups[self.neighbours]].sum())

    def between(self, groups: np.ndarray, count: int) -> "Links":
        """The graph of `count` groups of parts. Parts of the group `FREE` are left out."""
        first, second = groups[self.owners], groups[self.neighbours]
        kept = (first != FREE) & (first < second)
        return links_of(first[kept], second[kept], self.weights[kept], count)


def links_of(senders: np.ndarray, receivers: np.ndarray, weights: np.ndarray, count: int) -> Links:
    """From traffic between different parts. O(entries log entries)."""
    senders, receivers = senders.astype(np.int64), receivers.astype(np.int64)
    keys = np.concatenate([senders * count + receivers, receivers * count + senders])
    pairs, pair_of = np.unique(keys, return_inverse=True)
    sums = np.bincount(pair_of, np.tile(weights, 2)).astype(np.float64)
    owners, neighbours = (each.astype(np.int32) for each in np.divmod(pairs, max(count, 1)))
    offsets = offsets_of(np.bincount(owners, minlength=count))
    return Links(offsets, owners, neighbours, (sums / sums.max(initial=0)).clip(min=LIGHTEST))


class Grid(NamedTuple):
    """The tiles of all chips. A site is a position in the flattened `room`."""

    room: np.ndarray  # int64 [columns, rows, slots]: a site takes one part that needs no more than this
    chips: np.ndarray  # int64 [columns, rows]
    pitch: tuple[int, int] = (1, 1)  # the hops from a column to the next, and from a row to the next

    def tiles(self, sites: np.ndarray) -> np.ndarray:
        """int64 [sites, 2], in hops from the origin."""
        return np.stack(np.divmod(sites // self.room.shape[2], self.room.shape[1]), axis=1) * self.pitch

    def chips_of(self, sites: np.ndarray) -> np.ndarray:
        return self.chips.ravel()[sites // self.room.shape[2]]


class Problem(NamedTuple):
    links: Links
    grid: Grid
    pinned: np.ndarray  # int64 [parts]: a site, or `FREE`
    needs: np.ndarray  # int64 [parts], at least 1

    def hops(self, sites: np.ndarray) -> float:
        steps = (axis[self.links.owners] - axis[self.links.neighbours] for axis in self.grid.tiles(sites).T)
        return float((self.links.weights * sum(map(np.abs, steps))).sum())

    def cost(self, sites: np.ndarray) -> tuple[float, float]:
        """The traffic between chips, which counts first, and the hops."""
        return self.links.cut(self.grid.chips_of(sites)), self.hops(sites)

    def open_room(self) -> np.ndarray:
        """The grid's `room`, less the sites of pinned parts."""
        room = self.grid.room.copy()
        room.ravel()[self.pinned[self.pinned != FREE]] = 0
        return room
