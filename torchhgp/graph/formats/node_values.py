"""A number for each node: one a line, all on one line, a `.npy` array, or a table with a row for each."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats import headings, numpy_files, sheets, streams
from torchhgp.graph.formats.atomic import PathLike, as_path
from torchhgp.graph.formats.layout import MOST_TITLES, ROW, Layout, find_layout
from torchhgp.graph.formats.node_order import UNTITLED, nodes_of_rows
from torchhgp.graph.formats.table import Table, first, listed, scan, shown
from torchhgp.graph.formats.text import Text, read_text
from torchhgp.kernels.reading.scanner_host import BLANKS

_FILLERS = headings.NEURON | headings.NUMBERING | headings.OF_RATE
_PRINTED_LIST = re.compile(rb"(\s*)(?:\w+\()?\[([^\[\]]*+)\]\)?\s*")


class Quantity(NamedTuple):
    heading: str  # of its column
    synonyms: set[str]
    noun: str
    rule: str  # the next three fields, in words
    least: float
    most: float
    whole: bool

    @property
    def form(self) -> str:
        return f"The file has one {self.noun} a line, or a header with the columns node and {self.heading}."

    def columns(self, header: list[str]) -> list[int]:
        exact = [at for at, cell in enumerate(header) if cell.casefold() == self.heading]
        return exact[:1] or headings.holding(header, {self.heading, *self.synonyms}, _FILLERS)

    def first_unsound(self, values: np.ndarray) -> np.ndarray:
        sound = (values >= self.least) & (values <= self.most)
        if self.whole and values.dtype.kind == "f":
            sound &= values == np.floor(values)
        return first(~sound)


class _Rows(NamedTuple):
    table: Table
    delimiter: int
    header: list[str]
    column: int  # of the values


def read_node_values(
    path: PathLike, quantity: Quantity, num_nodes: int, names: Sequence[str] | None, encoding: str | None
) -> np.ndarray:
    """[nodes], as float64 or, where they are whole, perhaps as integers."""
    path = as_path(path)
    with streams.explaining(path):
        if streams.first_bytes(path).startswith(numpy_files.NPY_MAGIC):
            return _from_array(path, quantity, num_nodes)
        text = read_text(path, encoding)
        rows = (num_nodes != 1 and _side_by_side(text)) or _one_below_another(text, quantity, num_nodes)
    table, delimiter, header, column = rows
    codes = table.column(column)
    if quantity.whole:
        values = sheets.whole_numbers(table, codes, delimiter)
    else:
        values = table.values(codes, sheets.decimal_mark(table, codes, delimiter))
    for row in quantity.first_unsound(values):
        found = shown(table.spell(codes[row]))
        raise table.fault(row, f"{found} is not a {quantity.noun}, {quantity.rule}. {quantity.form}")
    if table.num_rows != num_nodes:
        cause = "Is it truncated, or meant for another graph?"
        if table.num_rows == num_nodes + 1 and table.row(0) == [*map(str, range(len(header)))]:
            cause = "If its first line is the heading that pandas adds, save it with header=False."
        raise text.fault(
            table.lines[min(num_nodes, table.num_rows - 1)] if table.num_rows else 1,
            f"the file has {table.num_rows:,} {quantity.noun}s, but the graph has {num_nodes:,} nodes. "
            + cause,
        )
    others = {at: heading for at, heading in enumerate(header) if at != column}
    if not others:
        return values + 0  # no negative zeros
    by_node = np.empty(num_nodes, values.dtype)
    by_node[nodes_of_rows(table, others, delimiter, names)] = values
    return by_node + 0


def _from_array(path: Path, quantity: Quantity, num_nodes: int) -> np.ndarray:
    array = numpy_files.map_array(path)
    if array.size != num_nodes or array.squeeze().ndim > 1:
        raise InputError(
            f"{path} holds an array of the shape {array.shape}, but the graph has {num_nodes:,} nodes. Save "
            f"one {quantity.noun} for each."
        )
    values = np.array(array, np.float64).ravel()
    for node in quantity.first_unsound(values):
        raise InputError(
            f"{path}, node {node:,}: {values[node]:g} is not a {quantity.noun}, {quantity.rule}."
        )
    return values + 0.0


def _side_by_side(text: Text) -> _Rows | None:
    """The values of a single line, or of a list as Python, NumPy and JSON print it: a row for each."""
    delimiter = BLANKS
    if printed := _PRINTED_LIST.fullmatch(text.data):
        text = text._replace(data=printed[1] + printed[2].replace(b",", b" ") + b"\n")
    else:
        lines = [match[0] for match in islice(ROW.finditer(text.data), 2)]
        if len(lines) != 1 or not re.match(rb'[\s"]*[-+.]?\d', lines[0]):
            return None
        values = re.split(rb"[#%]", lines[0].strip(), maxsplit=1)[0]
        delimiter = next((each for each in b";\t," if each in values), BLANKS)
    table = scan(text, delimiter)
    lines_of_cells = table.lines.repeat(np.diff(table.offsets))
    return _Rows(
        table._replace(offsets=np.arange(len(table.codes) + 1), lines=lines_of_cells), delimiter, [""], 0
    )


def _one_below_another(text: Text, quantity: Quantity, num_nodes: int) -> _Rows:
    layout = find_layout(text, lambda cells: len(cells) > 1 and bool(quantity.columns(cells)))
    if layout.header is None:
        return _without_known_header(text, layout, quantity, num_nodes)
    header = [""] * (layout.lacks_first_heading and layout.quotes_row_numbers) + layout.header
    if len(columns := quantity.columns(header)) > 1:
        raise InputError(
            f"{text.path} has several columns that may hold the {quantity.noun}, "
            f"{listed([header[at] for at in columns])}. Call the right one `{quantity.heading}`."
        )
    table = layout.body(text)
    sheets.require_width(table, len(header))
    return _Rows(table, layout.delimiter, header, columns[0])


def _without_known_header(text: Text, layout: Layout, quantity: Quantity, num_nodes: int) -> _Rows:
    """Values alone, or each after its node. Lines of words above them are titles and a heading."""
    table, delimiter, above = layout.body(text), layout.delimiter, [""]
    for _ in range(MOST_TITLES):
        cells = table.row(0) if table.num_rows else ["0"]
        if sheets.NUMERIC.fullmatch(cells[-1]) and cells[0]:
            break
        # Unless the values are all there without it, the line may be a mistyped one of them.
        if table.num_rows <= num_nodes and not (len(cells) == 1 and quantity.columns(cells)):
            break
        table, above = table.from_row(1), cells
    widths = np.diff(table.offsets)
    if delimiter == ord(",") and len(above) == 1 and quantity.columns(above) and widths.max(initial=0) == 2:
        below = layout._replace(delimiter=ord("\t"), head=table)  # under one heading, commas are decimal
        table, delimiter = below.body(text), below.delimiter
    elif len(widths) and widths[0] == 2 and (widths == 2).mean() > 0.5:
        sheets.require_width(table, 2)
        is_id = [bool(headings.holding([cell], headings.NEURON, _FILLERS)) for cell in above]
        return _Rows(table, delimiter, [UNTITLED] * 2, int(is_id != [False, True]))
    if len(above) == 1 and headings.holding(above, headings.NEURON, headings.NUMBERING):
        raise InputError(f"{text.path} has only the column {shown(above[0])}. {quantity.form}")
    for row in first(np.diff(table.offsets) > 1):
        raise table.fault(row, f"this line has {len(table.row(row))} values. {quantity.form}")
    return _Rows(table, delimiter, [""], 0)
