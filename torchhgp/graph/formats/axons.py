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
from torchhgp.graph.storage.arrays import first_true
from torchhgp.graph.storage.row_store import IdOutOfRangeError, RowStore
from torchhgp.graph.storage.rows import HostRows, gather, offsets_of, side_by_side, singles
from torchhgp.kernels.reading.axon_records_host import FRAME_WORDS, find_records
from torchhgp.runtime.memory import require_memory

HEADER_BYTES = 8
WINDOW_WORDS = 4 << 20  # A window stays in the last-level cache, and is worth waking the threads for.


def read(path: Path, is_axh: bool) -> Contents:
    with streams.reading(path, binary=True) as stream:
        return Contents(_AxonReader(stream, is_axh).read_bundles())


def encode(path: Path, contents: Contents) -> Iterator[bytes]:
    bundles = contents.bundles
    is_axh = streams.extension(path) == ".axh"
    losses.refuse(
        path,
        losses.no_source(bundles),
        None if is_axh else losses.several_sources(bundles),
        losses.node_sizes(bundles),
        losses.weights_beyond_float32(bundles),
    )
    header = np.array([len(bundles.node_sizes), len(bundles.weights)], "<u4").tobytes()
    return chain(
        [header], (_encode_records(bundles, edges, is_axh) for edges in bundling.edge_batches(bundles))
    )


def _encode_records(bundles: Bundles, edges: slice, is_axh: bool) -> bytes:
    sources, destinations = bundling.source_rows(bundles, edges), bundling.destination_rows(bundles, edges)
    counts = [sources.lengths + destinations.lengths, sources.lengths] if is_axh else [destinations.lengths]
    weights = singles(bundles.weights[edges].astype(np.float32).view(np.int32))
    return side_by_side(*map(singles, counts), sources, destinations, weights).ids.tobytes()


class _AxonReader:
    """Reads a file through a window of words, so that only its distinct destination sets stay in memory."""

    def __init__(self, stream: streams.Stream, is_axh: bool) -> None:
        self.stream = stream
        self.is_axh = is_axh
        self.first_edge = 0  # the edge with which the window starts
        self.first_byte = HEADER_BYTES  # where the window starts in the file
        self.num_nodes, self.num_edges = self._read_header()

    def read_bundles(self) -> Bundles:
        store = RowStore(self.num_nodes, (self.stream.size or 0) // 4)
        windows = [self._decode_records(words, starts, store) for words, starts in self._windows()]
        weights, source_counts, source_ids, edge_rows = map(np.concatenate, zip(*windows))
        sources = HostRows(offsets_of(source_counts), source_ids)
        sizes = np.ones(self.num_nodes, np.int64)
        return bundling.sort_and_number(Bundles(sizes, weights, *sources, edge_rows, *store.finish()))

    def _read_header(self) -> tuple[int, int]:
        path, size = self.stream.path, self.stream.size
        header = np.zeros(2, "<u4")
        if (count := self.stream.fill(header)) < HEADER_BYTES:
            raise InputError(
                f"{path} ends at byte {count}, within its {HEADER_BYTES}-byte header. Copy it again."
            )
        nodes, edges = header.tolist()
        if size is not None and HEADER_BYTES + 4 * FRAME_WORDS * edges > size:
            extension = ".axh" if self.is_axh else ".snn"
            raise InputError(
                f"{path}, byte 4: the header promises {edges:,} edges, but the file ends at byte {size:,}. "
                f"It is truncated, or not a little-endian binary {extension} file."
            )
        require_room(f"{path}, byte 0: the header", nodes, edges)
        return nodes, edges

    def _windows(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield at least one window: its words, and where each of its whole records starts."""
        size = self.stream.size
        words = np.empty(WINDOW_WORDS if size is None else min(WINDOW_WORDS, size // 4 + 1), np.int32)
        starts = np.empty(min(self.num_edges, WINDOW_WORDS // FRAME_WORDS) + 1, np.int64)
        num_held = 0
        while True:
            num_held += self.stream.fill(words[num_held:]) // 4
            count = find_records(words[:num_held], starts[: self.num_edges - self.first_edge + 1])
            yield words, starts[:count]
            used = int(starts[count])
            self.first_edge += count
            self.first_byte += 4 * used
            if self.first_edge == self.num_edges:
                self._require_end()
                return
            if count == 0:
                words = self._widened(words, num_held)
            words[: num_held - used] = words[used:num_held]
            num_held -= used

    def _widened(self, words: np.ndarray, num_held: int) -> np.ndarray:
        """A longer window, for a record that does not fit in this one."""
        needed = FRAME_WORDS + int(words.view(np.uint32)[0]) if num_held else FRAME_WORDS
        # A window that is not full has reached the end of the file.
        end = self.stream.position if num_held < len(words) else self.stream.size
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

    def _decode_records(
        self, words: np.ndarray, starts: np.ndarray, store: RowStore
    ) -> tuple[np.ndarray, ...]:
        """The weight, the source count, the sources and the stored destination row of each record."""
        ends = starts + 2 + words[starts]  # The pins end here, at the weight.
        with np.errstate(invalid="ignore"):
            weights = words[ends].view(np.float32).astype(np.float64) + 0.0
        if (edge := first_true(~(np.isfinite(weights) & (weights >= 0)))) is not None:
            found = f"the weight {weights[edge]:g}. Weights are finite, and zero or more"
            raise self._fault(edge, ends[edge], found)
        source_starts = starts + 1
        source_counts = np.ones_like(starts)
        if self.is_axh:
            source_starts = starts + 2
            source_counts = words.view(np.uint32)[starts + 1].astype(np.int64)
            if (edge := first_true((source_counts < 1) | (source_starts + source_counts > ends))) is not None:
                found = f"{source_counts[edge]:,} sources among {words[starts[edge]]:,} pins"
                raise self._fault(edge, starts[edge] + 1, f"{found}. It needs at least one, and at most all")
        sources = gather(words, source_starts, source_counts)
        if (at := first_true(sources.ids.view(np.uint32) >= self.num_nodes)) is not None:
            edge = int(sources.offsets.searchsorted(at, "right")) - 1
            raise self._invalid_pin(words, edge, source_starts[edge])
        destination_starts = source_starts + source_counts
        try:
            rows = store.add(words, destination_starts, ends - destination_starts)
        except IdOutOfRangeError as error:
            raise self._invalid_pin(words, error.row, destination_starts[error.row]) from None
        return weights, source_counts, sources.ids, rows

    def _invalid_pin(self, words: np.ndarray, edge: int, start: int) -> InputError:
        """The error for the first word from `start` on that is no node."""
        pins = words.view(np.uint32)[start:]
        at = int((pins >= self.num_nodes).argmax())
        found = f"node {pins[at]:,}, but the header gives {self.num_nodes:,} nodes. Ids count from 0"
        return self._fault(edge, start + at, found)

    def _fault(self, edge: int, word: int, found: str) -> InputError:
        """The error for what was `found`. `edge` and `word` count from the start of the window."""
        where = f"{self.stream.path}, byte {self.first_byte + 4 * word:,}"
        return InputError(f"{where}: edge {self.first_edge + edge:,} has {found}.")
