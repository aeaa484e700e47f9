"""Find which node each row of a table is about, whatever its columns are called.

In every function, `header` has the heading of each column that may tell, by its position.
"""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats.per_node.layers import (
    LayerColumn,
    find_layer_column,
    layer_fault,
    nodes_by_layer,
)
from torchhgp.graph.formats.per_node.node_columns import (
    ColumnRank,
    GraphNodes,
    NodeColumn,
    column_fault,
    is_our_header,
    read_node_columns,
)
from torchhgp.graph.formats.text.groups import count_groups
from torchhgp.graph.formats.text.table import Table, quote, quote_row


def nodes_of_rows(table: Table, header: dict[int, str], delimiter: int, graph: GraphNodes) -> np.ndarray:
    """The node of each row of a table that has as many rows as there are nodes.

    Where no column lists the nodes, the rows are taken in node order, with a warning if that is in doubt.
    """
    layers, columns = _read_columns(table, header, delimiter, graph)
    if layers is not None and (nodes := nodes_by_layer(table, layers, columns, graph)) is not None:
        return nodes
    known_layers = layers if layers is not None and layers.is_known.all() else None
    valid = [column for column in columns if column.is_valid]
    ignored = []
    if columns and (not valid or valid[0].rank != columns[0].rank):
        surest = columns[0]
        if known_layers is not None and surest.rank <= ColumnRank.INDEX:
            raise layer_fault(table, known_layers, columns, graph)
        # The graph may have lost its names, say on its way through .snn, and have kept its numbering.
        if is_our_header(header) and graph.names is None and valid and _holds_lost_names(surest):
            return valid[0].nodes.astype(np.int64)
        if _is_doubtful_to_ignore(table, surest, graph.names):
            ignored.append(surest.heading)

    best = _surest_column(table, valid, is_only_column=len(header) == 1) if valid else None
    if best is None or best.only_counts_rows:
        ignored += _coordinates(table, layers, columns)
        return _in_order_of_rows(table, layers, ignored, graph)
    if known_layers is not None and not known_layers.holds(best.nodes).all():
        ignored.append(known_layers.heading)
    _warn_of_ignoring(table, ignored, f"The nodes are read from {quote(best.heading)}.")
    return best.nodes.astype(np.int64)


def _in_order_of_rows(
    table: Table, layers: LayerColumn | None, ignored: list[str], graph: GraphNodes
) -> np.ndarray:
    """The nodes in order, within each layer if the graph knows the layers. It warns of `ignored` columns."""
    nodes = np.arange(table.num_rows)
    if layers is not None and layers.is_known.all():
        nodes[layers.starts.argsort(kind="stable")] = np.arange(table.num_rows)
        if not layers.holds(nodes).all():
            raise layer_fault(table, layers, [], graph)
    elif layers is not None and not layers.holds(nodes)[layers.is_known].all():
        raise layer_fault(table, layers, [], graph)  # The layers that are known show another order.
    elif layers is not None and len(layers.labels) > 1:
        ignored = [*ignored, layers.heading]
    remedy = "If the rows are not in node order, give each its node in a column `node`."
    _warn_of_ignoring(table, ignored, remedy)
    return nodes


def nodes_of_some_rows(
    table: Table, header: dict[int, str], delimiter: int, graph: GraphNodes
) -> np.ndarray | None:
    """The node of each row of a table that leaves some nodes out. None if no column says which they are."""
    layers, columns = _read_columns(table, header, delimiter, graph)
    if layers is not None and (nodes := nodes_by_layer(table, layers, columns, graph)) is not None:
        return nodes
    id_columns = [each for each in columns if each.rank <= ColumnRank.INDEX and not each.only_counts_rows]
    rank = id_columns[0].rank if id_columns else ColumnRank.UNKNOWN
    is_layer_ignored = layers is not None and rank != ColumnRank.NAMES
    if layers is not None and is_layer_ignored:
        # The ids may count within each layer, and a column called `index` surely does.
        has_index = any(column.rank == ColumnRank.INDEX for column in columns)
        if (id_columns and layers.is_known.any()) or (has_index and rank >= ColumnRank.INDEX):
            raise layer_fault(table, layers, columns, graph)
    if not id_columns:
        return None
    valid = [column for column in id_columns if column.rank == rank and column.is_valid]
    if not valid:
        raise column_fault(table, id_columns[0], graph.names)
    best = _surest_column(table, valid, is_only_column=len(header) == 1)
    if layers is not None and is_layer_ignored:
        remedy = "The ids are taken to count within the whole graph. If so, delete the column."
        _warn_of_ignoring(table, [layers.heading], remedy)
    return best.nodes.astype(np.int64)


