"""Find which node each row of a table is about, whatever the column of ids is called.

The table has exactly one row for each node, so the number of its rows is the number of nodes.
"""

import re
import warnings
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats.text import headings, spreadsheets
from torchhgp.graph.formats.text.table import Table, first_not_whole, quote, quote_row

UNTITLED = "\0"  # This stands for the heading of a column that has none, but can only hold the nodes.

_ID_WORDS = headings.NEURON | headings.DATABASE | headings.NUMBERING


class _ColumnRank(IntEnum):
    """How surely a column holds the nodes. A lower rank is surer."""

    NAMES = 0  # Its cells are the names of all nodes, and not all of them are numbers.
    NODE = 1  # Its heading is `node`, or UNTITLED.
    ID = 2  # Its heading is another word for an id.
    INDEX = 3  # It is a data frame's index, which may only count the rows.
    UNKNOWN = 4


class _NodeColumn(NamedTuple):
    """A column, read as if it held the nodes."""

    heading: str
    rank: _ColumnRank
    codes: np.ndarray
    nodes: np.ndarray  # float64 [rows]: NaN, or out of range, where a cell is no node

    @property
    def is_node(self) -> np.ndarray:
        return (self.nodes >= 0) & (self.nodes < len(self.nodes)) & (self.nodes == np.floor(self.nodes))

    @property
    def num_distinct_nodes(self) -> int:
        return int(np.count_nonzero(np.bincount(self.nodes[self.is_node].astype(np.int64))))

    @property
    def is_complete(self) -> bool:
        """Whether it lists each node once."""
        return self.num_distinct_nodes == len(self.nodes)

    @property
    def counts_up(self) -> bool:
        """Whether it counts up from 0 or 1, perhaps starting again in each layer."""
        start = self.nodes[:1]
        continues = (np.diff(self.nodes) == 1) | (self.nodes[1:] == start)
        return bool(np.isin(start, (0, 1)).all() and continues.all())


def nodes_of_rows(
    table: Table, header: dict[int, str], delimiter: int, names: Sequence[str] | None
) -> np.ndarray:
    """The node of each row. `header` has the heading of each column that may hold them: at least one.

    `names` are the graph's node names. Where no column lists the nodes, the rows are taken in node order.
    """
    node_of_name = None if names is None else dict(zip(names, range(len(names))))
    is_our_table = {"node", "index"} <= {heading.casefold() for heading in header.values()}
    columns: list[_NodeColumn] = []
    for at in sorted(header, key=lambda at: _rank_of(header[at])):
        column = _as_numbers(table, at, header[at], delimiter)
        if not is_our_table:
            column = _counted_from_zero(column)
        if node_of_name is not None:
            column = _by_name_if_better(table, column, node_of_name)
        if not columns and column.rank <= _ColumnRank.NODE and column.is_complete:
            return column.nodes.astype(np.int64)
        columns.append(column)
    columns.sort(key=lambda column: column.rank)
    complete = [column for column in columns if column.is_complete]
    if not complete or complete[0].rank != columns[0].rank:
        # The graph may have lost its names, say on its way through .snn, and have kept its numbering.
        has_usable_index = is_our_table and names is None and bool(complete)
        _check_ignoring(table, columns[0], names, has_usable_index)
    if not complete:
        return np.arange(table.num_rows)
    return _surest_column(table, complete, is_only_column=len(columns) == 1).nodes.astype(np.int64)


def _rank_of(heading: str) -> _ColumnRank:
    if heading.casefold() in ("node", UNTITLED):
        return _ColumnRank.NODE
    if headings.is_index_heading(heading) or heading.casefold() in ("index", "idx"):
        return _ColumnRank.INDEX
    if heading == "i" or headings.columns_with([heading], _ID_WORDS, set()):
        return _ColumnRank.ID
    return _ColumnRank.UNKNOWN


def _as_numbers(table: Table, at: int, heading: str, delimiter: int) -> _NodeColumn:
    codes = table.column(at)
    nodes = spreadsheets.whole_numbers(table, codes, delimiter).astype(np.float64)
    return _NodeColumn(heading, _rank_of(heading), codes, nodes)


def _counted_from_zero(column: _NodeColumn) -> _NodeColumn:
    """Shift a column that lists each node once if it counts from 1, as hMETIS, R and NEST do."""
    if column.nodes.max(initial=0) != len(column.nodes):
        return column
    shifted = column._replace(nodes=column.nodes - 1)
    return shifted if shifted.is_complete else column


