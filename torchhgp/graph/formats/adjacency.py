"""An adjacency matrix as a table: a row for each pre and a column for each post, with or without labels."""

import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Contents
from torchhgp.graph.formats import headings, sheets
from torchhgp.graph.formats.headings import is_numbered
from torchhgp.graph.formats.layout import MOST_TITLES, Layout, find_layout, without_titles
from torchhgp.graph.formats.table import Table, first, shown, to_number
from torchhgp.graph.formats.text import Text, read_text
from torchhgp.graph.storage import bundling
from torchhgp.graph.storage.rows import group

WIDEST_LIST = 8  # columns: a square table of numbers up to this size may as well be a short synapse list

_TRUTHS = {"true": 1.0, **dict.fromkeys(("false", "", "na", "nan", "n/a", "-"), 0.0)}


def read(path: Path, encoding: str | None = None) -> Contents:
    text = read_text(path, encoding)
    return _parse(text, without_titles(find_layout(text, lambda cells: False)))


def recognise(text: Text, layout: Layout) -> Contents | None:
    """The graph of a table that can be nothing but a matrix. Its direction is a guess, and is announced."""
    layout = without_titles(layout)
    if layout.head.num_rows < 2 or not _is_matrix(text, layout):
        return None
    contents = _parse(text, layout)
    warnings.warn(
        f"{text.path} is read as an adjacency matrix, with a row for each pre and a column for each post. "
        'If so, format="matrix" (--format matrix) says it; if it is the other way round, transpose it.',
        stacklevel=2,
    )
    return contents


def from_entries(
    pre: np.ndarray, post: np.ndarray, count: int, names: tuple[str, ...] | None = None
) -> Contents:
    targets = group(pre.astype(np.int32), post.astype(np.int32), count)
    return Contents(bundling.from_targets(targets, np.ones(count)), node_names=names)


def is_unlike_a_list(cells: list[list[str]]) -> bool:
    """Of a small square of numbers: whether it has no self-loops, or only 0 and 1, or fractions for ids."""
    rows = [[*map(_value, row), *[0.0] * (len(cells) - len(row))] for row in cells]
    return (
        all(row[at] == 0 for at, row in enumerate(rows))
        or all(value in (0, 1) for row in rows for value in row)
        or any(value < 0 or value % 1 > 0 for row in rows for value in row[:2])
    )


def _is_matrix(text: Text, layout: Layout) -> bool:
    head = layout.head
    top, *rest = map(head.row, range(min(head.num_rows, MOST_TITLES)))
    entries = [_is_entry(cell) for cells in rest for cell in cells[1:MOST_TITLES]]
    if len(top) <= 3 and any(map(_is_entry, top[1:])):
        return False
    if names := [cells[0].casefold() for cells in rest if not _is_entry(cells[0])]:
        # A data frame of synapses may have names for an index too, but not those of its few columns.
        shared = {*names} & {cell.casefold() for cell in top[1:] if not headings.is_total(cell)}
        if len(shared) > 1 or all(entries):  # then a few other cells are slips, for `_entries` to name
            labelled = bool(shared) or (not top[0] and len(top) > WIDEST_LIST)
            return labelled and len({*names}) == len(names) and 3 * sum(entries) > 2 * len(entries)
    if names or not all(entries):
        return False
    if max(map(len, [top, *rest])) <= 3:
        return False
    table = layout.body(text, [0])
    has_header = _has_header(top, table.num_rows)
    below = table.from_row(has_header)
    skipped = has_header and _has_row_labels(top, below)
    if below.num_rows != len(_column_labels(top, below, skipped)):
        return False
    if skipped and not is_numbered(top):
        return {*top} >= {cells[0] for cells in rest}
    square = [cells[skipped:] for cells in [top, *rest][has_header:]]
    return below.num_rows > WIDEST_LIST or is_unlike_a_list(square)


def _is_entry(cell: str) -> bool:
    return cell.casefold() in _TRUTHS or bool(sheets.NUMERIC.fullmatch(cell))


def _value(word: str) -> float:
    return _TRUTHS.get(word.casefold(), to_number(word, ","))


