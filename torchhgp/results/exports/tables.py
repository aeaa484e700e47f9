"""The tables that a loader writes into each core."""

from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats.atomic import PathLike, as_path, atomic_write
from torchhgp.graph.storage.quotient import reach
from torchhgp.graph.storage.rows import offsets_of, select
from torchhgp.results.outcome import Outcome
from torchhgp.runtime.memory import refusing_overflow, require_memory

ROUTE_BYTES = 100  # at the peak: a row of three int64, and what sorting it takes
CORE_BYTES = 24  # an int64 offset into each of three tables


class CoreTables(NamedTuple):
    """The neurons, axons and routes of all cores, as NumPy arrays of int64.

    Core `c` has the entries `offsets[c] : offsets[c + 1]` of each table.

    Attributes:
        neurons: node ids in slot order. Inputs from off the chip need no slot, and come last in their core.
        axons: the ids of inbound edges, rising within a core.
        routes: rows of (sending node, receiving core, index among that core's axons), in slot order.
        inputs: the same rows for edges with no source, with the edge's id first. The host sends these.
    """

    neurons: np.ndarray
    neuron_offsets: np.ndarray
    axons: np.ndarray
    axon_offsets: np.ndarray
    routes: np.ndarray
    route_offsets: np.ndarray
    inputs: np.ndarray

    def save(self, path: PathLike) -> None:
        """Write a `.npz` to `path`, with an array for each attribute, whole or not at all."""
        require_tables_name(path)
        with atomic_write(path) as file:
            np.savez(file, **self._asdict())


def require_tables_name(path: PathLike) -> None:
    if as_path(path).suffix.lower() != ".npz":
        raise InputError(f"Cannot save core tables to {path}: they are NumPy arrays. End the name in .npz.")


@refusing_overflow("Listing the routes")
def core_tables(outcome: Outcome) -> CoreTables:
    """O(bundled pins + routes × log routes). A placement has offsets for every core of its mesh."""
    bundles = outcome.bundles
    num_cores = outcome.num_parts if outcome.placed is None else outcome.placed.mesh.num_cores
    edges = np.arange(len(bundles.weights))
    num_sources = np.diff(bundles.source_offsets)
    reached = reach(bundles, outcome.parts, outcome.num_parts)
    num_rows = int((reached.sizes * num_sources.clip(min=1)).sum())
    require_memory(ROUTE_BYTES * num_rows + CORE_BYTES * num_cores, f"Listing {num_rows:,} routes")

    def core_offsets(cores: np.ndarray) -> np.ndarray:
        return offsets_of(np.bincount(cores, minlength=num_cores))

    # An edge has an axon on each core that it reaches. These arrays list the axons edge by edge.
    edge_parts = select(reached.rows, reached.numbers)
    axon_counts = np.diff(edge_parts.offsets)
    axon_cores = outcome.cores[edge_parts.ids]
    axon_offsets = core_offsets(axon_cores)
    by_core = np.argsort(axon_cores, kind="stable")
    axon_indices = np.empty(len(by_core), np.int64)
    axon_indices[by_core] = np.arange(len(by_core))
    axon_indices -= axon_offsets[axon_cores]

    def rows_for(senders: np.ndarray, sent_edges: np.ndarray) -> np.ndarray:
        """A row for each sender and each axon of its edge."""
        lengths = axon_counts[sent_edges]
        axons = (edge_parts.offsets[sent_edges] - offsets_of(lengths)[:-1]).repeat(lengths)
        axons += np.arange(len(axons))
        rows = np.empty((len(axons), 3), np.int64)
        rows[:, 0] = senders.repeat(lengths)
        rows[:, 1] = axon_cores[axons]
        rows[:, 2] = axon_indices[axons]
        return rows

    node_cores = outcome.cores[outcome.parts]
    neurons = outcome.nodes_by_slot(node_cores)
    node_slots = np.argsort(neurons)
    pins_by_slot = np.argsort(node_slots[bundles.sources], kind="stable")
    routes = rows_for(bundles.sources[pins_by_slot], edges.repeat(num_sources)[pins_by_slot])
    input_edges = np.flatnonzero(num_sources == 0)
    return CoreTables(
        neurons=neurons,
        neuron_offsets=core_offsets(node_cores),
        axons=edges.repeat(axon_counts)[by_core],
        axon_offsets=axon_offsets,
        routes=routes,
        route_offsets=core_offsets(node_cores[routes[:, 0]]),
        inputs=rows_for(input_edges, input_edges),
    )
