"""A hypergraph as plain arrays: what formats and models produce, and what a `Hypergraph` wraps."""

from typing import Any, NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.runtime.memory import require_memory

MOST_NODES = MOST_EDGES = 2**29  # ids are 32-bit, with room to spare; the largest chips hold far fewer
MOST_PINS = 2**40  # as listed edge by edge
MOST_TOTAL_SIZE = 2**53  # sums of sizes stay exact, even as floats
MOST_TOTAL_WEIGHT = 1e290  # times any number of parts, still a finite float
BYTES_PER_ROW = 64  # the least that reading and then scoring a graph take for each node and edge


class Bundles(NamedTuple):
    """Edges that share a destination set and have at most one source store that set once, as a bundle.

    Every row of ids is sorted and free of repeats. An edge with several sources has a bundle to
    itself; no two other bundles have the same destinations. Bundles are numbered in the order of their
    first edges. So one list of edges has one form, however it was read.

    A skip connection would give each edge a set of its own. So a model's edge with at most one source may
    have *extra* bundles beside its first. Its destinations are their union, and no two of them overlap.
    """

    node_sizes: np.ndarray  # int64 [nodes]
    weights: np.ndarray  # float64 [edges]
    source_offsets: np.ndarray  # int64 [edges + 1]
    sources: np.ndarray  # int32 [source pins]
    edge_bundle: np.ndarray  # int32 [edges]
    destination_offsets: np.ndarray  # int64 [bundles + 1]
    destinations: np.ndarray  # int32 [bundled destination pins]
    extra_edges: np.ndarray = np.zeros(0, np.int32)  # int32 [extras], in rising order
    extra_bundles: np.ndarray = np.zeros(0, np.int32)  # int32 [extras]; none is empty


class Population(NamedTuple):
    """A layer of a model: the nodes `start` to `stop - 1`, row-major in `shape`."""

    start: int
    stop: int
    shape: tuple[int, ...]

    @property
    def nodes(self) -> range:
        return range(self.start, self.stop)


class Details(NamedTuple):
    """What is known of a network beyond its edges."""

    # The largest fan-in that each population which folded pooling has widened would have without it.
    unfolded_fan_in: dict[str, int] | None = None
    num_relays: int = 0  # the last nodes, which `split_fan_in` added
    spikes: Any = None  # a `storage.spikes.Spikes`


class Contents(NamedTuple):
    """All that a graph file can hold."""

    bundles: Bundles
    populations: dict[str, Population] | None = None
    node_names: tuple[str, ...] | None = None
    details: Details = Details()


def require_room(what: str, nodes: int, edges: int = 0, pins: int = 0) -> None:
    """Refuse a graph past the stated limits, or whose nodes and edges alone overflow the memory."""
    for count, most, noun in (
        (nodes, MOST_NODES, "nodes"),
        (edges, MOST_EDGES, "edges"),
        (pins, MOST_PINS, "pins"),
    ):
        if count > most:
            raise InputError(
                f"{what} has {count:,} {noun}, and the limit is {most:,}. Check that the count is right."
            )
    require_memory(BYTES_PER_ROW * (nodes + edges), f"{what}, with {nodes:,} nodes and {edges:,} edges,")
