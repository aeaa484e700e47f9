"""AxonCUDA's binary formats, `.snn` and `.axh`, bundled as they stream by.

Both are little-endian 32-bit words: nodes, edges, then a record for each edge. A record is a count,
one more word (`.snn`: the source; `.axh`: the number of sources), that many pins, and a float weight.
"""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Bundles, Contents, require_room
from torchhgp.graph.formats import losses, streams
from torchhgp.graph.storage import bundling
from torchhgp.graph.storage.row_store import IdOutOfRangeError, RowStore
from torchhgp.graph.storage.rows import Rows, gather, interleave, offsets_of, singles
from torchhgp.kernels.reading.axon_records_host import FRAME_WORDS, find_records
from torchhgp.runtime.memory import require_memory

HEADER_BYTES = 8
WINDOW_WORDS = 4 << 20  # stays in the last-level cache, and is worth waking the threads for


def read(path: Path, counts_sources: bool) -> Contents:
    with streams.reading(path, binary=True) as stream:
        reader = _Reader(stream, counts_sources)
        return Contents(reader.bundles())


def encode(path: Path, contents: Contents) -> Iterator[bytes]:
    bundles, counts_sources = contents.bundles, streams.extension(path) == ".axh"
    losses.refuse(
        path,
        losses.no_source(bundles),
        None if counts_sources else losses.several_sources(bundles),
        losses.node_sizes(bundles),
        losses.weights_beyond_float32(bundles),
    )
    header = np.array([len(bundles.node_sizes), len(bundles.weights)], "<u4").tobytes()
    return chain(
        [header], (_records(bundles, edges, counts_sources) for edges in bundling.edge_runs(bundles))
    )


def _records(bundles: Bundles, edges: slice, counts_sources: bool) -> bytes:
    sources, destinations = bundling.source_rows(bundles, edges), bundling.destination_rows(bundles, edges)
    source_counts, counts = np.diff(sources.offsets), np.diff(destinations.offsets)
    heads = [counts + source_counts, source_counts] if counts_sources else [counts]
    weights = singles(bundles.weights[edges].astype(np.float32).view(np.int32))
    return interleave(*map(singles, heads), sources, destinations, weights).ids.tobytes()


