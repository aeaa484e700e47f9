"""The tables that a loader writes into each core."""

from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats.atomic import PathLike, as_path, atomic_write
from torchhgp.graph.storage.quotient import reach
from torchhgp.graph.storage.rows import Rows, offsets_of, select
from torchhgp.results.outcome import Outcome
from torchhgp.runtime.memory import refusing_overflow, require_memory

ROUTE_BYTES = 100  # at the peak: a row of three int64, and what sorting it takes


class CoreTables(NamedTuple):
    """NumPy arrays of int64. Core `c` has the entries `offsets[c] : offsets[c + 1]` of each table.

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
        """Write a `.npz` with an array for each attribute, whole or not at all."""
        require_tables_name(path)
        with atomic_write(path) as file:
            np.savez(file, **self._asdict())


def require_tables_name(path: PathLike) -> None:
    if as_path(path).suffix.lower() != ".npz":
        raise InputError(f"Cannot save core tables to {path}: they are NumPy arrays. End the name in .npz.")


@refusing_overflow("Listing the routes")
def core_tables(outcome: Outcome) -> CoreTables:
    """O(bundled pins + routes × log routes). A placement has an entry for every core of its mesh."""
    bundles, cores = outcome.bundles, outcome.cores
    count = outcome.num_parts if outcome.placed is None else outcome.placed.mesh.num_cores
    numbers, reached = reach(bundles, outcome.parts, outcome.num_parts)
    num_sources = np.diff(bundles.source_offsets)
    total = int((np.diff(reached.offsets)[numbers] * num_sources.clip(min=1)).sum())
    require_memory(ROUTE_BYTES * total + 24 * count, f"Listing {total:,} routes")

    # An entry is an edge and a part that it reaches: an axon of that part's core.
    entries = select(reached, numbers)
    receivers = cores[entries.ids]
    by_core = np.argsort(receivers, kind="stable")
    axons = np.arange(len(numbers)).repeat(np.diff(entries.offsets))[by_core]
    axon_offsets = offsets_of(np.bincount(receivers, minlength=count))
    indices = np.empty(len(axons), np.int64)
    indices[by_core] = np.arange(len(axons))
    indices -= axon_offsets[receivers]

    homes = cores[outcome.parts]
    neurons = np.lexsort((bundles.node_sizes == 0, homes))
    pins = np.argsort(np.argsort(neurons)[bundles.sources], kind="stable")
    edges = np.arange(len(numbers)).repeat(num_sources)[pins]
    routes = _rows(bundles.sources[pins], edges, entries, receivers, indices)
    sourceless = np.flatnonzero(num_sources == 0)
    return CoreTables(
        neurons,
        offsets_of(np.bincount(homes, minlength=count)),
        axons,
        axon_offsets,
        routes,
        offsets_of(np.bincount(homes[routes[:, 0]], minlength=count)),
        _rows(sourceless, sourceless, entries, receivers, indices),
    )


def _rows(
    senders: np.ndarray, edges: np.ndarray, entries: Rows, receivers: np.ndarray, indices: np.ndarray
) -> np.ndarray:
    """A row for each sender and each entry of its edge."""
    lengths = np.diff(entries.offsets)[edges]
    chosen = (entries.offsets[edges] - offsets_of(lengths)[:-1]).repeat(lengths)
    chosen += np.arange(len(chosen))
    rows = np.empty((len(chosen), 3), np.int64)
    rows[:, 0] = senders.repeat(lengths)
    rows[:, 1] = receivers[chosen]
    rows[:, 2] = indices[chosen]
    return rows
