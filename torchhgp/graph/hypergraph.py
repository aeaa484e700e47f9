"""The graph that users build, load and partition."""

import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Bundles, Contents, Details, Population
from torchhgp.graph.formats import dispatch
from torchhgp.graph.storage import arrays, bundling, incidence, relays
from torchhgp.graph.storage.rows import HostRows
from torchhgp.graph.storage.spikes import Spikes, edge_weights, record
from torchhgp.runtime.memory import refusing_overflow, require_memory
from torchhgp.runtime.threads import torch_within_room

INCIDENCE_BYTES = 16  # A pin of a sparse tensor takes its id as int32 and as int64, and a float32 value.


class Hypergraph:
    """An immutable directed hypergraph: nodes with sizes, and weighted edges from sources to destinations.

    Build one with a `from_...` method, `torchhgp.load`, `torchhgp.from_module` or `torchhgp.from_nir`.
    Tensor attributes are copies on `device`. The graph's storage is `bundles` and `details`, which stay on
    the host, and are for the package's own algorithms to read.
    """

    def __init__(
        self,
        bundles: Bundles,
        populations: dict[str, Population] | None = None,
        device: torch.device | str = "cpu",
        node_names: Sequence[str] | None = None,
        details: Details | None = None,
    ) -> None:
        if not isinstance(bundles, Bundles):
            raise InputError(
                "Build a Hypergraph with from_edges, from_synapses, from_adjacency, from_csr or "
                "torchhgp.load."
            )
        # The oldest pickle protocols rebuild a named tuple without the fields that were added since.
        bundles = Bundles(*bundles)
        if bundles.convolutions and not populations:
            bundles = bundles._replace(convolutions=())  # A convolution joins two populations.
        self.bundles = bundles
        self.details = Details(*(details or ()))
        self._weights = _on_device(bundles.weights, device)
        self._node_sizes = _on_device(bundles.node_sizes, device)
        self._populations = dict(populations or {})
        self._node_names = None if node_names is None else tuple(node_names)

    @classmethod
    @refusing_overflow("The graph")
    def from_edges(
        cls,
        edges: Iterable[Any],
        *,
        weights: Any = None,
        num_nodes: int | None = None,
        node_sizes: Any = None,
    ) -> "Hypergraph":
        """From `edges` as `(sources, destinations)` pairs. Each side is an int or a sequence, even empty.

        `weights` is [edges] and `node_sizes` is [nodes]; either may be one number for all. `num_nodes` is
        needed where the last nodes have no pin.
        """
        device = arrays.device_of(edges, weights, node_sizes)
        sources, destinations = incidence.edge_rows(edges)
        node_sizes = None if node_sizes is None else arrays.numbers(node_sizes, "node_sizes")
        pins = {"The sources": sources.ids, "The destinations": destinations.ids}
        count = arrays.count_nodes(pins, num_nodes, node_sizes=node_sizes)
        return cls(_bundle_edges(sources, destinations, count, weights, node_sizes), device=device)

    @classmethod
    @refusing_overflow("The graph")
    def from_synapses(
        cls, pre: Any, post: Any, *, rates: Any = None, num_nodes: int | None = None
    ) -> "Hypergraph":
        """From synapses `pre[i]` → `post[i]`: one edge for each neuron that has targets, in neuron order.

        `rates` is [nodes], or one number for all. `num_nodes` is as in `from_edges`.
        """
        device = arrays.device_of(pre, post, rates)
        pre, post = arrays.node_ids(pre, "pre"), arrays.node_ids(post, "post")
        if len(pre) != len(post):
            raise InputError(
                f"pre has {len(pre):,} ids and post has {len(post):,}. Give both for each synapse."
            )
        rates = None if rates is None else arrays.numbers(rates, "rates")
        if num_nodes is None and np.shape(rates) == pre.shape and len(pre):
            _refuse_rates_by_synapse(pre, post)
        count = arrays.count_nodes({"The ids in pre": pre, "The ids in post": post}, num_nodes, rates=rates)
        rates = arrays.weights(rates, "rates", count, "neuron")
        return cls(bundling.from_synapses(pre, post, rates), device=device)

    @classmethod
    @refusing_overflow("The graph")
    def from_adjacency(cls, matrix: Any, *, rates: Any = None) -> "Hypergraph":
        """From a square matrix, dense or sparse, with a synapse wherever `matrix[pre, post] != 0`.

        `rates` is as in `from_synapses`.
        """
        targets, count = incidence.matrix_rows(matrix, "matrix")
        if targets.num_rows != count:
            raise InputError(
                f"matrix is {targets.num_rows:,} × {count:,}, but an adjacency matrix is square, "
                "with a row and a column for each neuron. For edges × nodes, use from_csr."
            )
        device = arrays.device_of(matrix, rates)
        rates = arrays.weights(rates, "rates", count, "neuron")
        return cls(bundling.from_targets(targets, rates), device=device)

    @classmethod
    @refusing_overflow("The graph")
    def from_csr(
        cls, sources: Any, destinations: Any, *, weights: Any = None, node_sizes: Any = None
    ) -> "Hypergraph":
        """From `sources` and `destinations`: sparse CSR, [edges, nodes], and not zero at each pin.

        `weights` and `node_sizes` are as in `from_edges`.
        """
        device = arrays.device_of(sources, destinations)
        source_rows, width = incidence.matrix_rows(sources, "sources")
        destination_rows, count = incidence.matrix_rows(destinations, "destinations")
        shapes = (source_rows.num_rows, width), (destination_rows.num_rows, count)
        if shapes[0] != shapes[1]:
            raise InputError(
                f"sources has the shape {shapes[0]} and destinations {shapes[1]}. Both must be edges × nodes."
            )
        return cls(_bundle_edges(source_rows, destination_rows, count, weights, node_sizes), device=device)

    @property
    def num_nodes(self) -> int:
        """The number of nodes, with inputs and relays."""
        return len(self.bundles.node_sizes)

    @property
    def num_edges(self) -> int:
        """The number of edges."""
        return len(self.bundles.weights)

    @property
    def num_synapses(self) -> int:
        """The number of destination pins of all edges."""
        return int(bundling.destination_counts(self.bundles).sum())

    @property
    def num_pins(self) -> int:
        """The number of source pins and destination pins of all edges."""
        return len(self.bundles.sources) + self.num_synapses

    @property
    @torch_within_room()
    def weights(self) -> torch.Tensor:
        """The weight of each edge, as float64."""
        return self._weights.clone()

    @property
    @torch_within_room()
    def node_sizes(self) -> torch.Tensor:
        """The size of each node, as int64."""
        return self._node_sizes.clone()

    @property
    def sources(self) -> torch.Tensor:
        """Sparse CSR, edges × nodes, with a one at each source pin. Built on each request."""
        return self._incidence(bundling.source_rows(self.bundles))

    @property
    def destinations(self) -> torch.Tensor:
        """Sparse CSR, edges × nodes, with a one at each destination pin. Built on each request."""
        pins = self.num_synapses
        require_memory(INCIDENCE_BYTES * pins, f"Listing {pins:,} destination pins")
        return self._incidence(bundling.destination_rows(self.bundles))

    @property
    def populations(self) -> dict[str, Population]:
        """Each layer's node range and shape. Empty unless the graph came from a model."""
        return dict(self._populations)

    @property
    def node_names(self) -> tuple[str, ...] | None:
        """Each node's name, where the graph came from a file that names them."""
        return self._node_names

    @property
    def num_relays(self) -> int:
        """How many of the last nodes `split_fan_in` added."""
        return self.details.num_relays

    @property
    def spikes(self) -> Spikes | None:
        """The sample of recorded steps, for the package's own algorithms to read."""
        return self.details.spikes

    @property
    def device(self) -> torch.device:
        """Where the tensors of the graph and of its results are."""
        return self._weights.device

    def split_fan_in(self, limit: int, *, relay_fan_in: int | None = None) -> "Hypergraph":
        """A graph in which no node has more than `limit` inbound edges. Old nodes keep their ids.

        Relays follow them, in populations named `<layer>/partial`. Each sums at most `relay_fan_in` inputs,
        by default `limit`, for one node. Its rate is the chance that any of them spikes in a step.
        """
        limit = relays.checked_fan_in("limit", limit)
        if relay_fan_in is None:
            relay_fan_in = limit
        relay_fan_in = relays.checked_fan_in("relay_fan_in", relay_fan_in, limit)
        with refusing_overflow("Splitting the fan-in"):
            contents = relays.split(self._contents(), limit, relay_fan_in)
        return self if contents.details.num_relays == self.num_relays else graph_of(contents, self.device)

    def with_spikes(self, spikes: Any) -> "Hypergraph":
        """The same graph with recorded activity. `spikes` has counts, [steps, nodes], dense or sparse.

        Edge weights become the rates. A bounded sample of the steps is kept, for predictions of time.
        """
        rates, sample = record(spikes, self.num_nodes)
        bundles = self.bundles._replace(weights=edge_weights(self.bundles, rates))
        details = self.details._replace(spikes=sample)
        return Hypergraph(bundles, self._populations, self.device, self._node_names, details)

    def to(self, device: torch.device | str) -> "Hypergraph":
        """The same graph on `device`."""
        return Hypergraph(self.bundles, self._populations, device, self._node_names, self.details)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the graph in the format of `path`'s extension, whole or not at all. `.npz` keeps the most."""
        dispatch.write(path, self._contents())

    def __reduce__(self) -> tuple[Any, ...]:
        return Hypergraph, (self.bundles, self._populations, str(self.device), self._node_names, self.details)

    def __repr__(self) -> str:
        counts = f"num_nodes={self.num_nodes:_}, num_edges={self.num_edges:_}, num_pins={self.num_pins:_}"
        layers = f", populations={len(self._populations)}" if self._populations else ""
        return f"Hypergraph({counts}{layers}, device='{self.device}')"

    def _contents(self) -> Contents:
        return Contents(self.bundles, self._populations, self._node_names, self.details)

    @torch_within_room()
    def _incidence(self, rows: HostRows) -> torch.Tensor:
        offsets, ids = (torch.from_numpy(each).to(self.device, torch.int64) for each in rows)
        ones = torch.ones(len(ids), dtype=torch.float32, device=self.device)
        shape = self.num_edges, self.num_nodes
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sparse")  # Torch warns that its CSR support is in beta.
            return torch.sparse_csr_tensor(
                offsets, ids, ones, shape, device=self.device, check_invariants=False
            )


