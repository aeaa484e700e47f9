"""Find a table's delimiter and header from its first rows, among titles, comments and ruled lines."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from torchhgp.graph.formats.text.encoding import Text
from torchhgp.graph.formats.text.spreadsheets import NUMERIC
from torchhgp.graph.formats.text.table import Table, scan
from torchhgp.kernels.reading.scanner_host import BLANKS

DELIMITERS = b"\t;,|"  # On a tie the earlier wins: beside tabs or semicolons, a comma is a decimal mark.
SPACE = ord(" ")  # Unlike BLANKS, this delimiter is a single space and allows quotes, as in R's files.
PREVIEW_ROWS = 64  # These are scanned once for each delimiter, and must outnumber the titles.
MAX_TITLES = 20  # A header is sought below no more rows than this.
MAX_ROW_BYTES = 1 << 20  # A file with a longer row near its top is taken for no table.

ROW = re.compile(rb"(?m)^[ \t,;]*+[^#%\n].*\n")  # a line that is neither empty nor a comment

_RULED_LINE = re.compile(rb"(?m)^(?=.*[-=]{3})[-=+|: \t]+$")
_QUOTED_CELL = re.compile(rb'(?:^| )"[^"\n]*"(?: |$)')
_COLUMN_LIST = re.compile(r"(?i)(?:columns?|cols|fields|format|header)\s*[:=]\s*[\[(]?(.*?)[\])]?")
_UNITS = re.compile(r"\s*(\(.*?\)|\[.*?\])")

HeaderTest = Callable[[list[str]], bool]


class TablePreview(NamedTuple):
    """A table of which only the top has been scanned, with the delimiter and the header that were found."""

    text: Text  # the whole file
    delimiter: int
    header: list[str] | None
    head: Table  # the first rows below the header, or from the top if there is none

    def scan_body(self, columns: list[int] | None = None) -> Table:
        """All rows from the first of `head` on. `columns` is as in `scan`."""
        table = scan(self.text, self.delimiter, columns)
        top = self.head.text
        first_line = self.head.lines[0] if self.head.num_rows else top.line_at(len(top.data))
        return table.from_row(int(table.lines.searchsorted(first_line)))

    def with_header_row(self, row: int) -> "TablePreview":
        """The same table, with this row of `head` as its header."""
        return self._replace(header=self.head.row(row), head=self.head.from_row(row + 1))

    def fits(self, header: list[str]) -> bool:
        """Whether `header` has a heading for each cell of the first row."""
        return self.head.num_rows == 0 or len(self.head.row(0)) == len(header)

    @property
    def is_split_at_spaces(self) -> bool:
        return self.delimiter in (SPACE, BLANKS)

    @property
    def lacks_first_heading(self) -> bool:
        """Whether each row has one cell more than the header, and a unique first cell: a row name."""
        if self.header is None or not self.head.num_rows:
            return False
        surplus = self.head.widths - len(self.header)
        # A row whose last cells are empty seems shorter. That is excused if the row names are quoted.
        if surplus.max() != 1 or (surplus.min() < 1 and not self.has_quoted_row_numbers):
            return False
        return len(np.unique(self.head.column(0))) == self.head.num_rows

    @property
    def has_quoted_row_numbers(self) -> bool:
        """Whether the rows start as R's do: with a number in quotes, which says that it is a name."""
        lines = self.head.text.data.split(b"\n")
        return all(re.match(rb'"\d+"', lines[line - 1]) for line in self.head.lines.tolist())


def preview_table(text: Text, is_header: HeaderTest) -> TablePreview:
    """Try each delimiter for a row that `is_header`. Failing that, a comment above the rows may be one."""
    top = _top_lines(text)
    spaces = _space_delimiter(top)
    previews = {
        delimiter: TablePreview(text, delimiter, None, scan(top, delimiter, strict=False))
        for delimiter in (*DELIMITERS, spaces)
    }
    for preview in previews.values():
        if found := _find_header_row(preview, is_header):
            return found
    split_rows = {delimiter: _count_split_rows(preview.head) for delimiter, preview in previews.items()}
    delimiter = max(DELIMITERS, key=split_rows.__getitem__)
    # Spaces also split titles, and names of several words. So they must win by far.
    margin = MAX_TITLES if split_rows[delimiter] else 0
    if split_rows[spaces] > 2 * split_rows[delimiter] + margin:
        delimiter = spaces
    elif not split_rows[delimiter]:
        delimiter = ord(",")
    preview = previews[delimiter]
    return preview._replace(header=next(filter(is_header, commented_headers(preview)), None))


