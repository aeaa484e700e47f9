"""Tables that give each node as a layer and an index within it, with the layers in any order."""

import warnings
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats.per_node.node_columns import ColumnRank, GraphNodes, NodeColumn
from torchhgp.graph.formats.text import headings, spreadsheets
from torchhgp.graph.formats.text.table import Table, quote, quote_row
from torchhgp.graph.storage.arrays import first_true
from torchhgp.kernels.reading.scanner_host import EMPTY


class LayerColumn(NamedTuple):
    """The column that names the layer of each row. A blank cell stands for the whole graph."""

    heading: str
    labels: list[str]  # its distinct cells
    label_of_row: np.ndarray
    starts: np.ndarray  # int64 [rows]: the first node of the layer, or -1 if the graph has no such layer
    sizes: np.ndarray  # int64 [rows]

    @property
    def is_known(self) -> np.ndarray:
        return self.starts >= 0

    def holds(self, nodes: np.ndarray) -> np.ndarray:
        """Which of the `nodes` lie in the layer of their row."""
        return (nodes >= self.starts) & (nodes < self.starts + self.sizes)


def find_layer_column(table: Table, header: dict[int, str], graph: GraphNodes) -> LayerColumn | None:
    """The column of layers, unless it is missing or empty. Of several, the one that best fits the graph."""
    found = [
        _read_layers(table, at, heading, graph)
        for at, heading in header.items()
        if headings.is_layer_heading(heading) and (table.column(at) != EMPTY).any()
    ]
    return max(found, key=lambda layers: int(layers.is_known.sum()), default=None)


def _read_layers(table: Table, at: int, heading: str, graph: GraphNodes) -> LayerColumn:
    codes, label_of_row = np.unique(table.column(at), return_inverse=True)
    labels = [spreadsheets.from_cell(table.spell(code)) for code in codes.tolist()]
    spans = {name: (layer.start, len(layer.nodes)) for name, layer in (graph.populations or {}).items()}
    spans.setdefault("", (0, graph.num_nodes))
    # A data frame may have turned the name 3 into 3.0.
    names = [label if label in spans else spreadsheets.plain_digits(label) or label for label in labels]
    starts, sizes = np.array([spans.get(name, (-1, 0)) for name in names]).T
    return LayerColumn(heading, names, label_of_row, starts[label_of_row], sizes[label_of_row])


def nodes_by_layer(
    table: Table, layers: LayerColumn, columns: list[NodeColumn], graph: GraphNodes
) -> np.ndarray | None:
    """The node of each row, from the surest of `columns` that agrees with the layers. None if none does."""
    id_columns = [
        column for column in columns if column.rank <= ColumnRank.INDEX and not _is_row_label(column)
    ]
    if not layers.is_known.all():
        return _by_qualified_name(table, layers, id_columns, graph)
    for column in id_columns:
        nodes = _agreeing_nodes(table, layers, column)
        if nodes is None:
            continue
        surest = id_columns[0]
        if surest is not column and surest.is_valid and not surest.only_counts_rows:
            warnings.warn(
                f"{table.path}: the column {quote(surest.heading)} numbers the nodes in another order than "
                f"the graph, so {quote(layers.heading)} and {quote(column.heading)} are read in its place.",
                stacklevel=2,
            )
        return nodes.astype(np.int64)
    return None


def layer_fault(
    table: Table, layers: LayerColumn, columns: list[NodeColumn], graph: GraphNodes
) -> InputError:
    """The error for a table whose layers, with the surest index among `columns`, give no nodes."""

    def label(row: int) -> str:
        return quote(layers.labels[layers.label_of_row[row]])

    if (row := first_true(~layers.is_known)) is not None:
        known = f"Its layers are {quote_row(list(graph.populations))}" if graph.populations else "It has none"
        remedy = "Correct the name, or give each row its node in a column `node`."
        return table.fault(row, f"{label(row)} is no layer of the graph. {known}. {remedy}")
    for column in columns:
        if column.rank <= ColumnRank.INDEX and not _is_row_label(column):
            row = first_true(~layers.holds(layers.starts + column.nodes))
            if row is not None:
                cell = quote(table.spell(column.codes[row]))
                size = f"which has {layers.sizes[row]:,} neurons, counted from 0"
                return table.fault(row, f"{cell} is no neuron of the layer {label(row)}, {size}.")
    return InputError(
        f"{table.path} does not list the neurons of each layer once each. Is it meant for another graph?"
    )


def _is_row_label(column: NodeColumn) -> bool:
    """Whether pandas or R has numbered the rows in this column, whatever nodes they are about."""
    return headings.is_index_heading(column.heading) and column.only_counts_rows


def _agreeing_nodes(table: Table, layers: LayerColumn, column: NodeColumn) -> np.ndarray | None:
    """The column's nodes, if they lie in their layers. It may count within the graph or within a layer."""

    def if_agreeing(nodes: np.ndarray) -> np.ndarray | None:
        return nodes if layers.holds(nodes).all() and column._replace(nodes=nodes).is_valid else None

    words = headings.words_of(column.heading)
    in_graph = None if "local" in words else if_agreeing(column.nodes)
    if in_graph is not None and (column.rank <= ColumnRank.NODE or words & {"global", "gid"}):
        return in_graph
    in_layer = if_agreeing(layers.starts + column.nodes)
    if in_layer is None and table.num_rows == column.num_nodes:
        in_layer = if_agreeing(layers.starts + column.nodes - 1)  # R and NEST count from 1.
    if in_layer is None or in_graph is None:
        return in_graph if in_layer is None else in_layer
    if column.rank == ColumnRank.ID and not np.array_equal(in_layer, in_graph):
        raise InputError(
            f"{table.path}: the column {quote(column.heading)} may count within each layer, or within the "
            "whole graph. Call it `index` for the first, or `node` for the second."
        )
    return in_layer


def _by_qualified_name(
    table: Table, layers: LayerColumn, columns: list[NodeColumn], graph: GraphNodes
) -> np.ndarray | None:
    """The nodes of a graph from a synapse list with populations, which are named `population/id`."""
    if not graph.names or "/" not in graph.names[0]:
        return None
    node_of_name = dict(zip(graph.names, range(graph.num_nodes)))
    for column in columns:
        rows = zip(layers.label_of_row.tolist(), column.codes.tolist())
        names = (f"{layers.labels[label]}/{table.spell(code)}" for label, code in rows)
        nodes = np.array([node_of_name.get(name, -1) for name in names])
        if column._replace(nodes=nodes).is_valid:
            return nodes
    return None