def graph_of(contents: Contents, device: torch.device | str = "cpu") -> Hypergraph:
    return Hypergraph(contents.bundles, contents.populations, device, contents.node_names, contents.details)


def require_graph(graph: object, caller: str) -> None:
    if not isinstance(graph, Hypergraph):
        raise InputError(
            f"{caller} takes a Hypergraph, not a {type(graph).__name__}. "
            "Make one with torchhgp.load, torchhgp.from_module or torchhgp.from_nir."
        )


def _on_device(array: np.ndarray, device: torch.device | str) -> torch.Tensor:
    """`array` as a tensor on `device`. On the CPU, the two share their memory."""
    tensor = torch.from_numpy(array)
    try:
        return tensor.to(device=device)
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f'The graph cannot go to device {device!r}: {reason}. Use device="cpu".') from None


def _bundle_edges(
    sources: HostRows, destinations: HostRows, count: int, weights: Any, node_sizes: Any
) -> Bundles:
    weights = arrays.weights(weights, "weights", sources.num_rows, "edge")
    return bundling.from_rows(arrays.node_sizes(node_sizes, count), weights, sources, destinations)


def _refuse_rates_by_synapse(pre: np.ndarray, post: np.ndarray) -> None:
    """A rate for each synapse would otherwise pass for the rates of as many neurons."""
    reached = int(max(pre.max(), post.max())) + 1
    if reached < len(pre):
        raise InputError(
            f"rates has {len(pre):,} values, one for each synapse, but the ids reach only {reached:,} "
            f"neurons. Give one rate for each neuron, or pass num_nodes={len(pre)} if there are that many."
        )
