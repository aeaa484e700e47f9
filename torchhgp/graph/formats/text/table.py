"""Text as rows of cells, scanned on all threads, and the numbers that the cells spell."""

import re
from collections.abc import Callable, Sequence
from itertools import count, filterfalse, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats.text.encoding import Text
from torchhgp.graph.storage.arrays import first_true
from torchhgp.graph.storage.rows import HostRows, offsets_of, select
from torchhgp.kernels.reading.scanner_host import (
    EMPTY,
    FIXED_WORDS,
    NO_FAULT,
    OPEN_QUOTE,
    ScannedPiece,
    scan_piece,
)
from torchhgp.runtime.threads import for_each, thread_count

MIN_PIECE_BYTES = 1 << 17  # A smaller piece of text is not worth a thread.
MAX_PIECE_BYTES = 1 << 22  # A larger one would delay Ctrl-C.

# The possessive quantifiers keep a very long cell from causing backtracking.
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)([eE][+-]?\d+)?", re.ASCII)


class Table(NamedTuple):
    """The cells of a text, each as a *code*. Row `r` is `codes[offsets[r] : offsets[r + 1]]`.

    A plain whole number is its own code. Any other cell is a *word*, with a negative code that stands for
    `words[-1 - code]`. Comments, empty rows and the empty cells at the end of a row are left out.
    """

    text: Text
    codes: np.ndarray  # int32 [cells]
    offsets: np.ndarray  # int64 [rows + 1]
    lines: np.ndarray  # int64 [rows]: the line on which each row starts, from 1
    words: list[str]

    @property
    def path(self) -> Path:
        return self.text.path

    @property
    def num_rows(self) -> int:
        return len(self.lines)

    @property
    def widths(self) -> np.ndarray:
        """The number of cells in each row."""
        return np.diff(self.offsets)

    def spell(self, code: int) -> str:
        return str(code) if code >= 0 else self.words[-1 - code]

    def code_of(self, word: str) -> int:
        return -1 - self.words.index(word)

    def row(self, row: int) -> list[str]:
        return [self.spell(code) for code in self.codes[self.offsets[row] : self.offsets[row + 1]].tolist()]

    def rows(self, limit: int | None = None) -> list[list[str]]:
        return [self.row(row) for row in range(self.num_rows)[:limit]]

    def column(self, column: int) -> np.ndarray:
        """One code for each row: EMPTY where the row is shorter."""
        cells = self.offsets[:-1] + column
        return np.where(cells < self.offsets[1:], self.codes.take(cells, mode="clip"), np.int32(EMPTY))

    def from_row(self, row: int) -> "Table":
        """The rows from `row` on. They share `codes`, so their offsets need not start at 0."""
        return self._replace(offsets=self.offsets[row:], lines=self.lines[row:])

    def rows_where(self, mask: np.ndarray) -> "Table":
        offsets, codes = select(HostRows(self.offsets, self.codes), np.flatnonzero(mask))
        return self._replace(codes=codes, offsets=offsets, lines=self.lines[mask])

    def values(self, codes: np.ndarray, decimal_mark: str = ".") -> np.ndarray:
        """What `codes` spell, as float64: NaN where that is no number. Each word is parsed only once."""
        values = codes.astype(np.float64)
        is_word = codes < 0
        if is_word.any():
            word_numbers = -1 - codes[is_word]
            used = np.zeros(len(self.words), np.bool_)
            used[word_numbers] = True
            parsed = np.empty(len(used))
            parsed[used] = [
                to_number(self.words[word], decimal_mark) for word in np.flatnonzero(used).tolist()
            ]
            values[is_word] = parsed[word_numbers]
        return values

    def words_in(self, codes: np.ndarray) -> dict[int, str]:
        """The distinct words among `codes`, by code."""
        if codes.min(initial=0) >= 0:
            return {}
        # Negative codes index this from its end, and all plain numbers fall on position 0.
        used = np.zeros(len(self.words) + 1, np.bool_)
        used[np.minimum(codes, 0)] = True
        return {-1 - word: self.words[word] for word in np.flatnonzero(used[:0:-1]).tolist()}

    def matches(self, codes: np.ndarray, test: Callable[[str], object]) -> np.ndarray:
        """Which of `codes` are words that pass `test`."""
        return np.isin(codes, [code for code, word in self.words_in(codes).items() if test(word)])

    def fault(self, row: int, message: str) -> InputError:
        """An error that names the file and the line of `row`."""
        return self.text.fault(int(self.lines[row]), message)


