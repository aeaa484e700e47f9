"""Text as rows of cells, scanned on all threads, and the numbers that the cells spell."""

import re
from collections.abc import Sequence
from itertools import count, filterfalse, pairwise
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats.text import Text
from torchhgp.graph.storage.rows import Rows, offsets_of, select
from torchhgp.kernels.reading.scanner_host import EMPTY, FIXED_WORDS, OPEN_QUOTE, SOUND, Piece, scan_piece
from torchhgp.runtime.threads import for_each, thread_count

SMALLEST_PIECE, LARGEST_PIECE = 1 << 17, 1 << 22  # bytes: worth a thread, and quick enough for Ctrl-C

_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)([eE][+-]?\d+)?", re.ASCII)  # never backtracks


class Table(NamedTuple):
    """Row `r` is `codes[offsets[r] : offsets[r + 1]]`. A negative code stands for `words[-1 - code]`."""

    text: Text
    codes: np.ndarray  # int32 [cells]
    offsets: np.ndarray  # int64 [rows + 1]
    lines: np.ndarray  # int64 [rows], from 1
    words: list[str]

    @property
    def num_rows(self) -> int:
        return len(self.lines)

    def spell(self, code: int) -> str:
        return str(code) if code >= 0 else self.words[-1 - code]

    def row(self, row: int) -> list[str]:
        return [self.spell(code) for code in self.codes[self.offsets[row] : self.offsets[row + 1]].tolist()]

    def column(self, column: int) -> np.ndarray:
        """One code for each row: EMPTY where the row is shorter."""
        cells = self.offsets[:-1] + column
        return np.where(cells < self.offsets[1:], self.codes.take(cells, mode="clip"), np.int32(EMPTY))

    def from_row(self, row: int) -> "Table":
        return self._replace(offsets=self.offsets[row:], lines=self.lines[row:])

    def keeping(self, kept: np.ndarray) -> "Table":
        offsets, codes = select(Rows(self.offsets, self.codes), np.flatnonzero(kept))
        return self._replace(codes=codes, offsets=offsets, lines=self.lines[kept])

    def values(self, codes: np.ndarray, decimal: str = ".") -> np.ndarray:
        """What `codes` spell, as float64: NaN where that is no number."""
        values, is_word = codes.astype(np.float64), codes < 0
        if is_word.any():
            numbers, used = -1 - codes[is_word], np.zeros(len(self.words), np.bool_)
            used[numbers] = True
            known = np.empty(len(used))
            known[used] = [to_number(self.words[word], decimal) for word in np.flatnonzero(used).tolist()]
            values[is_word] = known[numbers]
        return values

    def words_in(self, codes: np.ndarray) -> dict[int, str]:
        """The distinct words among `codes`, by code."""
        if codes.min(initial=0) >= 0:
            return {}
        used = np.zeros(len(self.words) + 1, np.bool_)  # a code indexes it from the end, and numbers at 0
        used[np.minimum(codes, 0)] = True
        return {-1 - word: self.words[word] for word in np.flatnonzero(used[:0:-1]).tolist()}

    def fault(self, row: int, message: str) -> InputError:
        return self.text.fault(int(self.lines[row]), message)


def to_number(word: str, decimal: str = ".") -> float:
    word = word.replace(decimal, ".")
    return float(word) if _NUMBER.fullmatch(word) else np.nan


def not_whole(values: np.ndarray, least: int, most: int) -> np.ndarray:
    """The position of the first value that is no whole number from `least` to `most`, if there is one."""
    sound = (values >= least) & (values <= most)
    if values.dtype.kind == "f":
        sound &= values == np.floor(values)
    return first(~sound)


def first(mask: np.ndarray) -> np.ndarray:
    """The first true position, or none, to loop over."""
    return np.flatnonzero(mask)[:1]


def shown(word: str) -> str:
    """A cell as messages quote it."""
    return repr(word if len(word) <= 40 else word[:40] + "…") if word else "an empty cell"


def listed(cells: list[str]) -> str:
    """A row as messages quote it."""
    return "[" + ", ".join(map(shown, cells[:12])) + (", …]" if len(cells) > 12 else "]")


def scan(text: Text, delimiter: int, columns: Sequence[int] | None = None, strict: bool = True) -> Table:
    """Words outside `columns` are SKIPPED. Unless `strict`, a misplaced quote just ends the table."""
    wanted = np.ones(1, np.bool_) if columns is None else np.isin(np.arange(max(columns) + 2), columns)
    pieces = _pieces(text.data, delimiter, wanted)
    first_lines = 1 + offsets_of(np.array([piece.num_lines for piece in pieces]))
    if strict and pieces[-1].fault != SOUND:
        found = "is never closed" if pieces[-1].fault == OPEN_QUOTE else "closes in the middle of a cell"
        raise text.fault(first_lines[-1], f'a quote {found}. Within quotes, write a quote twice: "".')
    numbers = dict(zip(FIXED_WORDS, count()))
    codes = np.concatenate([_shared_codes(piece, numbers) for piece in pieces])
    offsets = offsets_of(np.concatenate([piece.widths for piece in pieces]))
    lines = np.concatenate(
        [piece.lines + line for piece, line in zip(pieces, first_lines[:, None], strict=False)]
    )
    return Table(text, codes, offsets, lines, list(numbers))


def _pieces(data: bytes, delimiter: int, wanted: np.ndarray) -> list[Piece]:
    """The pieces in order, up to the first with a fault."""
    step = min(max(len(data) // thread_count() + 1, SMALLEST_PIECE), LARGEST_PIECE)
    bounds = [0]
    while bounds[-1] < len(data):
        bounds.append(data.find(b"\n", bounds[-1] + step) + 1 or len(data))
    array, scanned = np.frombuffer(data, np.uint8), {}

    def scan_between(start: int, stop: int) -> None:
        scanned[start] = scan_piece(array[bounds[start] : bounds[stop]], delimiter, wanted)

    last = len(bounds) - 1
    for_each(scan_between, list(pairwise(range(last + 1))))
    pieces, start = [], 0
    while start < last:
        stop = start + 1
        while scanned[start].fault == OPEN_QUOTE and stop < last:  # a bound fell within a quoted cell
            stop = min(2 * stop - start, last)
            scan_between(start, stop)
        pieces.append(scanned[start])
        start = stop if pieces[-1].fault == SOUND else last
    return pieces


def _shared_codes(piece: Piece, numbers: dict[str, int]) -> np.ndarray:
    """Move a piece from its own numbering of words to `numbers`, which gains the new ones."""
    if piece.words:
        numbers.update(zip(list(filterfalse(numbers.__contains__, piece.words)), count(len(numbers))))
        shared = np.fromiter(map(numbers.__getitem__, [*FIXED_WORDS, *piece.words]), np.int32)
        is_word = piece.codes < 0
        piece.codes[is_word] = -1 - shared[-1 - piece.codes[is_word]]
    return piece.codes
