"""Find the values in a text file: one a line, all on one line, or in a column of a table."""

import re
import warnings
from itertools import islice

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats.per_node.node_columns import UNTITLED
from torchhgp.graph.formats.per_node.quantity import FILLERS, Quantity, ValueTable
from torchhgp.graph.formats.text import headings, spreadsheets
from torchhgp.graph.formats.text.encoding import Text
from torchhgp.graph.formats.text.preview import MAX_TITLES, ROW, TablePreview, preview_table
from torchhgp.graph.formats.text.table import Table, quote, quote_row, scan
from torchhgp.graph.storage.arrays import first_true
from torchhgp.kernels.reading.scanner_host import BLANKS, EMPTY

_PRINTED_LIST = re.compile(rb"(\s*)(?:\w+\()?\[([^\[\]]*+)\]\)?\s*")  # such as `tensor([0, 1])`


def find_values(text: Text, quantity: Quantity, num_nodes: int) -> ValueTable:
    """The table of the file, with one row for each value."""
    on_one_line = _all_on_one_line(text)
    if on_one_line is not None and not _is_node_and_value(on_one_line.table, quantity, num_nodes):
        return on_one_line
    found = _one_a_row(text, quantity, num_nodes)
    if quantity.default is not None and len(found.header) == 1 and 0 < found.table.num_rows < num_nodes:
        return found._replace(table=_with_blank_lines(found.table, quantity, num_nodes))
    return found


def _all_on_one_line(text: Text) -> ValueTable | None:
    """A row for each value of a single line, or of a list as Python, NumPy and JSON print it. Else None."""
    delimiter = BLANKS
    if printed := _PRINTED_LIST.fullmatch(text.data):
        leading_blanks, items = printed.groups()
        text = text._replace(data=leading_blanks + items.replace(b",", b" ") + b"\n")
    else:
        lines = [match[0] for match in islice(ROW.finditer(text.data), 2)]
        if len(lines) != 1 or not re.match(rb'[\s"]*[-+.]?\d', lines[0]):
            return None
        without_comment = re.split(rb"[#%]", lines[0].strip(), maxsplit=1)[0]
        delimiter = next((byte for byte in b";\t," if byte in without_comment), BLANKS)
    table = scan(text, delimiter)
    if len(table.codes) == 1 and not printed:
        return None
    cells = table._replace(offsets=np.arange(len(table.codes) + 1), lines=table.lines.repeat(table.widths))
    return ValueTable(cells, delimiter)


def _is_node_and_value(cells: Table, quantity: Quantity, num_nodes: int) -> bool:
    """Whether the two cells of a file's only line are one row of a table, and not the values of two nodes."""
    may_have_one_row = num_nodes == 1 or (quantity.default is not None and num_nodes != 2)
    return cells.num_rows == 2 and may_have_one_row


def _one_a_row(text: Text, quantity: Quantity, num_nodes: int) -> ValueTable:
    preview = preview_table(text, lambda cells: len(cells) > 1 and bool(quantity.columns_in(cells)))
    header = preview.header
    if header is None:
        return _without_known_header(preview, quantity, num_nodes)
    if preview.lacks_first_heading and preview.has_quoted_row_numbers:
        header = ["", *header]
    columns = quantity.columns_in(header)
    if len(columns) > 1:
        raise InputError(
            f"{text.path} has several columns that may hold the {quantity.noun}, "
            f"{quote_row([header[at] for at in columns])}. Call the right one `{quantity.heading}`, or "
            "delete the others."
        )
    table = preview.scan_body()
    spreadsheets.require_width(table, len(header))
    return ValueTable(table, preview.delimiter, header, columns[0])


