"""Partition files: one part id a line, or a table with the columns node, population, index and part."""

from collections.abc import Mapping, Sequence

import numpy as np

from torchhgp.bundles import Population
from torchhgp.errors import InputError
from torchhgp.formats import sheets, streams
from torchhgp.formats.atomic import PathLike, as_path
from torchhgp.formats.table import Table, first, not_whole, shown
from torchhgp.formats.text import read_text

COLUMNS = ("node", "population", "index", "part")
LARGEST_PART = 2**53  # cells are read as floats
ROWS_AT_ONCE = 1 << 18

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_FORM = "A partition file has one part id a line, or a header with the columns node and part."


def read_partition(
    path: PathLike, num_nodes: int, node_names: Sequence[str] | None = None, encoding: str | None = None
) -> np.ndarray:
    """Each node's part, as int64. A table's rows may come in any order."""
    path = as_path(path)
    with streams.explaining(path):
        text = read_text(path, encoding)
        layout = sheets.find_layout(text, lambda cells: "part" in map(str.casefold, cells))
        header = [cell.casefold() for cell in layout.header or ["part"]]
        table = layout.body(text, list(range(len(header))))
    for row in first(np.diff(table.offsets) > 1) if layout.header is None else ():
        raise table.fault(row, f"this line has {len(table.row(row))} values. {_FORM}")
    sheets.require_width(table, len(header))
    codes = table.column(header.index("part"))
    parts = sheets.whole_numbers(table, codes, layout.delimiter)
    for row in not_whole(parts, 0, LARGEST_PART - 1):
        raise table.fault(
            row, f"{shown(table.spell(codes[row]))} is not a part id, a whole number from 0. {_FORM}"
        )
    if table.num_rows != num_nodes:
        raise text.fault(
            table.lines[min(num_nodes, table.num_rows - 1)] if table.num_rows else 1,
            f"the file has {table.num_rows:,} part ids, but the graph has {num_nodes:,} nodes. Is it "
            "truncated, or the partition of another graph?",
        )
    assignment = np.empty(num_nodes, np.int64)
    assignment[_nodes(table, header, layout.delimiter, node_names)] = parts
    return assignment


def write_partition(
    path: PathLike,
    assignment: np.ndarray,
    populations: Mapping[str, Population] | None = None,
    node_names: Sequence[str] | None = None,
) -> None:
    """Write a table to `.csv` or `.tsv`, and one part id a line to any other name.

    `node` is a node's name, or else its id. `index` counts row-major within its population, or else
    within the graph.
    """
    extension = streams.extension(path)
    if extension in (".snn", ".axh", ".hgr", ".npz", ".nir"):
        raise InputError(
            f"Cannot save a partition to {path}: {extension} names a network's file. Use .csv for a table, "
            "or another name, such as parts.txt, for one part id a line."
        )
    delimiter = _DELIMITERS.get(extension)
    columns = (
        [assignment]
        if delimiter is None
        else [*_labels(len(assignment), populations, node_names), assignment]
    )
    line = (delimiter or "").join(["{}"] * len(columns)) + "\n"
    with streams.writing(path) as file:
        if delimiter is not None:
            file.write(line.format(*COLUMNS).encode())
        for start in range(0, len(assignment), ROWS_AT_ONCE):
            cells = (column[start : start + ROWS_AT_ONCE].tolist() for column in columns)
            file.write("".join(map(line.format, *cells)).encode(errors="replace"))


def _labels(
    count: int, populations: Mapping[str, Population] | None, names: Sequence[str] | None
) -> list[np.ndarray]:
    node = np.arange(count) if names is None else np.array(list(map(sheets.to_cell, names)), object)
    population, index = np.full(count, "", object), np.arange(count)
    for name, (start, stop, _) in (populations or {}).items():
        population[start:stop] = sheets.to_cell(name)
        index[start:stop] -= start
    return [node, population, index]


def _nodes(table: Table, header: list[str], delimiter: int, names: Sequence[str] | None) -> np.ndarray:
    """The node of each row: each node once."""
    if "node" not in header:
        return np.arange(table.num_rows)
    codes = table.column(header.index("node"))
    if names is None:
        nodes = sheets.whole_numbers(table, codes, delimiter)
    else:
        numbers = dict(zip(names, range(len(names)), strict=True))
        nodes = np.array([numbers.get(sheets.from_cell(table.spell(code)), -1) for code in codes.tolist()])
    strays = not_whole(nodes, 0, table.num_rows - 1)
    if len(strays) and names is None and "index" in header:
        # The graph has lost its names, say on its way through .snn, but has kept its numbering.
        index = table.column(header.index("index"))
        if (
            codes[strays[0]] < 0
            and np.isnan(nodes).any()
            and np.array_equal(np.sort(index), np.arange(len(index)))
        ):
            return index
    for row in strays:
        known = (
            "Node ids count from 0."
            if names is None
            else "Its nodes have names, such as " + shown(names[0]) + "."
        )
        raise table.fault(row, f"{shown(table.spell(codes[row]))} is no node of the graph. {known}")
    nodes = nodes.astype(np.int64)
    for node in first(np.bincount(nodes) > 1):
        earlier, row = np.flatnonzero(nodes == node)[:2]
        raise table.fault(
            row,
            f"node {shown(table.spell(codes[row]))} is on line {table.lines[earlier]} too. List each once.",
        )
    return nodes
