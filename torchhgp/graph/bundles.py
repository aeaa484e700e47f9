"""A hypergraph as plain arrays: what formats and models produce, and what a `Hypergraph` wraps."""

from typing import Any, NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.convolutions import Convolution
from torchhgp.runtime.memory import require_memory

MAX_NODES = 2**29  # Ids are 32-bit, with room to spare. The largest chips hold far fewer neurons.
MAX_EDGES = MAX_NODES
MAX_PINS = 2**40  # Pins count edge by edge here, as if there were no bundles.
MAX_TOTAL_SIZE = 2**53  # Sums of node sizes stay exact, even as floats.
MAX_TOTAL_WEIGHT = 1e290  # This times any number of parts is still a finite float.
BYTES_PER_NODE_OR_EDGE = 64  # Reading and then scoring a graph take at least this much.


class Delays(NamedTuple):
    """Synapses from a range of edges to a range of nodes that each store a weight for each of their delays.

    Two ranges of edges are equal or have no edge in common.
    """

    first_edge: int
    edges_stop: int
    first_receiver: int
    receivers_stop: int
    num_delays: int  # the different delays between two connected nodes
    longest: int  # in steps


class Bundles(NamedTuple):
    """A hypergraph in CSR form. Edges with the same destinations store that set once, as a *bundle*.

    In the canonical form every row of ids is sorted and free of repeats. An edge with several sources has
    a bundle to itself, and no two other bundles have the same destinations. Bundles are numbered in the
    order of their first edges. So one list of edges has one form, however it was read.

    A skip connection would give each edge a set of its own. So a model's edge with at most one source may
    have *extra* bundles beside its first. Its destinations are their union, and no two of them overlap.
    """

    node_sizes: np.ndarray  # int64 [nodes]
    weights: np.ndarray  # float64 [edges]
    source_offsets: np.ndarray  # int64 [edges + 1]
    sources: np.ndarray  # int32 [source pins]
    edge_bundle: np.ndarray  # int32 [edges]: the first bundle of each edge
    destination_offsets: np.ndarray  # int64 [bundles + 1]
    destinations: np.ndarray  # int32 [bundled destination pins]
    extra_edges: np.ndarray = np.zeros(0, np.int32)  # int32 [extras], rising: the edge of each extra bundle
    extra_bundles: np.ndarray = np.zeros(0, np.int32)  # int32 [extras]: those bundles, of which none is empty
    delays: tuple[Delays, ...] = ()  # all other synapses store one weight
    convolutions: tuple[Convolution, ...] = ()  # those of a model, whose kernels a chip may share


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

    # Folded pooling widens the fan-in of some populations. This is the largest that each has without it.
    unfolded_fan_in: dict[str, int] | None = None
    num_relays: int = 0  # how many of the last nodes `split_fan_in` added
    spikes: Any = None  # a `storage.spikes.Spikes`, or None if no activity was recorded
    values: Any = None  # a `models.values.kept.KeptValues`, if the graph was read from a model or from NIR
    external_senders: np.ndarray | None = None  # of such a graph: the input node of each edge with no source


class Contents(NamedTuple):
    """All that a graph file can hold."""

    bundles: Bundles
    populations: dict[str, Population] | None = None
    node_names: tuple[str, ...] | None = None
    details: Details = Details()


def require_room(what: str, nodes: int, edges: int = 0, pins: int = 0) -> None:
    """Refuse a graph past the stated limits, or whose nodes and edges alone overflow the memory.

    `what` is the subject of the message, such as "The graph".
    """
    limits = {"nodes": (nodes, MAX_NODES), "edges": (edges, MAX_EDGES), "pins": (pins, MAX_PINS)}
    for noun, (count, limit) in limits.items():
        if count > limit:
            raise InputError(
                f"{what} has {count:,} {noun}, and the limit is {limit:,}. Check that the count is right."
            )
    size = BYTES_PER_NODE_OR_EDGE * (nodes + edges)
    require_memory(size, f"{what}, with {nodes:,} nodes and {edges:,} edges,")