def to_number(word: str, decimal_mark: str = ".") -> float:
    """The value of `word`, or NaN. A point is a decimal mark too, whatever `decimal_mark` is."""
    word = word.replace(decimal_mark, ".")
    return float(word) if _NUMBER.fullmatch(word) else np.nan


def first_not_whole(values: np.ndarray, least: float, most: float) -> int | None:
    """The flat position of the first value that is no whole number from `least` to `most`, if any."""
    is_valid = (values >= least) & (values <= most)
    if values.dtype.kind == "f":
        is_valid &= values == np.floor(values)
    return first_true(~is_valid)


def quote(cell: str) -> str:
    """A cell as messages show it."""
    if not cell:
        return "an empty cell"
    return repr(cell if len(cell) <= 40 else cell[:40] + "…")


def quote_row(cells: list[str]) -> str:
    """A row as messages show it."""
    return "[" + ", ".join(map(quote, cells[:12])) + (", …]" if len(cells) > 12 else "]")


def scan(text: Text, delimiter: int, columns: Sequence[int] | None = None, strict: bool = True) -> Table:
    """Split `text` into cells at the byte `delimiter`. Words outside `columns` get the code SKIPPED.

    A misplaced quote is an error if `strict`, and otherwise ends the table.
    """
    wanted = np.ones(1, np.bool_) if columns is None else np.isin(np.arange(max(columns) + 2), columns)
    pieces = _scan_in_pieces(text.data, delimiter, wanted)
    first_lines = 1 + offsets_of(np.array([piece.num_lines for piece in pieces]))
    if strict and pieces[-1].fault != NO_FAULT:
        found = "is never closed" if pieces[-1].fault == OPEN_QUOTE else "closes in the middle of a cell"
        raise text.fault(first_lines[-1], f'a quote {found}. Within quotes, write a quote twice: "".')
    word_numbers = dict(zip(FIXED_WORDS, count()))
    codes = np.concatenate([_renumber_words(piece, word_numbers) for piece in pieces])
    offsets = offsets_of(np.concatenate([piece.widths for piece in pieces]))
    lines = np.concatenate(
        [np.add(piece.lines, line, dtype=np.int64) for piece, line in zip(pieces, first_lines)]
    )
    return Table(text, codes, offsets, lines, list(word_numbers))


def _scan_in_pieces(data: bytes, delimiter: int, wanted: np.ndarray) -> list[ScannedPiece]:
    """Cut `data` at line feeds, and scan the pieces in parallel. The list ends at the first fault."""
    piece_bytes = min(max(len(data) // thread_count() + 1, MIN_PIECE_BYTES), MAX_PIECE_BYTES)
    bounds = [0]
    while bounds[-1] < len(data):
        line_feed = data.find(b"\n", bounds[-1] + piece_bytes)
        bounds.append(line_feed + 1 if line_feed >= 0 else len(data))
    array = np.frombuffer(data, np.uint8)
    scanned = {}

    def scan_between(start: int, stop: int) -> None:
        scanned[start] = scan_piece(array[bounds[start] : bounds[stop]], delimiter, wanted)

    for_each(scan_between, list(pairwise(range(len(bounds)))))
    pieces = []
    start, last = 0, len(bounds) - 1
    while start < last:
        stop = start + 1
        # The cut may have fallen within a quoted cell, so such a piece is scanned again at twice the length.
        while scanned[start].fault == OPEN_QUOTE and stop < last:
            stop = min(2 * stop - start, last)
            scan_between(start, stop)
        pieces.append(scanned[start])
        if scanned[start].fault != NO_FAULT:
            break
        start = stop
    return pieces


def _renumber_words(piece: ScannedPiece, word_numbers: dict[str, int]) -> np.ndarray:
    """Recode a piece in place from its own numbers of words to `word_numbers`, which gains the new ones."""
    if piece.words:
        new_words = list(filterfalse(word_numbers.__contains__, piece.words))
        word_numbers.update(zip(new_words, count(len(word_numbers))))
        shared = np.fromiter(map(word_numbers.__getitem__, [*FIXED_WORDS, *piece.words]), np.int32)
        is_word = piece.codes < 0
        piece.codes[is_word] = -1 - shared[-1 - piece.codes[is_word]]
    return piece.codes
