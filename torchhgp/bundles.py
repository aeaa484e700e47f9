"""A hypergraph as plain arrays: what formats and models produce, and what a `Hypergraph` wraps."""

from typing import NamedTuple

import numpy as np


class Bundles(NamedTuple):
    """Edges that share a destination set and have at most one source store that set once, as a bundle.

    Every row of ids is sorted and free of repeats. An edge with several sources has a bundle to
    itself; no two other bundles have the same destinations. Bundles are numbered in the order of their
    first edges. So one graph has one form, however it was read.
    """

    node_sizes: np.ndarray  # int64 [nodes]
    weights: np.ndarray  # float64 [edges]
    source_offsets: np.ndarray  # int64 [edges + 1]
    sources: np.ndarray  # int32 [source pins]
    edge_bundle: np.ndarray  # int32 [edges]
    destination_offsets: np.ndarray  # int64 [bundles + 1]
    destinations: np.ndarray  # int32 [bundled destination pins]


class Population(NamedTuple):
    """A layer of a model: the nodes `start` to `stop - 1`, row-major in `shape`."""

    start: int
    stop: int
    shape: tuple[int, ...]

    @property
    def nodes(self) -> range:
        return range(self.start, self.stop)
