"""The compiled scanner of all text formats: bytes in, a 32-bit code for each cell out.

A plain number of up to nine digits is its own code. Any other cell is stored once as a word, and its
code is −1 − the word's number. So Python looks only at the distinct words.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.runtime.jit import inlined, kernel

BLANKS = 0  # This delimiter stands for any run of spaces and tabs, and turns quoting off.
EMPTY = -1  # the code of an empty cell
SKIPPED = -2  # the code of a word in a column that is not wanted
FIXED_WORDS = ("", "…")  # the words of those two codes
MAX_DIGITS = 9  # A number of this length always fits in an int32.
NO_FAULT, OPEN_QUOTE, TEXT_AFTER_QUOTE = range(3)

_LINE_FEED, _SPACE, _QUOTE, _HASH, _PERCENT, _ZERO = b'\n "#%0'
_FIRST_WORD = len(FIXED_WORDS)
_WORDS, _CELLS, _ROWS, _LINES = range(4)  # the positions in `counts`


class ScannedPiece(NamedTuple):
    """The rows of some whole lines, without comments, empty rows, or empty cells at the end of a row."""

    codes: np.ndarray  # int32 [cells]
    widths: np.ndarray  # int32 [rows]: the number of cells in each
    lines: np.ndarray  # int32 [rows]: the line on which each starts, from 0
    words: list[str]  # those that follow FIXED_WORDS
    num_lines: int  # After a fault, this counts the lines above the faulty row.
    fault: int


def scan_piece(data: np.ndarray, delimiter: int, wanted: np.ndarray) -> ScannedPiece:
    """Scan `data`, which is read-only bytes that end in a line feed.

    `wanted` says for each column whether to keep its words. Its last entry holds for all later columns.
    """
    size = len(data)
    codes = np.empty(size, np.int32)
    widths, lines = np.empty((2, size // 2 + 1), np.int32)
    spelling = np.empty(size + 1, np.uint8)  # the distinct words, each ending in NUL
    starts = np.zeros(size // 2 + 2, np.int64)  # where each word starts in `spelling`
    table = np.zeros(1 << size.bit_length(), np.int32)  # a hash table of 1 + each word's number
    counts = np.zeros(4, np.int64)
    fault = _scan(data, delimiter, wanted, codes, widths, lines, spelling, starts, table, counts)
    num_words, cells, rows, num_lines = counts.tolist()
    words = spelling[: starts[num_words]].tobytes().decode().split("\0")[:-1]
    return ScannedPiece(
        codes[:cells].copy(), widths[:rows].copy(), lines[:rows].copy(), words, num_lines, fault
    )


@kernel
def _scan(
    data: np.ndarray,
    delimiter: int,
    wanted: np.ndarray,
    codes: np.ndarray,
    widths: np.ndarray,
    lines: np.ndarray,
    spelling: np.ndarray,
    starts: np.ndarray,
    table: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Split lines into cells, and return any fault. O(bytes).

    Outside quotes no loop checks for the end of `data`, since each stops at the line feed that ends it.
    """
    at = cells = rows = line = 0
    fault = NO_FAULT
    while at < len(data):
        column = width = inner_lines = 0
        while True:
            first = at = _skip_blanks(data, at, delimiter)
            byte = _byte(data, at)
            if byte == _LINE_FEED:
                break
            if _is_comment_mark(byte) and (column == 0 or delimiter == BLANKS or _follows_number(data, at)):
                break
            code, at = _digits(data, at)
            if not (_ends_cell(_byte(data, at), delimiter) and _is_plain(data, first, at)):
                if byte == _QUOTE and delimiter != BLANKS:
                    first += 1
                    last, at, feeds, fault = _quoted_cell(data, first, delimiter)
                    inner_lines += feeds
                else:
                    last = at = _cell_end(data, first, delimiter)
                if fault != NO_FAULT:
                    break
                is_wanted = wanted[min(column, len(wanted) - 1)]
                code = _code(data, first, last, byte == _QUOTE, is_wanted, spelling, starts, table, counts)
            codes[np.uint64(cells + column)] = code
            column += 1
            if code != EMPTY:
                width = column
            if delimiter != BLANKS:
                if _byte(data, at) != delimiter:
                    break
                at += 1
        if fault != NO_FAULT:
            break
        while _byte(data, at) != _LINE_FEED:
            at += 1
        if width:
            widths[rows] = width
            lines[rows] = line
            rows += 1
            cells += width
        at += 1
        line += 1 + inner_lines
    counts[_CELLS], counts[_ROWS], counts[_LINES] = cells, rows, line
    return fault


@inlined
def _byte(data: np.ndarray, at: int) -> int:
    """An unsigned index spares Numba its check for negative ones."""
    return np.int64(data[np.uint64(at)])  # type: ignore[return-value]


@inlined
def _is_blank(byte: int) -> bool:
    return byte <= _SPACE and byte != _LINE_FEED


@inlined
def _is_digit(byte: int) -> bool:
    return 0 <= byte - _ZERO <= 9


