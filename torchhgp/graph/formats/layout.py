"""Find how a table is laid out: its delimiter, and its header among titles, comments and rules."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from torchhgp.graph.formats.sheets import NUMERIC
from torchhgp.graph.formats.table import Table, scan
from torchhgp.graph.formats.text import Text
from torchhgp.kernels.reading.scanner_host import BLANKS

DELIMITERS = b"\t;,|"  # on a tie the earlier wins: beside tabs or semicolons, a comma is a decimal mark
SPACE = ord(" ")  # as a delimiter: single spaces, with quoting, as R writes
HEAD_ROWS = 64  # the rows that show a table's layout
MOST_TITLES = 20
LONGEST_ROW = 1 << 20

ROW = re.compile(rb"(?m)^[ \t,;]*+[^#%\n].*\n")  # neither empty nor a comment

_RULE = re.compile(rb"(?m)^(?=.*[-=]{3})[-=+|: \t]+$")
_QUOTED = re.compile(rb'(?:^| )"[^"\n]*"(?: |$)')


class Layout(NamedTuple):
    delimiter: int
    header: list[str] | None
    head: Table  # the first rows below the header; with no header, from the top

    def body(self, text: Text, columns: list[int] | None = None) -> Table:
        """All rows from the first of `head` on."""
        table = scan(text, self.delimiter, columns)
        start = self.head.lines[0] if self.head.num_rows else self.head.text.line_at(len(self.head.text.data))
        return table.from_row(int(table.lines.searchsorted(start)))

    def below_first_row(self) -> "Layout":
        """The same table, with its first row as the header."""
        return Layout(self.delimiter, self.head.row(0), self.head.from_row(1))

    @property
    def is_spaced(self) -> bool:
        return self.delimiter in (SPACE, BLANKS)

    @property
    def lacks_first_heading(self) -> bool:
        """Whether each row has one cell more than the header, and a first cell of its own: a row name."""
        head = self.head
        if self.header is None or not head.num_rows:
            return False
        spare = np.diff(head.offsets) - len(self.header)
        if spare.max() != 1 or (spare.min() < 1 and not self.quotes_row_numbers):  # empty last cells are cut
            return False
        return len(np.unique(head.column(0))) == head.num_rows

    @property
    def quotes_row_numbers(self) -> bool:
        """Whether the rows start as R's do: with a number in quotes, which says that it is a name."""
        lines = self.head.text.data.split(b"\n")
        return all(re.match(rb'"\d+"', lines[line - 1]) for line in self.head.lines.tolist())


def find_layout(text: Text, is_header: Callable[[list[str]], bool]) -> Layout:
    top = _top(text)
    spaces = _spaces(top)
    heads = {delimiter: scan(top, delimiter, strict=False) for delimiter in (*DELIMITERS, spaces)}
    for delimiter, head in heads.items():
        for row in range(min(head.num_rows, MOST_TITLES + 1)):
            found = Layout(delimiter, cells := head.row(row), head.from_row(row + 1))
            if is_header(cells):
                # Words of a title can pass for a header that is split at spaces.
                if delimiter != spaces or _fits(cells, found.head) or found.lacks_first_heading:
                    return found
                aligned = re.split(r"\s{2,}|\t", _line(top, head.lines[row]).strip())  # headings with spaces
                if is_header(aligned) and _fits(aligned, found.head):
                    return found._replace(header=aligned)
            if sum(bool(NUMERIC.fullmatch(cell)) for cell in cells[:2]) == 2:
                break
    splits = {delimiter: _split_rows(heads[delimiter]) for delimiter in DELIMITERS}
    delimiter = max(splits, key=splits.__getitem__)
    if 2 * splits[delimiter] < _split_rows(heads[spaces]) - MOST_TITLES * bool(splits[delimiter]):
        delimiter = spaces
    elif not splits[delimiter]:
        delimiter = ord(",")
    layout = Layout(delimiter, None, heads[delimiter])
    return layout._replace(header=next(filter(is_header, commented_headers(layout)), None))


def without_titles(layout: Layout) -> Layout:
    head = layout.head
    while head.num_rows and _is_title(head):
        head = head.from_row(1)
    return layout._replace(head=head)


def comments_above(layout: Layout) -> list[str]:
    """The lines above the first row, without their comment marks, nearest first."""
    head = layout.head
    above = head.text.data.split(b"\n")[: head.lines[0] - 1] if head.num_rows else []
    return [line.lstrip(b"#% \t").decode() for line in reversed(above[-MOST_TITLES:])]


def commented_headers(layout: Layout) -> Iterator[list[str]]:
    """Each way to split a comment above the rows into as many cells as they have.

    NumPy's `savetxt` puts its header there, and PyNN a line `columns = ['i', 'j', 'weight']`.
    """
    for comment in comments_above(layout):
        listed = re.fullmatch(
            r"(?i)(?:columns?|cols|fields|format|header)\s*[:=]\s*[\[(]?(.*?)[\])]?", comment
        )
        plain = re.sub("['\"]", "", listed[1]) if listed else comment
        for line in dict.fromkeys([plain, re.sub(r"\s*(\(.*?\)|\[.*?\])", "", plain)]):
            text = layout.head.text._replace(data=line.encode() + b"\n")
            for delimiter in (layout.delimiter, *DELIMITERS, BLANKS):
                table = scan(text, delimiter, strict=False)
                cells = table.row(0) if table.num_rows else []
                if listed and {"weight", "delay"} & {*cells} and not {"i", "j"} & {*cells}:
                    yield from filter(lambda each: _fits(each, layout.head), [["i", "j", *cells]])
                if _fits(cells, layout.head):
                    yield cells


def _top(text: Text) -> Text:
    """The lines up to the HEAD_ROWS-th that is neither empty nor a comment, with rules blanked out."""
    end = 0
    for match in islice(ROW.finditer(text.data), HEAD_ROWS):
        end = match.end()
        if end - match.start() > LONGEST_ROW:
            raise text.fault(
                text.line_at(match.start()), f"this row is over {LONGEST_ROW:,} bytes long. Is it a table?"
            )
    return text._replace(data=_RULE.sub(b"", text.data[:end]) or b"\n")


def _spaces(top: Text) -> int:
    rows = [row.rstrip() for row in ROW.findall(top.data)]
    padded = any(row.startswith(b" ") or b"  " in row or b"\t" in row for row in rows)
    return SPACE if not padded and any(map(_QUOTED.search, rows[:1] + rows[-1:])) else BLANKS


def _line(text: Text, number: int) -> str:
    return text.data.split(b"\n")[number - 1].decode()


def _fits(header: list[str], below: Table) -> bool:
    return below.num_rows == 0 or len(below.row(0)) == len(header)


def _split_rows(head: Table) -> int:
    """The rows that this delimiter splits. In `0,<tab>1` the tab is only padding."""
    rows = map(head.row, range(head.num_rows))
    return sum(len(cells) - cells.count("") > 1 and not cells[0].endswith((",", ";")) for cells in rows)


def _is_title(head: Table) -> bool:
    """One cell of prose, or one word above numbers: a lone name above names may be half a synapse."""
    cells = head.row(0)
    if len(cells) > 1 or NUMERIC.fullmatch(cells[0]) or head.num_rows == 1:
        return False
    return bool(re.search(r"[ :=]", cells[0]) or NUMERIC.fullmatch(head.row(head.num_rows - 1)[0]))