def _without_known_header(preview: TablePreview, quantity: Quantity, num_nodes: int) -> ValueTable:
    """The values of a file that has them alone, or each beside its node."""
    table, header = _skip_titles(preview.scan_body(), quantity, num_nodes)
    is_one_heading = len(header) == 1 and quantity.columns_in(header)
    if preview.delimiter == ord(",") and is_one_heading and table.widths.max(initial=0) == 2:
        # Under one heading, the commas are decimal marks. Scanning for tabs leaves them in their cells.
        preview = preview._replace(delimiter=ord("\t"), head=table)
        table = preview.scan_body()
    elif _has_two_columns(table, quantity):
        spreadsheets.require_width(table, 2)
        is_node_second = len(header) == 2 and headings.columns_with(header, headings.NEURON, FILLERS) == [1]
        return ValueTable(table, preview.delimiter, [UNTITLED] * 2, 0 if is_node_second else 1)
    if len(header) == 1 and headings.columns_with(header, headings.NEURON, headings.NUMBERING):
        raise InputError(f"{table.path} has only the column {quote(header[0])}. {quantity.file_form}")
    if (row := first_true(table.widths > 1)) is not None:
        raise table.fault(row, f"this line has {table.widths[row]} values. {quantity.file_form}")
    return ValueTable(table, preview.delimiter)


def _has_two_columns(table: Table, quantity: Quantity) -> bool:
    is_pair = table.widths == 2
    if not is_pair.any():
        return False
    if is_pair[0] and is_pair.mean() > 0.5:
        return True
    # A row whose value is blank seems to have one cell, but then no two rows start alike.
    may_be_blank = quantity.default is not None and quantity.is_whole
    return may_be_blank and len(np.unique(table.column(0))) == table.num_rows


def _skip_titles(table: Table, quantity: Quantity, num_nodes: int) -> tuple[Table, list[str]]:
    """The table without the rows of words at its top, and the last of those, which may be a header."""
    header: list[str] = []
    for _ in range(min(MAX_TITLES, table.num_rows)):
        cells = table.row(0)
        if cells[0] and spreadsheets.NUMERIC.fullmatch(cells[-1]):
            break
        # Unless the values are all there without it, the row may be a mistyped one of them.
        if table.num_rows <= num_nodes and not _is_surely_header(cells, quantity):
            break
        header = cells
        table = table.from_row(1)
    return table, header


def _is_surely_header(cells: list[str], quantity: Quantity) -> bool:
    if len(cells) == 1:
        return bool(quantity.columns_in(cells))
    if len(cells) != 2:
        return False
    if headings.is_index_heading(cells[0]):
        return cells[1] == "0" or not spreadsheets.NUMERIC.fullmatch(cells[1])  # pandas heads a series 0.
    return cells[0].casefold() in headings.NEURON


def _with_blank_lines(table: Table, quantity: Quantity, num_nodes: int) -> Table:
    """A single column with a row for each node, if its blank lines stand for the nodes that it lacks.

    A spreadsheet leaves out the blank lines at the end. Where the lines do not fit, `table` is returned.
    """
    lines = [line.strip() for line in table.text.data.split(b"\n")[:-1]]
    is_value = np.isin(np.arange(len(lines)), table.lines - 1)
    is_blank = np.array([not line.strip(b'",;') for line in lines])
    # The column starts below the last title or comment that stands above its first value.
    titles = np.flatnonzero(~is_blank[: table.lines[0] - 1])
    top = titles[-1] + 1 if len(titles) else 0
    node_lines = 1 + top + np.flatnonzero((is_value | is_blank)[top:])
    nodes = node_lines.searchsorted(table.lines)
    has_blank_above_a_value = nodes[-1] >= table.num_rows
    if nodes[-1] >= num_nodes or not (has_blank_above_a_value or len(node_lines) == num_nodes):
        return table
    if len(node_lines) != num_nodes:
        warnings.warn(
            f"{table.path} has {len(node_lines):,} lines for {num_nodes:,} nodes. Each blank line is taken "
            f"for a node with no {quantity.noun}. If that is wrong, add a column `node`.",
            stacklevel=2,
        )
    codes = np.full(num_nodes, EMPTY, np.int32)
    codes[nodes] = table.column(0)
    all_lines = np.full(num_nodes, table.lines[-1])
    all_lines[nodes] = table.lines
    return table._replace(codes=codes, offsets=np.arange(num_nodes + 1), lines=all_lines)