class _Reader:
    def __init__(self, stream: streams.Stream, counts_sources: bool) -> None:
        self.stream, self.counts_sources = stream, counts_sources
        self.first_edge, self.first_byte = 0, HEADER_BYTES  # of the window
        self.num_nodes, self.num_edges = self._header()

    def bundles(self) -> Bundles:
        store = RowStore(self.num_nodes, (self.stream.size or 0) // 4)
        columns = [self._edges(words, starts, store) for words, starts in self._windows()]
        weights, source_counts, sources, edge_row = map(np.concatenate, zip(*columns, strict=True))
        source_rows = Rows(offsets_of(source_counts), sources)
        return bundling.assemble(
            np.ones(self.num_nodes, np.int64), weights, source_rows, edge_row, store.finish()
        )

    def _header(self) -> tuple[int, int]:
        header, path, size = np.zeros(2, "<u4"), self.stream.path, self.stream.size
        if (count := self.stream.fill(header)) < HEADER_BYTES:
            raise InputError(
                f"{path} ends at byte {count}, within its {HEADER_BYTES}-byte header. Copy it again."
            )
        nodes, edges = header.tolist()
        if size is not None and HEADER_BYTES + 4 * FRAME_WORDS * edges > size:
            extension = ".axh" if self.counts_sources else ".snn"
            raise InputError(
                f"{path}, byte 4: the header promises {edges:,} edges, but the file ends at byte {size:,}. "
                f"It is truncated, or not a little-endian binary {extension} file."
            )
        require_room(f"{path}, byte 0: the header", nodes, edges)
        return nodes, edges

    def _windows(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Runs of whole records: the words, and where each record starts. At least one run."""
        size = self.stream.size
        words = np.empty(WINDOW_WORDS if size is None else min(WINDOW_WORDS, size // 4 + 1), np.int32)
        starts = np.empty(min(self.num_edges, WINDOW_WORDS // FRAME_WORDS) + 1, np.int64)
        held = 0
        while True:
            held += self.stream.fill(words[held:]) // 4
            count = find_records(words[:held], starts[: self.num_edges - self.first_edge + 1])
            yield words, starts[:count]
            used = int(starts[count])
            self.first_edge, self.first_byte = self.first_edge + count, self.first_byte + 4 * used
            if self.first_edge == self.num_edges:
                return self._require_end()
            if count == 0:
                words = self._widened(words, held)
            words[: held - used] = words[used:held]
            held -= used

    def _widened(self, words: np.ndarray, held: int) -> np.ndarray:
        """A longer window, for a record that does not fit in this one."""
        needed = FRAME_WORDS + int(words.view(np.uint32)[0]) if held else FRAME_WORDS
        end = self.stream.position if held < len(words) else self.stream.size
        if end is not None and self.first_byte + 4 * needed > end:
            raise InputError(
                f"{self.stream.path}, byte {self.first_byte:,}: edge {self.first_edge:,} of "
                f"{self.num_edges:,} takes {4 * needed:,} bytes, but the file ends at byte {end:,}. It is "
                "truncated or damaged."
            )
        require_memory(8 * len(words), f"{self.stream.path}, byte {self.first_byte:,}: one edge")
        return np.concatenate([words, np.empty_like(words)])

    def _require_end(self) -> None:
        if self.stream.position > self.first_byte or self.stream.fill(np.empty(1, np.uint8)):
            raise InputError(
                f"{self.stream.path}, byte {self.first_byte:,}: the file goes on after the "
                f"{self.num_edges:,} edges that its header promises. The header is wrong, or the format is "
                "another."
            )

    def _edges(self, words: np.ndarray, starts: np.ndarray, store: RowStore) -> tuple[np.ndarray, ...]:
        """The weight, the source count, the sources and the stored destination row of each record."""
        ends = starts + 2 + words[starts]
        with np.errstate(invalid="ignore"):
            weights = words[ends].view(np.float32).astype(np.float64) + 0.0
        for edge in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
            raise self._fault(
                edge, ends[edge], f"the weight {weights[edge]:g}. Weights are finite, and zero or more"
            )
        source_starts, source_counts = starts + 1, np.ones_like(starts)
        if self.counts_sources:
            source_starts, source_counts = starts + 2, words.view(np.uint32)[starts + 1].astype(np.int64)
            for edge in np.flatnonzero((source_counts < 1) | (source_starts + source_counts > ends))[:1]:
                found = f"{source_counts[edge]:,} sources among {words[starts[edge]]:,} pins"
                raise self._fault(edge, starts[edge] + 1, f"{found}. It needs at least one, and at most all")
        sources = gather(words, source_starts, source_counts)
        for at in np.flatnonzero(sources.ids.view(np.uint32) >= self.num_nodes)[:1]:
            edge = sources.offsets.searchsorted(at, "right") - 1
            raise self._stray_pin(words, edge, source_starts[edge])
        destination_starts = source_starts + source_counts
        try:
            rows = store.add(words, destination_starts, ends - destination_starts)
        except IdOutOfRangeError as error:
            raise self._stray_pin(words, error.row, destination_starts[error.row]) from None
        return weights, source_counts, sources.ids, rows

    def _stray_pin(self, words: np.ndarray, edge: int, start: int) -> InputError:
        pins = words.view(np.uint32)[start:]
        at = int((pins >= self.num_nodes).argmax())
        found = f"node {pins[at]:,}, but the header gives {self.num_nodes:,} nodes. Ids count from 0"
        return self._fault(edge, start + at, found)

    def _fault(self, edge: int, word: int, found: str) -> InputError:
        where = f"{self.stream.path}, byte {self.first_byte + 4 * word:,}"
        return InputError(f"{where}: edge {self.first_edge + edge:,} has {found}.")