def without_titles(preview: TablePreview) -> TablePreview:
    head = preview.head
    while head.num_rows and _starts_with_title(head):
        head = head.from_row(1)
    return preview._replace(head=head)


def comments_above(preview: TablePreview) -> list[str]:
    """The lines above the first row, without their comment marks, nearest first."""
    head = preview.head
    above = head.text.data.split(b"\n")[: head.lines[0] - 1] if head.num_rows else []
    return [line.lstrip(b"#% \t").decode() for line in reversed(above[-MAX_TITLES:])]


def commented_headers(preview: TablePreview) -> Iterator[list[str]]:
    """Each way to split a comment above the rows into as many cells as they have.

    NumPy's `savetxt` puts its header there, and PyNN a line `columns = ['i', 'j', 'weight']`.
    """
    for comment in comments_above(preview):
        column_list = _COLUMN_LIST.fullmatch(comment)
        line = re.sub("['\"]", "", column_list[1]) if column_list else comment
        for variant in dict.fromkeys([line, _UNITS.sub("", line)]):
            text = preview.text._replace(data=variant.encode() + b"\n")
            for delimiter in (preview.delimiter, *DELIMITERS, BLANKS):
                table = scan(text, delimiter, strict=False)
                cells = table.row(0) if table.num_rows else []
                # PyNN's list may leave out i and j, though the rows start with them.
                omits_ids = column_list and {"weight", "delay"} & set(cells) and not {"i", "j"} & set(cells)
                if omits_ids and preview.fits(["i", "j", *cells]):
                    yield ["i", "j", *cells]
                if preview.fits(cells):
                    yield cells


def _top_lines(text: Text) -> Text:
    """The text up to the end of its first PREVIEW_ROWS rows, with ruled lines blanked out."""
    end = 0
    for row in islice(ROW.finditer(text.data), PREVIEW_ROWS):
        end = row.end()
        if end - row.start() > MAX_ROW_BYTES:
            line = text.line_at(row.start())
            raise text.fault(line, f"this row is over {MAX_ROW_BYTES:,} bytes long. Is it a table?")
    return text._replace(data=_RULED_LINE.sub(b"", text.data[:end]) or b"\n")


def _space_delimiter(top: Text) -> int:
    """SPACE where the text has quoted cells and no padding, and otherwise BLANKS."""
    rows = [row.rstrip() for row in ROW.findall(top.data)]
    is_padded = any(row.startswith(b" ") or b"  " in row or b"\t" in row for row in rows)
    return SPACE if not is_padded and any(map(_QUOTED_CELL.search, rows[:1] + rows[-1:])) else BLANKS


def _find_header_row(preview: TablePreview, is_header: HeaderTest) -> TablePreview | None:
    """The table below the first row that `is_header`. A row that starts with two numbers ends the search."""
    head = preview.head
    for row in range(min(head.num_rows, MAX_TITLES + 1)):
        cells = head.row(row)
        if is_header(cells):
            found = preview.with_header_row(row)
            # Split at spaces, a title can pass for a header. So there it must also fit the rows.
            if not found.is_split_at_spaces or found.fits(cells) or found.lacks_first_heading:
                return found
            # In aligned columns, a heading may itself hold single spaces.
            line = head.text.data.split(b"\n")[head.lines[row] - 1].decode()
            aligned = re.split(r"\s{2,}|\t", line.strip())
            if is_header(aligned) and found.fits(aligned):
                return found._replace(header=aligned)
        if len(cells) >= 2 and all(map(NUMERIC.fullmatch, cells[:2])):
            break
    return None


def _count_split_rows(head: Table) -> int:
    """How many rows have several cells. `0,<tab>1` does not count for tabs, which only pad it."""
    return sum(
        len(cells) - cells.count("") > 1 and not cells[0].endswith((",", ";")) for cells in head.rows()
    )


def _starts_with_title(head: Table) -> bool:
    """A title is one cell of prose, or one word above numbers. One word above names may be half a synapse."""
    cells = head.row(0)
    if len(cells) > 1 or NUMERIC.fullmatch(cells[0]) or head.num_rows == 1:
        return False
    return bool(re.search(r"[ :=]", cells[0]) or NUMERIC.fullmatch(head.row(head.num_rows - 1)[0]))
