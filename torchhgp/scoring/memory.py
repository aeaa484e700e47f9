"""The exact count of each part's memory, in the layout of a `Memory`."""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import bundles_of_edges
from torchhgp.graph.storage.rows import HostRows, offsets_of, select
from torchhgp.hardware.memory import Memory
from torchhgp.kernels.scoring.memory_host import (
    BITS,
    COUNT_COLUMNS,
    FIRST_WIDTH,
    SPAN_COLUMNS,
    Receivers,
    RowLayout,
    count_rows,
    count_spans,
    list_spans,
)
from torchhgp.runtime.threads import for_ranges
from torchhgp.scoring.delays import EdgeClass, edge_classes
from torchhgp.scoring.passes import sum_by, sum_over_ranges
from torchhgp.scoring.slots import slot_order, slots_of


class _Unions(NamedTuple):
    """The distinct destinations of some edges, each as a list of bundles."""

    bundles: HostRows
    multiplicities: np.ndarray  # how many edges have each


class MemoryCounter:
    """Counts the memory of any assignment of one graph. O(bundled pins + the routes of edges with skips)."""

    def __init__(self, bundles: Bundles, memory: Memory) -> None:
        self._bundles = bundles
        self._memory = memory
        self._order = slot_order(bundles, memory)
        self._classes = [(each, _unions(bundles, each.edges)) for each in edge_classes(bundles, memory)]

    def bits(self, assignment: np.ndarray, num_parts: int) -> np.ndarray:
        """int64 [parts]."""
        parts = np.array(assignment, np.int32)
        slots = slots_of(self._order, parts, num_parts)
        spans = [self._spans(each, parts, slots, num_parts) for each, _ in self._classes]

        # Indices are as wide as the highest indexed slot needs, which only a first count can tell.
        widths = self._index_widths(np.frexp(np.bincount(parts, minlength=num_parts) - 1)[1])
        counts = self._count(spans, widths)
        is_indexed = counts[:, FIRST_WIDTH:] > 0
        needed = self._index_widths((is_indexed * np.arange(is_indexed.shape[1])).max(1))
        if (is_indexed.any(1) & (needed != widths)).any():
            counts = self._count(spans, needed)
        return counts[:, BITS] + self._memory.neuron_bits * sum_by(parts, self._bundles.node_sizes, num_parts)

    def _index_widths(self, slot_widths: np.ndarray) -> np.ndarray:
        least = self._memory.index_bits
        return np.maximum(slot_widths, least).astype(np.int64) * (least > 0)

    def _spans(self, edges: EdgeClass, parts: np.ndarray, slots: np.ndarray, num_parts: int) -> HostRows:
        """For each bundle, a span in each part that it reaches."""
        offsets = self._bundles.destination_offsets
        destinations = offsets, self._bundles.destinations
        lengths = np.empty(len(offsets) - 1, np.int64)
        for_ranges(
            lambda start, stop: count_spans(start, stop, destinations, parts, num_parts, lengths), offsets
        )

        spans = offsets_of(lengths), np.empty((int(lengths.sum()), SPAN_COLUMNS), np.int32)
        receivers = Receivers(parts, slots, edges.weights, edges.delay_bits)
        for_ranges(
            lambda start, stop: list_spans(start, stop, destinations, receivers, num_parts, spans), offsets
        )
        return HostRows(*spans)

    def _count(self, spans_by_class: list[HostRows], index_bits: np.ndarray) -> np.ndarray:
        memory = self._memory
        chunk_weights = memory.chunk_weights or 2**31
        layout = RowLayout(
            memory.weight_bits,
            memory.axon_bits,
            chunk_weights,
            memory.header_bits,
            memory.word_bits,
            index_bits,
        )
        counts = np.zeros((len(index_bits), COUNT_COLUMNS), np.int64)
        for (_, unions), spans in zip(self._classes, spans_by_class):
            counts += _count_rows(unions, spans, layout)
        return counts


def _count_rows(unions: _Unions, spans: HostRows, layout: RowLayout) -> np.ndarray:
    lists = unions.bundles.offsets, unions.bundles.ids

    def add(start: int, stop: int, counts: np.ndarray) -> None:
        count_rows(start, stop, counts, lists, unions.multiplicities, (spans.offsets, spans.ids), layout)

    work = offsets_of(spans.lengths[unions.bundles.ids])[unions.bundles.offsets]
    return sum_over_ranges(add, work, (len(layout.index_bits), COUNT_COLUMNS))


def _unions(bundles: Bundles, is_chosen: np.ndarray) -> _Unions:
    """One for each bundle that chosen edges have as their only one, and one for each other chosen edge."""
    has_extras = np.zeros(len(bundles.weights), np.bool_)
    has_extras[bundles.extra_edges] = True
    edge_counts = np.bincount(bundles.edge_bundle[is_chosen & ~has_extras])
    alone = np.flatnonzero(edge_counts)
    several = select(bundles_of_edges(bundles), np.flatnonzero(is_chosen & has_extras))
    offsets = np.concatenate([np.arange(len(alone)), len(alone) + several.offsets])
    ids = np.concatenate([alone, several.ids]).astype(np.int32)
    multiplicities = np.concatenate([edge_counts[alone], np.ones(several.num_rows, np.int64)])
    return _Unions(HostRows(offsets, ids), multiplicities)
