"""An adjacency matrix as a table: a row for each pre and a column for each post, with or without labels."""

import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Contents
from torchhgp.graph.formats.text import headings, spreadsheets
from torchhgp.graph.formats.text.encoding import read_text
from torchhgp.graph.formats.text.preview import TablePreview, preview_table, without_titles
from torchhgp.graph.formats.text.table import Table, quote, to_number
from torchhgp.graph.storage import bundling
from torchhgp.graph.storage.arrays import first_true

MAX_LIST_COLUMNS = 8  # A square table of numbers up to this size may as well be a short synapse list.
SAMPLE_SIZE = 20  # Only this many rows and columns are inspected to tell a matrix, since one may be huge.

_WORD_VALUES = {"true": 1.0, **dict.fromkeys(("false", "", "na", "nan", "n/a", "-"), 0.0)}
_TOTAL = -1  # the node of a row or a column of totals


def read(path: Path, encoding: str | None = None) -> Contents:
    preview = preview_table(read_text(path, encoding), is_header=lambda cells: False)
    return _parse(without_titles(preview).scan_body())


def read_if_matrix(preview: TablePreview) -> Contents | None:
    """The graph of a table that can be nothing but a matrix. A warning says that its direction is a guess."""
    preview = without_titles(preview)
    if preview.head.num_rows < 2 or not _is_matrix(preview):
        return None
    contents = _parse(preview.scan_body())
    warnings.warn(
        f"{preview.text.path} is read as an adjacency matrix, with a row for each pre and a column for each "
        'post. If so, format="matrix" (--format matrix) says it; if it is the other way round, transpose it.',
        stacklevel=2,
    )
    return contents


def looks_like_matrix(square: list[list[str]]) -> bool:
    """Whether a small square of numbers is more like a matrix than like a synapse list.

    It is if its diagonal is zero, if it holds only 0 and 1, or if its first two columns cannot be ids.
    """
    rows = [[_value(cell) for cell in row] + [0.0] * (len(square) - len(row)) for row in square]
    return (
        all(row[at] == 0 for at, row in enumerate(rows))
        or all(value in (0, 1) for row in rows for value in row)
        or any(value < 0 or value % 1 > 0 for row in rows for value in row[:2])
    )


def _is_matrix(preview: TablePreview) -> bool:
    top, *rest = preview.head.rows(SAMPLE_SIZE)
    if len(top) <= 3 and any(map(_is_entry, top[1:])):  # The first row may be pre, post and rate.
        return False
    are_entries = [_is_entry(cell) for cells in rest for cell in cells[1:SAMPLE_SIZE]]
    row_names = [cells[0].casefold() for cells in rest if not _is_entry(cells[0])]
    if not row_names:
        return (
            all(are_entries) and max(map(len, [top, *rest])) > 3 and _is_matrix_of_numbers(preview, top, rest)
        )
    # A data frame of synapses may name its rows too, but not with the names of its few columns.
    shared_names = set(row_names) & {cell.casefold() for cell in top[1:] if not headings.is_total(cell)}
    if len(shared_names) <= 1 and not all(are_entries):
        return False
    is_labelled = bool(shared_names) or (not top[0] and len(top) > MAX_LIST_COLUMNS)
    # Under a third of the cells may be mistyped entries, which `_nonzero_entries` then reports.
    return (
        is_labelled and len(set(row_names)) == len(row_names) and 3 * sum(are_entries) > 2 * len(are_entries)
    )


def _is_matrix_of_numbers(preview: TablePreview, top: list[str], rest: list[list[str]]) -> bool:
    """Whether a table is a matrix, if the sampled rows `rest` below its `top` row hold only numbers."""
    body, column_labels, has_row_labels = _split_off_header(preview.scan_body([0]), top)
    if body.num_rows != len(top if column_labels is None else column_labels):
        return False
    if has_row_labels and not headings.is_numbered(top):
        return set(top) >= {cells[0] for cells in rest}
    square = [top, *rest] if column_labels is None else rest
    if has_row_labels:
        square = [cells[1:] for cells in square]
    return body.num_rows > MAX_LIST_COLUMNS or looks_like_matrix(square)


def _is_entry(cell: str) -> bool:
    return cell.casefold() in _WORD_VALUES or bool(spreadsheets.NUMERIC.fullmatch(cell))


def _value(cell: str) -> float:
    return _WORD_VALUES.get(cell.casefold(), to_number(cell, ","))