@inlined
def _is_comment_mark(byte: int) -> bool:
    return (byte == _HASH) | (byte == _PERCENT)


@inlined
def _ends_cell(byte: int, delimiter: int) -> bool:
    return byte <= _SPACE if delimiter == BLANKS else (byte == delimiter) | (byte == _LINE_FEED)


@inlined
def _skip_blanks(data: np.ndarray, at: int, delimiter: int) -> int:
    while _is_blank(_byte(data, at)) and _byte(data, at) != delimiter:
        at += 1
    return at


@inlined
def _digits(data: np.ndarray, at: int) -> tuple[int, int]:
    """The value of the digits from `at` on, and where they end."""
    value = 0
    while _is_digit(_byte(data, at)):
        value = 10 * value + _byte(data, at) - _ZERO
        at += 1
    return value, at


@inlined
def _is_plain(data: np.ndarray, first: int, last: int) -> bool:
    """Whether these digits are what their value prints as, so that a name such as 007 keeps its spelling."""
    return last - first == 1 or (1 < last - first <= MAX_DIGITS and _byte(data, first) != _ZERO)


@inlined
def _cell_end(data: np.ndarray, first: int, delimiter: int) -> int:
    at = first
    while not _ends_cell(_byte(data, at), delimiter):
        if _is_comment_mark(_byte(data, at)) and (delimiter == BLANKS or _starts_comment(data, first, at)):
            break
        at += 1
    return at


@inlined
def _starts_comment(data: np.ndarray, first: int, at: int) -> bool:
    """Whether a mark within a cell starts a comment: in `7 #note` and `cell # note`, but not `cell #7`."""
    if at == first or not _is_blank(_byte(data, at - 1)):
        return False
    return _byte(data, at + 1) <= _SPACE or (_is_digit(_byte(data, first)) and _is_digit(_byte(data, at - 2)))


@inlined
def _follows_number(data: np.ndarray, at: int) -> bool:
    """Whether a mark after a delimiter starts a comment: in `7,# note`, but not `post,# count` or `7,#8`."""
    return at >= 2 and _is_digit(_byte(data, at - 2)) and _byte(data, at + 1) <= _SPACE


@inlined
def _quoted_cell(data: np.ndarray, at: int, delimiter: int) -> tuple[int, int, int, int]:
    """Where the closing quote is, where the cell ends, the line feeds within it, and any fault."""
    feeds = 0
    while at < len(data) and (_byte(data, at) != _QUOTE or _byte(data, at + 1) == _QUOTE):
        if _byte(data, at) == _LINE_FEED:
            feeds += 1
        at += 2 if _byte(data, at) == _QUOTE else 1
    if at == len(data):
        return at, at, feeds, OPEN_QUOTE
    end = _skip_blanks(data, at + 1, delimiter)
    is_at_end = _ends_cell(_byte(data, end), delimiter) or _is_comment_mark(_byte(data, end))
    return at, end, feeds, NO_FAULT if is_at_end else TEXT_AFTER_QUOTE


@inlined
def _code(
    data: np.ndarray,
    first: int,
    last: int,
    quoted: bool,
    wanted: bool,
    spelling: np.ndarray,
    starts: np.ndarray,
    table: np.ndarray,
    counts: np.ndarray,
) -> int:
    """The code of the cell `data[first:last]`, without the blanks around it. A new word is stored."""
    while first < last and _byte(data, first) <= _SPACE:
        first += 1
    while first < last and _byte(data, last - 1) <= _SPACE:
        last -= 1
    if first == last:
        return EMPTY
    if not wanted:
        return SKIPPED
    value, end = _digits(data, first)
    if end == last and _is_plain(data, first, last):
        return value
    word = spelling[starts[counts[_WORDS]] :]
    length = 0
    while first < last:
        word[np.uint64(length)] = _byte(data, first)
        is_doubled_quote = quoted and _byte(data, first) == _QUOTE and _byte(data, first + 1) == _QUOTE
        first += 2 if is_doubled_quote else 1
        length += 1
    word[length] = 0
    return -1 - _FIRST_WORD - _word_number(word[: length + 1], spelling, starts, table, counts)


@inlined
def _word_number(
    word: np.ndarray, spelling: np.ndarray, starts: np.ndarray, table: np.ndarray, counts: np.ndarray
) -> int:
    """Look up `word`, which lies just past the stored words, and keep it there if it is new."""
    key = np.uint64(0)
    for at in range(len(word)):
        key = (key + np.uint64(word[at])) * np.uint64(0x9E3779B97F4A7C15)
    slot = np.int64(key >> np.uint64(33)) & (len(table) - 1)
    while table[slot]:
        stored = spelling[starts[table[slot] - 1] :]
        same = 0
        while same < len(word) and stored[np.uint64(same)] == word[np.uint64(same)]:
            same += 1
        if same == len(word):
            return table[slot] - 1
        slot = (slot + 1) & (len(table) - 1)
    number = counts[_WORDS]
    counts[_WORDS] = table[slot] = number + 1
    starts[number + 1] = starts[number] + len(word)
    return number