def _read_columns(
    table: Table, header: dict[int, str], delimiter: int, graph: GraphNodes
) -> tuple[LayerColumn | None, list[NodeColumn]]:
    """Any column of layers, and the other columns. A column of layers that lists the nodes is among those."""
    layers = find_layer_column(table, header, graph)
    columns = read_node_columns(table, header, delimiter, graph)
    if layers is not None:
        columns = [
            each for each in columns if each.heading != layers.heading or each.rank == ColumnRank.NAMES
        ]
    return layers, columns


def _holds_lost_names(column: NodeColumn) -> bool:
    return 2 * column.is_node.sum() <= len(column.nodes) or bool(np.isnan(column.nodes).any())


def _is_doubtful_to_ignore(table: Table, column: NodeColumn, names: Sequence[str] | None) -> bool:
    """Whether ignoring the surest `column`, which does not list each node once, needs a warning.

    It is refused if it must have been meant to list them.
    """
    if column.rank == ColumnRank.NODE:
        raise column_fault(table, column, names)
    if column.rank == ColumnRank.UNKNOWN:
        return 2 * column.num_distinct_nodes > table.num_rows + 1
    has_few_nodes = 2 * column.is_node.sum() <= table.num_rows
    if column.counts_up or (has_few_nodes and _may_be_in_node_order(table, column, names)):
        return True
    raise column_fault(table, column, names)


def _may_be_in_node_order(table: Table, column: NodeColumn, names: Sequence[str] | None) -> bool:
    """Whether labels that are no nodes may be harmless: kinds of cell, or names that the graph has lost."""
    if len(np.unique(column.codes)) < table.num_rows:
        return True
    # Labels such as n0, n2, n1 show that the rows are shuffled. An int64 holds any 18 digits.
    digits = [re.sub(r"\D", "", table.spell(code))[:18] for code in column.codes.tolist()]
    numbers = np.array([int(each or -1) for each in digits])
    is_shuffled = numbers.min() >= 0 and np.ptp(numbers) < len(numbers) and (np.diff(numbers) < 0).any()
    return names is None and not is_shuffled


def _coordinates(table: Table, layers: LayerColumn | None, columns: list[NodeColumn]) -> list[str]:
    """The headings of the columns of whole numbers, such as channel, y and x, if they tell all rows apart."""
    whole = [each for each in columns if each.codes.min(initial=0) >= 0 and not each.only_counts_rows]
    if not whole or table.num_rows < 2:
        return []
    keys = [column.codes for column in whole]
    if layers is not None:
        keys.append(layers.label_of_row)
    return [column.heading for column in whole] if count_groups(*keys) == table.num_rows else []


def _surest_column(table: Table, valid: list[NodeColumn], is_only_column: bool) -> NodeColumn:
    """The best of the `valid` columns, which are in order of rank. Equally sure ones must agree."""
    # A column says more if it is shuffled than if it only counts the rows.
    valid = [column for column in valid if not column.only_counts_rows] or valid
    best = valid[0]
    rivals = [column for column in valid if column.rank == best.rank]
    if not all(np.array_equal(column.nodes, best.nodes) for column in rivals):
        raise InputError(
            f"{table.path} has several columns that may hold the nodes, and they differ: "
            f"{quote_row([column.heading for column in rivals])}. Call the right one `node`."
        )
    if best.rank == ColumnRank.UNKNOWN and not best.counts_up:
        finding = f"{table.path}: the column {quote(best.heading)} lists each node once, out of order"
        remedy = "Call it `node` if it holds the nodes, and otherwise delete it."
        if not is_only_column:
            raise InputError(f"{finding}. {remedy}")
        warnings.warn(f"{finding}, and is taken for the nodes. {remedy}", stacklevel=2)
    return best


def _warn_of_ignoring(table: Table, ignored: list[str], remedy: str) -> None:
    quoted = [quote(heading) for heading in dict.fromkeys(ignored)]
    if len(quoted) == 1:
        finding = f"the column {quoted[0]} does not list the graph's nodes, so it is ignored"
    else:
        finding = f"the columns {', '.join(quoted)} do not list the graph's nodes, so they are ignored"
    if quoted:
        warnings.warn(f"{table.path}: {finding}. {remedy}", stacklevel=2)