def _split_off_header(table: Table, top: list[str]) -> tuple[Table, list[str] | None, bool]:
    """The rows below any header, the labels of the columns, and whether each row starts with a label.

    `top` is the first row. The header's cell above the row labels is the *corner*, which R leaves out.
    """
    is_numbering = headings.is_numbered(top) and len(top) > 2 and table.num_rows != len(top)
    has_corner = not (top[0] and _is_entry(top[0])) and len(set(top)) == len(top) > 2
    is_mostly_words = 2 * sum(map(_is_entry, top)) < len(top)
    if not (is_numbering or has_corner or is_mostly_words):
        return table, None, False
    body = table.from_row(1)
    if body.widths.max(initial=0) > len(top):
        return body, top, True
    has_row_labels = (
        headings.is_index_heading(top[0])
        or (body.num_rows == len(top) - 1 and not headings.is_numbered(top))
        or not all(map(_is_entry, body.words_in(body.column(0)).values()))
    )
    return body, top[1:] if has_row_labels else top, has_row_labels


def _parse(table: Table) -> Contents:
    if table.num_rows == 0:
        raise table.text.fault(1, "the file is empty, but an adjacency matrix has a row for each neuron.")
    body, column_labels, has_row_labels = _split_off_header(table, table.row(0))
    if column_labels == []:
        raise table.fault(
            0, "the file has only labels, but an adjacency matrix has a column for each neuron."
        )
    width = len(column_labels) if column_labels else int(body.widths.max())
    first_column = 1 if has_row_labels else 0
    spreadsheets.require_width(body, first_column + width)
    if not has_row_labels and body.num_rows != width:
        raise InputError(
            f"{table.path} has {body.num_rows:,} rows and {width:,} columns, but an adjacency matrix is "
            "square. Pad it with zeros, or label its rows and columns."
        )
    rows, columns = _nonzero_entries(body, first_column)
    row_labels = [body.spell(code) for code in body.column(0).tolist()] if has_row_labels else None
    if column_labels is None or _only_count(row_labels, column_labels):
        return Contents(bundling.from_synapses(rows, columns, np.ones(width)))

    # Nodes are numbered by the rows, and then by the columns that have no row.
    nodes: dict[str, int] = {}
    row_nodes = _number_labels(table.path, row_labels or column_labels, "row", nodes)
    column_nodes = _number_labels(table.path, column_labels, "column", nodes)
    if _TOTAL in row_nodes or _TOTAL in column_nodes:
        warnings.warn(f"{table.path}: the matrix's totals are left out.", stacklevel=2)
    if set(row_nodes.tolist()) & set(column_nodes.tolist()) <= {_TOTAL}:
        warnings.warn(
            f"{table.path}: no row of the matrix has the label of a column, so they are read as "
            "different neurons. If they are the same, spell them alike.",
            stacklevel=2,
        )
    pre, post = row_nodes[rows], column_nodes[columns]
    kept = (pre != _TOTAL) & (post != _TOTAL)
    return Contents(
        bundling.from_synapses(pre[kept], post[kept], np.ones(len(nodes))), node_names=tuple(nodes)
    )


def _only_count(row_labels: list[str] | None, column_labels: list[str]) -> bool:
    """Whether the labels are no names, but the numbers that pandas and R make up."""
    if not headings.is_numbered(column_labels):
        return False
    numbers = [str(number) for number in range(len(column_labels) + 1)]
    return row_labels in (None, numbers[:-1], numbers[1:])


def _nonzero_entries(table: Table, first_column: int) -> tuple[np.ndarray, np.ndarray]:
    """The row of each entry that is not zero or missing, and its column, counted from `first_column`."""
    cells = table.offsets[0] + np.flatnonzero(table.codes[table.offsets[0] :])
    rows = table.offsets.searchsorted(cells, "right") - 1
    columns = cells - table.offsets[rows] - first_column
    is_entry = columns >= 0
    rows, columns, codes = rows[is_entry], columns[is_entry], table.codes[cells[is_entry]]
    values = {code: _value(word) for code, word in table.words_in(codes).items()}
    is_invalid = np.isin(codes, [code for code, value in values.items() if np.isnan(value)])
    if (at := first_true(is_invalid)) is not None:
        found = quote(table.spell(codes[at]))
        raise table.fault(rows[at], f"{found} is no entry of an adjacency matrix: a number.")
    is_zero = np.isin(codes, [code for code, value in values.items() if value == 0])
    return rows[~is_zero], columns[~is_zero]


def _number_labels(path: Path, labels: list[str], side: str, nodes: dict[str, int]) -> np.ndarray:
    """The node of each label of a `side`, "row" or "column". New names are added to `nodes`."""
    for label, count in Counter(labels).items():
        if count > 1 or not label:
            raise InputError(
                f"{path} has {quote(label)} as the label of {count} {side}(s). In an "
                f"adjacency matrix each {side} has a label of its own."
            )
    numbers = np.full(len(labels), _TOTAL, np.int32)
    for at, label in enumerate(labels):
        if not headings.is_total(label):
            numbers[at] = nodes.setdefault(spreadsheets.from_cell(label), len(nodes))
    return numbers
