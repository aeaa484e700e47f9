"""The compiled scanner of all text formats: bytes in, a 32-bit code for each cell out.

A plain number of up to nine digits is its own code. Any other cell is stored once as a word, and its
code is −1 − the word's number. So Python looks only at the distinct words.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.runtime.jit import inlined, kernel

BLANKS = 0  # as a delimiter: any run of spaces and tabs, and no quoting
EMPTY, SKIPPED = -1, -2  # the codes of an empty cell, and of one in a column that is not wanted
FIXED_WORDS = ("", "…")  # the words of those two codes
MOST_DIGITS = 9
SOUND, OPEN_QUOTE, TEXT_AFTER_QUOTE = range(3)

_LINE_FEED, _SPACE, _QUOTE, _HASH, _PERCENT, _ZERO = b'\n "#%0'
_FIRST_WORD = len(FIXED_WORDS)


class Piece(NamedTuple):
    """The rows of some whole lines, without comments, empty rows, or empty cells at the end of a row."""

    codes: np.ndarray  # int32 [cells]
    widths: np.ndarray  # int32 [rows]
    lines: np.ndarray  # int32 [rows], from 0
    words: list[str]  # those after FIXED_WORDS
    num_lines: int  # or, after a fault, the line of the row that holds it
    fault: int


def scan_piece(data: np.ndarray, delimiter: int, wanted: np.ndarray) -> Piece:
    """`data` is read-only and ends in a line feed. Columns past the mask `wanted` follow its last entry."""
    size = len(data)
    codes, (widths, lines) = np.empty(size, np.int32), np.empty((2, size // 2 + 1), np.int32)
    spelling, starts = np.empty(size + 1, np.uint8), np.zeros(size // 2 + 2, np.int64)
    table, counts = np.zeros(1 << size.bit_length(), np.int32), np.zeros(4, np.int64)
    fault = _scan(data, delimiter, wanted, codes, widths, lines, spelling, starts, table, counts)
    num_words, cells, rows, num_lines = counts.tolist()
    words = spelling[: starts[num_words]].tobytes().decode().split("\0")[:-1]
    return Piece(codes[:cells].copy(), widths[:rows].copy(), lines[:rows].copy(), words, num_lines, fault)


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
    """Split lines into cells. Every inner loop stops at a line feed, and `data` ends in one. O(bytes)."""
    at = cells = rows = line = 0
    fault = SOUND
    while at < len(data):
        column = width = inner_lines = 0
        while True:
            first = at = _skip_blanks(data, at, delimiter)
            byte = _byte(data, at)
            if byte == _LINE_FEED or (
                _is_marker(byte) and (column == 0 or delimiter == BLANKS or _follows_number(data, at))
            ):
                break
            code, at = _digits(data, at)
            if not (_ends_cell(_byte(data, at), delimiter) and _is_plain(data, first, at)):
                if byte == _QUOTE and delimiter != BLANKS:
                    first += 1
                    last, at, feeds, fault = _quoted_cell(data, first, delimiter)
                    inner_lines += feeds
                else:
                    last = at = _cell_end(data, first, delimiter)
                if fault != SOUND:
                    break
                is_wanted = wanted[min(column, len(wanted) - 1)]
                code = _code(data, first, last, byte == _QUOTE, is_wanted, spelling, starts, table, counts)
            codes[np.uint64(cells + column)] = code
            column += 1
            width = width if code == EMPTY else column
            if delimiter != BLANKS:
                if _byte(data, at) != delimiter:
                    break
                at += 1
        if fault != SOUND:
            break
        while _byte(data, at) != _LINE_FEED:
            at += 1
        if width:
            widths[rows], lines[rows] = width, line
            rows, cells = rows + 1, cells + width
        at, line = at + 1, line + 1 + inner_lines
    counts[1], counts[2], counts[3] = cells, rows, line
    return fault


@inlined
def _byte(data: np.ndarray, at: int) -> int:
    return np.int64(data[np.uint64(at)])  # type: ignore[return-value]  # unsigned: no check for wraparound


@inlined
def _is_blank(byte: int) -> bool:
    return byte <= _SPACE and byte != _LINE_FEED


@inlined
def _is_digit(byte: int) -> bool:
    return 0 <= byte - _ZERO <= 9


@inlined
def _is_marker(byte: int) -> bool:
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
    value = 0
    while _is_digit(_byte(data, at)):
        value = 10 * value + _byte(data, at) - _ZERO
        at += 1
    return value, at


@inlined
def _is_plain(data: np.ndarray, first: int, last: int) -> bool:
    """Whether these digits are what their value prints as, so that a name such as 007 keeps its spelling."""
    return last - first == 1 or (1 < last - first <= MOST_DIGITS and _byte(data, first) != _ZERO)


@inlined
def _cell_end(data: np.ndarray, first: int, delimiter: int) -> int:
    at = first
    while not _ends_cell(_byte(data, at), delimiter):
        if _is_marker(_byte(data, at)) and (delimiter == BLANKS or _starts_comment(data, first, at)):
            break
        at += 1
    return at


@inlined
def _starts_comment(data: np.ndarray, first: int, at: int) -> bool:
    """`7 #note` and `cell # note` end in comments, but `cell #7` is a name."""
    if at == first or not _is_blank(_byte(data, at - 1)):
        return False
    return _byte(data, at + 1) <= _SPACE or (_is_digit(_byte(data, first)) and _is_digit(_byte(data, at - 2)))


@inlined
def _follows_number(data: np.ndarray, at: int) -> bool:
    """Of a later cell: `7,# note` ends in a comment, but `post,# synapses` and `7,#8` do not."""
    return at >= 2 and _is_digit(_byte(data, at - 2)) and _byte(data, at + 1) <= _SPACE


@inlined
def _quoted_cell(data: np.ndarray, at: int, delimiter: int) -> tuple[int, int, int, int]:
    """Where the closing quote is, where the cell ends, the line feeds within it, and any fault."""
    feeds = 0
    while at < len(data) and (_byte(data, at) != _QUOTE or _byte(data, at + 1) == _QUOTE):
        feeds += _byte(data, at) == _LINE_FEED
        at += 2 if _byte(data, at) == _QUOTE else 1
    if at == len(data):
        return at, at, feeds, OPEN_QUOTE
    end = _skip_blanks(data, at + 1, delimiter)
    sound = _ends_cell(_byte(data, end), delimiter) or _is_marker(_byte(data, end))
    return at, end, feeds, SOUND if sound else TEXT_AFTER_QUOTE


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
    """The code of `data[first:last]`, trimmed. `counts[0]` words are in `spelling`, each ending in NUL."""
    while first < last and _byte(data, first) <= _SPACE:
        first += 1
    while first < last and _byte(data, last - 1) <= _SPACE:
        last -= 1
    value, end = _digits(data, first)
    if first == last or not wanted:
        return EMPTY if first == last else SKIPPED
    if end == last and _is_plain(data, first, last):
        return value
    word, length = spelling[starts[counts[0]] :], 0
    while first < last:
        word[np.uint64(length)] = _byte(data, first)
        doubled = quoted and _byte(data, first) == _QUOTE and _byte(data, first + 1) == _QUOTE
        first, length = first + 1 + doubled, length + 1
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
        stored, same = spelling[starts[table[slot] - 1] :], 0
        while same < len(word) and stored[np.uint64(same)] == word[np.uint64(same)]:
            same += 1
        if same == len(word):
            return table[slot] - 1
        slot = (slot + 1) & (len(table) - 1)
    counts[0] += 1
    table[slot], starts[counts[0]] = counts[0], starts[counts[0] - 1] + len(word)
    return counts[0] - 1
