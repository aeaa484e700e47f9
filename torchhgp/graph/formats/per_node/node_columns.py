"""Read each column of a table as if it held the nodes, and rank the columns by how surely they do."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Population
from torchhgp.graph.formats.text import headings, spreadsheets
from torchhgp.graph.formats.text.table import Table, first_not_whole, quote

UNTITLED = "\0"  # This stands for the heading of a column that has none, but can only hold the nodes.

_ID_WORDS = headings.NEURON | headings.DATABASE | headings.NUMBERING


class GraphNodes(NamedTuple):
    """What a table may call the nodes of a graph by: their ids, their names, or their places in layers."""

    num_nodes: int
    names: Sequence[str] | None = None
    populations: Mapping[str, Population] | None = None


class ColumnRank(IntEnum):
    """How surely a column holds the nodes. A lower rank is surer."""

    NAMES = 0  # Its cells are the names of different nodes, and not all of them are numbers.
    NODE = 1  # Its heading is `node`, or UNTITLED.
    ID = 2  # Its heading is another word for an id.
    INDEX = 3  # It is a data frame's index, which may only count the rows.
    UNKNOWN = 4


class NodeColumn(NamedTuple):
    """A column, read as if it held the nodes."""

    heading: str
    rank: ColumnRank
    codes: np.ndarray
    nodes: np.ndarray  # float64 [rows]: NaN, or out of range, where a cell is no node
    num_nodes: int  # of the graph

    @property
    def is_node(self) -> np.ndarray:
        return (self.nodes >= 0) & (self.nodes < self.num_nodes) & (self.nodes == np.floor(self.nodes))

    @property
    def num_distinct_nodes(self) -> int:
        return int(np.count_nonzero(np.bincount(self.nodes[self.is_node].astype(np.int64))))

    @property
    def is_valid(self) -> bool:
        """Whether each row has a node, and no two have the same."""
        return self.num_distinct_nodes == len(self.nodes)

    @property
    def counts_up(self) -> bool:
        """Whether it counts up from 0 or 1, perhaps starting again in each layer."""
        start = self.nodes[:1]
        continues = (np.diff(self.nodes) == 1) | (self.nodes[1:] == start)
        return bool(np.isin(start, (0, 1)).all() and continues.all())

    @property
    def only_counts_rows(self) -> bool:
        """Whether it is a data frame's index, or a column like one, which says nothing about the nodes."""
        return self.rank >= ColumnRank.INDEX and self.counts_up and bool((np.diff(self.nodes) == 1).all())


def read_node_columns(
    table: Table, header: dict[int, str], delimiter: int, graph: GraphNodes
) -> list[NodeColumn]:
    """The columns that `header` lists by position, the surest first."""
    node_of_name = None if graph.names is None else dict(zip(graph.names, range(graph.num_nodes)))
    may_count_from_one = table.num_rows == graph.num_nodes and not is_our_header(header)
    columns = []
    for at, heading in header.items():
        codes = table.column(at)
        nodes = spreadsheets.whole_numbers(table, codes, delimiter).astype(np.float64)
        column = NodeColumn(heading, rank_of(heading), codes, nodes, graph.num_nodes)
        if may_count_from_one:
            column = _counted_from_zero(column)
        if node_of_name is not None:
            column = _by_name_if_better(table, column, node_of_name)
        columns.append(column)
    return sorted(columns, key=lambda column: column.rank)


def is_our_header(header: dict[int, str]) -> bool:
    """Whether the table may be one that torchhgp wrote."""
    return {"node", "index"} <= {heading.casefold() for heading in header.values()}


def rank_of(heading: str) -> ColumnRank:
    if heading.casefold() in ("node", UNTITLED):
        return ColumnRank.NODE
    if headings.is_index_heading(heading) or heading.casefold() in ("index", "idx"):
        return ColumnRank.INDEX
    if heading == "i" or headings.columns_with([heading], _ID_WORDS, {"local"}):
        return ColumnRank.ID
    return ColumnRank.UNKNOWN


def column_fault(table: Table, column: NodeColumn, names: Sequence[str] | None) -> InputError:
    """The error for the first cell that is no node, or else for a node that is listed twice."""
    if (row := first_not_whole(column.nodes, 0, column.num_nodes - 1)) is not None:
        hint = f"Its nodes have names, such as {quote(names[0])}." if names else "Node ids count from 0."
        return table.fault(row, f"{quote(table.spell(column.codes[row]))} is no node of the graph. {hint}")
    repeated = (np.bincount(column.nodes.astype(np.int64)) > 1).argmax()
    earlier, later = np.flatnonzero(column.nodes == repeated)[:2]
    remedy = "List each once."
    if column.heading == UNTITLED:
        remedy += " If these are single numbers with a decimal comma, write them with points."
    found = quote(table.spell(column.codes[later]))
    return table.fault(later, f"node {found} is on line {table.lines[earlier]} too. {remedy}")


def _counted_from_zero(column: NodeColumn) -> NodeColumn:
    """Shift a column that lists each node once if it counts from 1, as hMETIS, R and NEST do."""
    if column.nodes.max(initial=0) != column.num_nodes:
        return column
    shifted = column._replace(nodes=column.nodes - 1)
    return shifted if shifted.is_valid else column


def _by_name_if_better(table: Table, column: NodeColumn, node_of_name: dict[str, int]) -> NodeColumn:
    """The column with its cells read as names, unless it makes more sense as numbers."""
    has_all_rows = table.num_rows == column.num_nodes
    if column.rank == ColumnRank.INDEX and column.is_valid and (has_all_rows or column.counts_up):
        return column
    cells = [spreadsheets.from_cell(table.spell(code)) for code in column.codes.tolist()]
    names = [cell if cell in node_of_name else spreadsheets.plain_digits(cell) or "" for cell in cells]
    named = column._replace(nodes=np.array([node_of_name.get(name, -1) for name in names], np.float64))
    if named.is_valid and np.isnan(column.nodes).any():
        return named._replace(rank=ColumnRank.NAMES)
    # Any few small numbers pass for ids. So in a table of only some nodes, one name is evidence enough.
    needed = column.num_distinct_nodes if has_all_rows else 1
    if column.heading.casefold() == "node" or named.num_distinct_nodes >= needed:
        return named
    return column
