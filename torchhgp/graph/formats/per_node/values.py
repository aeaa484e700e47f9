"""Read a number for each node: one a line, all on one line, a `.npy` array, or a column of a table."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats import numpy_files, streams
from torchhgp.graph.formats.atomic import PathLike, as_path
from torchhgp.graph.formats.per_node.order import UNTITLED, nodes_of_rows
from torchhgp.graph.formats.text import headings, spreadsheets
from torchhgp.graph.formats.text.encoding import Text, read_text
from torchhgp.graph.formats.text.preview import MAX_TITLES, ROW, TablePreview, preview_table
from torchhgp.graph.formats.text.table import Table, first_not_whole, quote, quote_row, scan
from torchhgp.graph.storage.arrays import first_true
from torchhgp.kernels.reading.scanner_host import BLANKS

_FILLERS = headings.NEURON | headings.NUMBERING | headings.RATE_FILLERS
_PRINTED_LIST = re.compile(rb"(\s*)(?:\w+\()?\[([^\[\]]*+)\]\)?\s*")  # such as `tensor([0, 1])`


class Quantity(NamedTuple):
    """What a file gives for each node: how to find its column, and which values are valid."""

    heading: str
    synonyms: set[str]  # other headings of its column
    noun: str  # what messages call one value
    rule: str  # the next three fields, in words
    least: float
    most: float
    is_whole: bool

    @property
    def file_form(self) -> str:
        return f"The file has one {self.noun} a line, or a header with the columns node and {self.heading}."

    def columns_in(self, header: list[str]) -> list[int]:
        exact = [at for at, cell in enumerate(header) if cell.casefold() == self.heading]
        return exact[:1] or headings.columns_with(header, {self.heading, *self.synonyms}, _FILLERS)

    def first_invalid(self, values: np.ndarray) -> int | None:
        if self.is_whole:
            return first_not_whole(values, self.least, self.most)
        return first_true(~((values >= self.least) & (values <= self.most)))


class _ValueTable(NamedTuple):
    """The rows of a text file that hold a value each."""

    table: Table
    delimiter: int
    header: Sequence[str] = ("",)
    value_column: int = 0


def read_node_values(
    path: PathLike, quantity: Quantity, num_nodes: int, names: Sequence[str] | None, encoding: str | None
) -> np.ndarray:
    """The value of each node, as float64 or, where they are whole, perhaps as integers."""
    path = as_path(path)
    with streams.explaining(path):
        if streams.first_bytes(path).startswith(numpy_files.NPY_MAGIC):
            return _from_array(path, quantity, num_nodes)
        text = read_text(path, encoding)
        # With one node, a single line is that node's row, and may give its id too.
        found = _all_on_one_line(text) if num_nodes != 1 else None
        table, delimiter, header, value_column = found or _one_a_row(text, quantity, num_nodes)
    codes = table.column(value_column)
    parse = spreadsheets.whole_numbers if quantity.is_whole else spreadsheets.decimal_numbers
    values = parse(table, codes, delimiter) + 0  # Adding 0 turns −0.0 into 0.0.
    if (row := quantity.first_invalid(values)) is not None:
        cell = quote(table.spell(codes[row]))
        raise table.fault(row, f"{cell} is not a {quantity.noun}, {quantity.rule}. {quantity.file_form}")
    if table.num_rows != num_nodes:
        cause = "Is it truncated, or meant for another graph?"
        if table.num_rows == num_nodes + 1 and table.row(0) == [str(at) for at in range(len(header))]:
            cause = "If its first line is the heading that pandas adds, save it with header=False."
        line = table.lines[min(num_nodes, table.num_rows - 1)] if table.num_rows else 1
        counts = f"the file has {table.num_rows:,} {quantity.noun}s, but the graph has {num_nodes:,} nodes"
        raise text.fault(line, f"{counts}. {cause}")
    other_columns = {at: heading for at, heading in enumerate(header) if at != value_column}
    if not other_columns:
        return values
    by_node = np.empty_like(values)
    by_node[nodes_of_rows(table, other_columns, delimiter, names)] = values
    return by_node


def _from_array(path: Path, quantity: Quantity, num_nodes: int) -> np.ndarray:
    array = numpy_files.map_array(path)
    if array.size != num_nodes or array.squeeze().ndim > 1:
        raise InputError(
            f"{path} holds an array of the shape {array.shape}, but the graph has {num_nodes:,} nodes. Save "
            f"one {quantity.noun} for each."
        )
    values = np.array(array, np.float64).ravel() + 0.0  # Adding 0 turns −0.0 into 0.0.
    if (node := quantity.first_invalid(values)) is not None:
        raise InputError(
            f"{path}, node {node:,}: {values[node]:g} is not a {quantity.noun}, {quantity.rule}."
        )
    return values


def _all_on_one_line(text: Text) -> _ValueTable | None:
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
    cells = table._replace(offsets=np.arange(len(table.codes) + 1), lines=table.lines.repeat(table.widths))
    return _ValueTable(cells, delimiter)


def _one_a_row(text: Text, quantity: Quantity, num_nodes: int) -> _ValueTable:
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
            f"{quote_row([header[at] for at in columns])}. Call the right one `{quantity.heading}`."
        )
    table = preview.scan_body()
    spreadsheets.require_width(table, len(header))
    return _ValueTable(table, preview.delimiter, header, columns[0])


def _without_known_header(preview: TablePreview, quantity: Quantity, num_nodes: int) -> _ValueTable:
    """The values of a file that has them alone, or each beside its node."""
    table, header = _skip_titles(preview.scan_body(), quantity, num_nodes)
    widths = table.widths
    is_one_heading = len(header) == 1 and quantity.columns_in(header)
    if preview.delimiter == ord(",") and is_one_heading and widths.max(initial=0) == 2:
        # Under one heading, the commas are decimal marks. Scanning for tabs leaves them in their cells.
        preview = preview._replace(delimiter=ord("\t"), head=table)
        table = preview.scan_body()
    elif len(widths) and widths[0] == 2 and (widths == 2).mean() > 0.5:
        spreadsheets.require_width(table, 2)
        is_node_second = len(header) == 2 and headings.columns_with(header, headings.NEURON, _FILLERS) == [1]
        return _ValueTable(table, preview.delimiter, [UNTITLED] * 2, 0 if is_node_second else 1)
    if len(header) == 1 and headings.columns_with(header, headings.NEURON, headings.NUMBERING):
        raise InputError(f"{table.path} has only the column {quote(header[0])}. {quantity.file_form}")
    if (row := first_true(table.widths > 1)) is not None:
        raise table.fault(row, f"this line has {table.widths[row]} values. {quantity.file_form}")
    return _ValueTable(table, preview.delimiter)


def _skip_titles(table: Table, quantity: Quantity, num_nodes: int) -> tuple[Table, list[str]]:
    """The table without the rows of words at its top, and the last of those, which may be a header."""
    header: list[str] = []
    for _ in range(min(MAX_TITLES, table.num_rows)):
        cells = table.row(0)
        if cells[0] and spreadsheets.NUMERIC.fullmatch(cells[-1]):
            break
        # Unless the values are all there without it, the row may be a mistyped one of them.
        if table.num_rows <= num_nodes and not (len(cells) == 1 and quantity.columns_in(cells)):
            break
        header = cells
        table = table.from_row(1)
    return table, header
