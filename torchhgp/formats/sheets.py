"""What spreadsheets do to a table: pick a delimiter, put titles above it, and run cells as formulas."""

import re
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from torchhgp.formats.scanner import BLANKS
from torchhgp.formats.table import Table, first, scan, shown
from torchhgp.formats.text import Text

DELIMITERS = b"\t;,|"  # on a tie the earlier wins: beside tabs or semicolons, a comma is a decimal mark
HEAD_ROWS = 64  # the rows that show a table's layout
MOST_TITLES = 20
LONGEST_ROW = 1 << 20

NUMERIC = re.compile(r"[+-]?[.,]?\d[\d\s.,']*([eE][+-]?\d+)?", re.ASCII)  # a number, well spelled or not

_ROW = re.compile(rb"(?m)^[ \t,;]*+[^#%\n].*\n")
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_NEEDS_QUOTES = re.compile(r'[",;|#%\t\r\n]')


class Layout(NamedTuple):
    delimiter: int
    header: list[str] | None
    head: Table  # the first rows below the header; with no header, from the top

    def body(self, text: Text, columns: list[int]) -> Table:
        """All rows from the first of `head` on."""
        table = scan(text, self.delimiter, columns)
        start = self.head.lines[0] if self.head.num_rows else self.head.text.line_at(len(self.head.text.data))
        return table.from_row(int(table.lines.searchsorted(start)))


def find_layout(text: Text, is_header: Callable[[list[str]], bool]) -> Layout:
    top = _top(text)
    heads = {delimiter: scan(top, delimiter, strict=False) for delimiter in (*DELIMITERS, BLANKS)}
    for delimiter, head in heads.items():
        for row in range(min(head.num_rows, MOST_TITLES + 1)):
            cells, below = head.row(row), head.from_row(row + 1)
            # Words of a title can pass for a header that is split at spaces.
            if is_header(cells) and (delimiter != BLANKS or _fits(cells, below)):
                return Layout(delimiter, cells, below)
            if sum(bool(NUMERIC.fullmatch(cell)) for cell in cells[:2]) == 2:
                break
    splits = {delimiter: _split_rows(heads[delimiter]) for delimiter in DELIMITERS}
    delimiter = max(splits, key=splits.__getitem__)
    if 2 * splits[delimiter] < _split_rows(heads[BLANKS]) - MOST_TITLES * bool(splits[delimiter]):
        delimiter = BLANKS
    elif not splits[delimiter]:
        delimiter = ord(",")
    return Layout(delimiter, _commented_header(heads[delimiter], delimiter, is_header), heads[delimiter])


def words_of(cell: str) -> set[str]:
    """The words of a column's name, in lower case and without units: `bodyId_pre (n)` has three."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", cell))
    return set(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def require_width(table: Table, width: int) -> None:
    for row in first(np.diff(table.offsets) > width):
        raise table.fault(
            row,
            f"this row has {len(table.row(row))} cells, but the table has {width} columns. Put quotes around "
            "a cell that holds the delimiter, such as a number with a decimal comma.",
        )


def decimal_mark(table: Table, codes: np.ndarray, delimiter: int) -> str:
    """The decimal mark of one column. A column whose mark could also group thousands is refused."""
    words = table.words_in(codes)
    commas, points = ({code: word for code, word in words.items() if mark in word} for mark in ",.")
    usual, foreign = (commas, points) if delimiter == ord(";") else (points, commas)
    foreign = {code: word for code, word in foreign.items() if NUMERIC.fullmatch(word)}
    if foreign and (usual or all(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", word) for word in foreign.values())):
        row = int(np.isin(codes, list(foreign)).argmax())
        raise table.fault(
            row,
            f"{shown(foreign[codes[row]])} is ambiguous here: its mark may be decimal, or group thousands. "
            "Save numbers with one kind of decimal mark and no thousands separator; points and commas as in "
            "0.5,1.",
        )
    return "," if commas else "."


def whole_numbers(table: Table, codes: np.ndarray, delimiter: int) -> np.ndarray:
    """What cells that should be whole numbers spell, such as `7`, `7.0` and `7,0`: NaN if nothing clear.

    `7,000` may be seven thousand, and so may `7.000` between semicolons.
    """
    words = table.words_in(codes)
    if not words:
        return codes
    marks = "[.,]" if delimiter == ord(";") else ","
    grouped = re.compile(rf"[1-9]\d{{0,2}}{marks}\d{{3}}")
    values = table.values(codes, ",")
    values[np.isin(codes, [code for code, word in words.items() if grouped.fullmatch(word)])] = np.nan
    return values


def to_cell(name: str) -> str:
    """`name` as a cell that stays text: an apostrophe keeps a spreadsheet from running it."""
    name = "'" + name if _FORMULA.match(name) else name
    return '"' + name.replace('"', '""') + '"' if _NEEDS_QUOTES.search(name) else name


def from_cell(cell: str) -> str:
    """The name that `to_cell` guarded."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _top(text: Text) -> Text:
    """The lines up to the HEAD_ROWS-th that is neither empty nor a comment."""
    end = 0
    for match in islice(_ROW.finditer(text.data), HEAD_ROWS):
        end = match.end()
        if end - match.start() > LONGEST_ROW:
            raise text.fault(
                text.line_at(match.start()), f"this row is over {LONGEST_ROW:,} bytes long. Is it a table?"
            )
    return text._replace(data=text.data[:end] or b"\n")


def _fits(header: list[str], below: Table) -> bool:
    return below.num_rows == 0 or len(below.row(0)) == len(header)


def _split_rows(head: Table) -> int:
    """The rows that this delimiter splits. In `0,<tab>1` the tab is only padding."""
    rows = map(head.row, range(head.num_rows))
    return sum(len(cells) - cells.count("") > 1 and not cells[0].endswith((",", ";")) for cells in rows)


def _commented_header(
    head: Table, delimiter: int, is_header: Callable[[list[str]], bool]
) -> list[str] | None:
    """The header in a comment above the rows, where NumPy's `savetxt` puts it."""
    above = head.text.data.split(b"\n")[: head.lines[0] - 1] if head.num_rows else []
    for line in reversed(above[-MOST_TITLES:]):
        for each in (delimiter, BLANKS):
            table = scan(head.text._replace(data=line.lstrip(b"#% \t") + b"\n"), each, strict=False)
            if table.num_rows and is_header(table.row(0)) and _fits(table.row(0), head):
                return table.row(0)
    return None
