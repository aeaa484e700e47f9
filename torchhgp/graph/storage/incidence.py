"""Turn users' edge lists and matrices into rows of node ids."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import torch

from torchhgp.errors import InputError
from torchhgp.graph.bundles import require_room
from torchhgp.graph.storage import arrays
from torchhgp.graph.storage.rows import HostRows, group, offsets_of, row_of_each_id
from torchhgp.runtime.memory import require_memory

MAX_PENDING_IDS = 1 << 16  # Ids are packed into an array in batches, since Python ints take far more memory.
ENTRIES_PER_BLOCK = 1 << 22  # A dense matrix is searched in blocks, which bounds the temporary arrays.
EDGE_FORM = "Give each edge as (sources, destinations), each an int or a sequence, such as (0, [1, 2])."


def edge_rows(edges: Any) -> tuple[HostRows, HostRows]:
    """The sources and the destinations of the pairs that `edges` yields."""
    if isinstance(edges, str | bytes) or not isinstance(edges, Iterable):
        raise InputError(f"edges must yield pairs, but it is a {type(edges).__name__}. {EDGE_FORM}")
    sources, destinations = _RowBuilder("sources"), _RowBuilder("destinations")
    if isinstance(edges, Mapping):
        edges = edges.items()
    for index, edge in enumerate(edges):
        try:
            if isinstance(edge, set | frozenset | Mapping):
                raise TypeError  # It would unpack, but not as sources and then destinations.
            edge_sources, edge_destinations = edge
        except (TypeError, ValueError):
            raise InputError(f"Edge {index:,} is not a pair: it is {edge!r:.60}. {EDGE_FORM}") from None
        sources.append(edge_sources)
        destinations.append(edge_destinations)
    return sources.finish(), destinations.finish()


class _RowBuilder:
    """Collects the sources, or the destinations, of edges that arrive one at a time."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._lengths: list[int] = []
        self._packed: list[np.ndarray] = []
        self._packed_edges = 0
        self._pending: list[Any] = []

    def append(self, pins: Any) -> None:
        pins = pins.tolist() if hasattr(pins, "tolist") else pins
        before = len(self._pending)
        if isinstance(pins, Iterable) and not isinstance(pins, str | bytes):
            self._pending.extend(pins)
        elif pins is not None:
            self._pending.append(pins)
        self._lengths.append(len(self._pending) - before)
        if len(self._pending) >= MAX_PENDING_IDS:
            self._pack()

    def finish(self) -> HostRows:
        self._pack()
        return HostRows(offsets_of(np.array(self._lengths, np.int64)), np.concatenate(self._packed))

    def _pack(self) -> None:
        try:
            if bool in set(map(type, self._pending)):
                raise InputError(f"The {self._name} hold booleans, not node ids. {EDGE_FORM}")
            self._packed.append(arrays.node_ids(self._pending, self._name))
        except InputError:
            self._check_each_edge()
            raise
        self._pending = []
        self._packed_edges = len(self._lengths)

    def _check_each_edge(self) -> None:
        """Check the pending ids again edge by edge, so that the error names the edge."""
        at = 0
        for edge, length in enumerate(self._lengths[self._packed_edges :], self._packed_edges):
            arrays.node_ids(self._pending[at : at + length], f"Edge {edge:,}: {self._name}")
            at += length


def matrix_rows(matrix: Any, name: str) -> tuple[HostRows, int]:
    """The columns of each row's non-zero entries, and the number of columns.

    Repeated entries of a sparse matrix add up, as they do in its own arithmetic.
    """
    is_torch_sparse = isinstance(matrix, torch.Tensor) and matrix.layout != torch.strided
    is_scipy_sparse = hasattr(matrix, "tocsr")
    if not (is_torch_sparse or is_scipy_sparse):
        matrix = arrays.numbers(matrix, name)
        if matrix.shape == (0,):
            matrix = matrix.reshape(0, 0)
    if len(matrix.shape) != 2:
        raise InputError(f"{name} must have two dimensions, but its shape is {tuple(matrix.shape)}.")
    height, width = map(int, matrix.shape)
    require_room(name, width, height)
    if is_torch_sparse:
        offsets, columns, values = _csr_of_tensor(matrix.detach().cpu(), name)
    elif is_scipy_sparse:
        matrix = matrix.tocsr(copy=True)
        matrix.sum_duplicates()
        offsets, columns, values = matrix.indptr, matrix.indices, matrix.data
    else:
        return _dense_rows(matrix, name), width
    return _sparse_rows(offsets, columns, values, (height, width), name), width


def _csr_of_tensor(matrix: torch.Tensor, name: str) -> tuple[np.ndarray, Any, Any]:
    """The row offsets, the columns and the values of a sparse tensor in any layout."""
    if matrix.dense_dim():
        raise InputError(f"{name} is sparse in only one dimension. Pass {name}.to_dense().")
    if matrix.layout == torch.sparse_csr:
        return matrix.crow_indices().numpy(), matrix.col_indices(), matrix.values()
    entries = matrix.to_sparse_coo().coalesce()
    rows = arrays.node_ids(entries.indices()[0], f"{name}'s row indices")
    if rows.max(initial=-1) >= len(matrix):
        raise InputError(f"{name} has an entry in row {rows.max():,}, outside its shape.")
    return offsets_of(np.bincount(rows, minlength=len(matrix))), entries.indices()[1], entries.values()


def _sparse_rows(
    offsets: np.ndarray, columns: Any, values: Any, shape: tuple[int, int], name: str
) -> HostRows:
    height, width = shape
    ids = arrays.node_ids(columns, f"{name}'s column indices")
    values = arrays.numbers(values, name)
    is_rising = len(offsets) == height + 1 and offsets[0] == 0 and (np.diff(offsets) >= 0).all()
    if not (is_rising and offsets[-1] == len(ids) == len(values)):
        raise InputError(f"{name} is malformed: its row offsets must rise from 0 to its number of entries.")
    if ids.max(initial=-1) >= width:
        raise InputError(f"{name} has an entry in column {ids.max():,}, but only {width:,} columns.")
    is_pin = _is_nonzero(values, name)
    if is_pin.all():
        return HostRows(offsets.astype(np.int64), ids)
    return group(row_of_each_id(offsets, np.int32)[is_pin], ids[is_pin], height)


def _dense_rows(matrix: np.ndarray, name: str) -> HostRows:
    step = max(1, ENTRIES_PER_BLOCK // max(1, matrix.shape[1]))
    blocks = [slice(start, start + step) for start in range(0, len(matrix), step)]
    lengths = np.zeros(len(matrix), np.int64)
    for block in blocks:
        lengths[block] = _is_nonzero(matrix[block], name).sum(axis=1)
    require_memory(8 * int(lengths.sum()), f"{name}, with {lengths.sum():,} non-zero entries,")
    rows = HostRows(offsets_of(lengths), np.empty(lengths.sum(), np.int32))
    for block in blocks:
        columns = matrix[block].nonzero()[1]
        rows.ids[rows.offsets[block.start] :][: len(columns)] = columns
    return rows


def _is_nonzero(values: np.ndarray, name: str) -> np.ndarray:
    if values.dtype.kind == "f" and np.isnan(values).any():
        raise InputError(
            f"{name} holds NaN, which is neither a connection nor none. Put 0 where there is none."
        )
    return values != 0
