"""Which node each row of a table is about, whatever the column of ids is called."""

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats import headings, sheets
from torchhgp.graph.formats.table import Table, first, listed, not_whole, shown

UNTITLED = "\0"  # the heading of a column that can only hold the nodes

# How surely a column holds the nodes, the surest first. A data frame's index may only count its rows.
NAMES, NODE, ID, INDEX, UNKNOWN = range(5)

_ID_WORDS = headings.NEURON | headings.DATABASE | headings.NUMBERING


class _Column(NamedTuple):
    heading: str
    rank: int
    codes: np.ndarray
    nodes: np.ndarray  # float64 [rows]: NaN, or out of range, where a cell is no node

    @property
    def is_node(self) -> np.ndarray:
        return (self.nodes >= 0) & (self.nodes < len(self.nodes)) & (self.nodes == np.floor(self.nodes))

    @property
    def num_listed(self) -> int:
        return int(np.count_nonzero(np.bincount(self.nodes[self.is_node].astype(np.int64))))

    @property
    def is_in_order(self) -> bool:
        """Whether it counts up, if need be anew in each layer."""
        starts = self.nodes[:1]
        return bool(
            np.isin(starts, (0, 1)).all() and ((np.diff(self.nodes) == 1) | (self.nodes[1:] == starts)).all()
        )


def nodes_of_rows(
    table: Table, header: dict[int, str], delimiter: int, names: Sequence[str] | None
) -> np.ndarray:
    """Each node once, for a table with a row for each. `header` has the columns that may hold them."""
    numbers = None if names is None or not header else dict(zip(names, range(len(names)), strict=True))
    is_ours = {"node", "index"} <= {heading.casefold() for heading in header.values()}
    columns: list[_Column] = []
    for at in sorted(header, key=lambda at: _rank(header[at])):
        columns.append(_read(table, at, header[at], delimiter, numbers, is_ours))
        if columns[0].rank <= NODE and columns[0].num_listed == table.num_rows:
            return columns[0].nodes.astype(np.int64)
    columns.sort(key=lambda column: column.rank)
    complete = [column for column in columns if column.num_listed == table.num_rows]
    if columns and not (complete and complete[0].rank == columns[0].rank):
        # The graph may have lost its names, say on its way through .snn, and have kept its numbering.
        _pass_over(table, columns[0], names, has_index=is_ours and names is None and bool(complete))
    return _agreed(table, complete, len(columns) == 1) if complete else np.arange(table.num_rows)


def _pass_over(table: Table, column: _Column, names: Sequence[str] | None, has_index: bool) -> None:
    """The likeliest column does not list each node once: refuse, warn, or find it harmless."""
    foreign = 2 * column.is_node.sum() <= table.num_rows
    if column.rank == NODE:
        if not (has_index and (foreign or np.isnan(column.nodes).any())):
            raise _fault(table, column, names)
    elif not column.is_in_order:
        if column.rank != UNKNOWN and not (foreign and _may_be_in_order(table, column, names)):
            raise _fault(table, column, names)
        if column.rank != UNKNOWN or 2 * column.num_listed > table.num_rows + 1:
            warnings.warn(
                f"{table.text.path}: the column {shown(column.heading)} does not list the graph's nodes, so "
                "it is ignored. If the rows are not in node order, give each its node in a column `node`.",
                stacklevel=2,
            )


def _may_be_in_order(table: Table, column: _Column, names: Sequence[str] | None) -> bool:
    """Of labels that are no nodes: they may be kinds of cell, or names that the graph has lost."""
    if len(np.unique(column.codes)) < table.num_rows:
        return True
    digits = [re.sub(r"\D", "", table.spell(code))[:18] for code in column.codes.tolist()]
    numbers = np.array([int(each or -1) for each in digits])  # as in n0, n2, n1
    is_shuffled = numbers.min() >= 0 and np.ptp(numbers) < len(numbers) and (np.diff(numbers) < 0).any()
    return names is None and not is_shuffled


def _read(
    table: Table, at: int, heading: str, delimiter: int, numbers: dict[str, int] | None, from_zero: bool
) -> _Column:
    codes, rank = table.column(at), _rank(heading)
    column = _Column(heading, rank, codes, sheets.whole_numbers(table, codes, delimiter).astype(np.float64))
    if not from_zero and column.nodes.max(initial=0) == len(codes):  # as hMETIS, R and NEST count
        from_one = column._replace(nodes=column.nodes - 1)
        column = from_one if from_one.num_listed == len(codes) else column
    if numbers is None or (rank == INDEX and column.num_listed == len(codes)):
        return column
    cells = [sheets.from_cell(table.spell(code)) for code in codes.tolist()]
    found = [
        numbers[cell] if cell in numbers else numbers.get(sheets.plain_digits(cell) or "", -1)
        for cell in cells
    ]
    named = column._replace(nodes=np.array(found, np.float64))
    if named.num_listed == len(codes) and np.isnan(column.nodes).any():
        return named._replace(rank=NAMES)
    return named if heading.casefold() == "node" or named.num_listed >= column.num_listed else column


def _rank(heading: str) -> int:
    if heading.casefold() in ("node", UNTITLED):
        return NODE
    if headings.is_row_label(heading) or heading.casefold() in ("index", "idx"):
        return INDEX
    return ID if headings.holding([heading], _ID_WORDS, set()) or heading == "i" else UNKNOWN


def _agreed(table: Table, complete: list[_Column], is_alone: bool) -> np.ndarray:
    """The nodes, by the surest of the columns that list each once."""
    best = [column for column in complete if column.rank == complete[0].rank]
    if best[0].rank >= INDEX:
        moved = [column for column in complete if not column.is_in_order]
        best = [column for column in moved if column.rank == moved[0].rank] or best
    if not all(np.array_equal(column.nodes, best[0].nodes) for column in best):
        raise InputError(
            f"{table.text.path} has several columns that may hold the nodes, and they differ: "
            f"{listed([column.heading for column in best])}. Call the right one `node`."
        )
    if best[0].rank == UNKNOWN and not best[0].is_in_order:
        doubt = f"{table.text.path}: the column {shown(best[0].heading)} lists each node once, out of order"
        remedy = "Call it `node` if it holds the nodes, and otherwise delete it."
        if not is_alone:
            raise InputError(f"{doubt}. {remedy}")
        warnings.warn(f"{doubt}, and is taken for the nodes. {remedy}", stacklevel=2)
    return best[0].nodes.astype(np.int64)


def _fault(table: Table, column: _Column, names: Sequence[str] | None) -> InputError:
    for row in not_whole(column.nodes, 0, table.num_rows - 1):
        known = (
            "Node ids count from 0." if names is None else f"Its nodes have names, such as {shown(names[0])}."
        )
        return table.fault(row, f"{shown(table.spell(column.codes[row]))} is no node of the graph. {known}")
    (node,) = first(np.bincount(column.nodes.astype(np.int64)) > 1)
    earlier, row = np.flatnonzero(column.nodes == node)[:2]
    remedy = "List each once."
    if column.heading == UNTITLED:
        remedy += " If these are single numbers with a decimal comma, write them with points."
    found = shown(table.spell(column.codes[row]))
    return table.fault(row, f"node {found} is on line {table.lines[earlier]} too. {remedy}")