def _by_name_if_better(table: Table, column: _NodeColumn, node_of_name: dict[str, int]) -> _NodeColumn:
    """The column with its cells read as names, unless it makes more sense as numbers."""
    if column.rank == _ColumnRank.INDEX and column.is_complete:
        return column
    cells = [spreadsheets.from_cell(table.spell(code)) for code in column.codes.tolist()]
    names = [cell if cell in node_of_name else spreadsheets.plain_digits(cell) or "" for cell in cells]
    named = column._replace(nodes=np.array([node_of_name.get(name, -1) for name in names], np.float64))
    if named.is_complete and np.isnan(column.nodes).any():
        return named._replace(rank=_ColumnRank.NAMES)
    if column.heading.casefold() == "node" or named.num_distinct_nodes >= column.num_distinct_nodes:
        return named
    return column


def _check_ignoring(
    table: Table, column: _NodeColumn, names: Sequence[str] | None, has_usable_index: bool
) -> None:
    """The surest `column` does not list each node once. Refuse or warn, unless it is safe to ignore it."""
    has_few_nodes = 2 * column.is_node.sum() <= table.num_rows
    if column.rank == _ColumnRank.NODE:
        holds_lost_names = has_few_nodes or np.isnan(column.nodes).any()
        if not (has_usable_index and holds_lost_names):
            raise _column_fault(table, column, names)
        return
    if column.counts_up:
        return
    if column.rank == _ColumnRank.UNKNOWN:
        if 2 * column.num_distinct_nodes <= table.num_rows + 1:
            return
    elif not (has_few_nodes and _may_be_in_node_order(table, column, names)):
        raise _column_fault(table, column, names)
    warnings.warn(
        f"{table.path}: the column {quote(column.heading)} does not list the graph's nodes, so "
        "it is ignored. If the rows are not in node order, give each its node in a column `node`.",
        stacklevel=2,
    )


def _may_be_in_node_order(table: Table, column: _NodeColumn, names: Sequence[str] | None) -> bool:
    """Whether labels that are no nodes may be harmless: kinds of cell, or names that the graph has lost."""
    if len(np.unique(column.codes)) < table.num_rows:
        return True
    # Labels such as n0, n2, n1 show that the rows are shuffled. An int64 holds any 18 digits.
    digits = [re.sub(r"\D", "", table.spell(code))[:18] for code in column.codes.tolist()]
    numbers = np.array([int(each or -1) for each in digits])
    is_shuffled = numbers.min() >= 0 and np.ptp(numbers) < len(numbers) and (np.diff(numbers) < 0).any()
    return names is None and not is_shuffled


def _surest_column(table: Table, complete: list[_NodeColumn], is_only_column: bool) -> _NodeColumn:
    """The best of the `complete` columns, which are in order of rank. Equally sure ones must agree."""
    if complete[0].rank >= _ColumnRank.INDEX:
        # Such a column says more if it is shuffled than if it only counts the rows.
        complete = [column for column in complete if not column.counts_up] or complete
    best = complete[0]
    rivals = [column for column in complete if column.rank == best.rank]
    if not all(np.array_equal(column.nodes, best.nodes) for column in rivals):
        raise InputError(
            f"{table.path} has several columns that may hold the nodes, and they differ: "
            f"{quote_row([column.heading for column in rivals])}. Call the right one `node`."
        )
    if best.rank == _ColumnRank.UNKNOWN and not best.counts_up:
        finding = f"{table.path}: the column {quote(best.heading)} lists each node once, out of order"
        remedy = "Call it `node` if it holds the nodes, and otherwise delete it."
        if not is_only_column:
            raise InputError(f"{finding}. {remedy}")
        warnings.warn(f"{finding}, and is taken for the nodes. {remedy}", stacklevel=2)
    return best


def _column_fault(table: Table, column: _NodeColumn, names: Sequence[str] | None) -> InputError:
    """The error for the first cell that is no node, or else for a node that is listed twice."""
    if (row := first_not_whole(column.nodes, 0, table.num_rows - 1)) is not None:
        hint = (
            "Node ids count from 0." if names is None else f"Its nodes have names, such as {quote(names[0])}."
        )
        return table.fault(row, f"{quote(table.spell(column.codes[row]))} is no node of the graph. {hint}")
    repeated = (np.bincount(column.nodes.astype(np.int64)) > 1).argmax()
    earlier, later = np.flatnonzero(column.nodes == repeated)[:2]
    remedy = "List each once."
    if column.heading == UNTITLED:
        remedy += " If these are single numbers with a decimal comma, write them with points."
    found = quote(table.spell(column.codes[later]))
    return table.fault(later, f"node {found} is on line {table.lines[earlier]} too. {remedy}")