def _has_header(top: list[str], num_rows: int) -> bool:
    counts = is_numbered(top) and len(top) > 2 and num_rows != len(top)
    has_corner = not (top[0] and _is_entry(top[0])) and len({*top}) == len(top) > 2
    return counts or has_corner or 2 * sum(map(_is_entry, top)) < len(top)


def _has_row_labels(header: list[str], below: Table) -> bool:
    if headings.is_row_label(header[0]) or np.diff(below.offsets).max(initial=0) > len(header):
        return True
    if below.num_rows == len(header) - 1 and not is_numbered(header):
        return True
    return not all(map(_is_entry, below.words_in(below.column(0)).values()))


def _column_labels(header: list[str], below: Table, has_row_labels: bool) -> list[str]:
    """The header without its corner, which R leaves out."""
    return header[has_row_labels and bool(np.diff(below.offsets).max(initial=0) <= len(header)) :]


def _parse(text: Text, layout: Layout) -> Contents:
    table = layout.body(text)
    if table.num_rows == 0:
        raise text.fault(1, "the file is empty, but an adjacency matrix has a row for each neuron.")
    top, header, sides, skipped = table.row(0), None, None, False
    if _has_header(top, table.num_rows):
        table = table.from_row(1)
        skipped = _has_row_labels(top, table)
        header = _column_labels(top, table, skipped)
        sides = [table.spell(code) for code in table.column(0).tolist()] if skipped else None
    width = len(header) if header else int(np.diff(table.offsets).max())
    sheets.require_width(table, width + skipped)
    if sides is None and table.num_rows != width:
        raise InputError(
            f"{text.path} has {table.num_rows:,} rows and {width:,} columns, but an adjacency matrix is "
            "square. Pad it with zeros, or label its rows and columns."
        )
    rows, columns = _entries(table, skipped)
    if header is None or (is_numbered(header) and _counts(sides, width)):
        return from_entries(rows, columns, width)
    return _labelled(table, sides or header, header, rows, columns)


def _counts(sides: list[str] | None, width: int) -> bool:
    return sides is None or any(sides == [*map(str, range(start, start + width))] for start in (0, 1))


def _entries(table: Table, skipped: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each entry that is not zero. An empty or missing one is no synapse."""
    cells = table.offsets[0] + np.flatnonzero(table.codes[table.offsets[0] :])
    rows = table.offsets.searchsorted(cells, "right") - 1
    columns = cells - table.offsets[rows] - skipped
    rows, codes, columns = rows[columns >= 0], table.codes[cells[columns >= 0]], columns[columns >= 0]
    words = {code: _value(word) for code, word in table.words_in(codes).items()}
    for at in first(np.isin(codes, [code for code, value in words.items() if np.isnan(value)])):
        raise table.fault(
            rows[at], f"{shown(table.spell(codes[at]))} is no entry of an adjacency matrix: a number."
        )
    present = ~np.isin(codes, [code for code, value in words.items() if value == 0])
    return rows[present], columns[present]


def _labelled(
    table: Table, sides: list[str], header: list[str], rows: np.ndarray, columns: np.ndarray
) -> Contents:
    """Nodes are numbered by the rows, and then by the columns that have no row."""
    nodes: dict[str, int] = {}
    ends = []
    for labels, what in ((sides, "row"), (header, "column")):
        for label, count in Counter(labels).items():
            if count > 1 or not label:
                raise InputError(
                    f"{table.text.path} has {shown(label)} as the label of {count} {what}(s). In an "
                    f"adjacency matrix each {what} has a label of its own."
                )
        ends.append(
            [
                -1 if headings.is_total(each) else nodes.setdefault(sheets.from_cell(each), len(nodes))
                for each in labels
            ]
        )
    if -1 in ends[0] + ends[1]:
        warnings.warn(f"{table.text.path}: the matrix's totals are left out.", stacklevel=2)
    if {*ends[0]} & {*ends[1]} <= {-1}:
        warnings.warn(
            f"{table.text.path}: no row of the matrix has the label of a column, so they are read as "
            "different neurons. If they are the same, spell them alike.",
            stacklevel=2,
        )
    pre, post = np.array(ends[0], np.int32)[rows], np.array(ends[1], np.int32)[columns]
    kept = (pre >= 0) & (post >= 0)
    return from_entries(pre[kept], post[kept], len(nodes), tuple(nodes))
