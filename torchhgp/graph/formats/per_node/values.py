"""Read a number for each node, from a `.npy` array or from text."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats import numpy_files, streams, torch_files
from torchhgp.graph.formats.atomic import PathLike, as_path
from torchhgp.graph.formats.per_node.layout import find_values
from torchhgp.graph.formats.per_node.node_columns import GraphNodes
from torchhgp.graph.formats.per_node.order import nodes_of_rows, nodes_of_some_rows
from torchhgp.graph.formats.per_node.quantity import Quantity, ValueTable
from torchhgp.graph.formats.text import headings, spreadsheets
from torchhgp.graph.formats.text.encoding import read_text

# It gives the value of each row of a table, and looks at any other columns that bear on it.
RowReader = Callable[[ValueTable, Quantity], np.ndarray]


def read_node_values(
    path: PathLike, quantity: Quantity, read_rows: RowReader, graph: GraphNodes, encoding: str | None
) -> np.ndarray:
    """The value of each node, as float64."""
    path = as_path(path)
    with streams.explaining(path):
        if streams.first_bytes(path).startswith(numpy_files.NPY_MAGIC):
            return _from_array(path, quantity, graph.num_nodes)
        torch_files.refuse_tensor(path)
        found = find_values(read_text(path, encoding), quantity, graph.num_nodes)
    values = read_rows(found, quantity)
    by_node = np.full(graph.num_nodes, quantity.default or 0, np.float64)
    by_node[_nodes_of(found, quantity, graph)] = values
    return by_node


def _from_array(path: Path, quantity: Quantity, num_nodes: int) -> np.ndarray:
    array = numpy_files.map_array(path)
    if array.size != num_nodes or array.squeeze().ndim > 1:
        raise InputError(
            f"{path} holds an array of the shape {array.shape}, but the graph has {num_nodes:,} nodes. Save "
            f"one {quantity.noun} for each."
        )
    values = np.array(array, np.float64).ravel() + 0.0  # Adding 0 turns −0.0 into 0.0.
    if "nan" in quantity.blanks:
        values[np.isnan(values)] = quantity.default
    if (node := quantity.first_invalid(values)) is not None:
        raise InputError(
            f"{path}, node {node:,}: {values[node]:g} is not a {quantity.noun}, {quantity.rule}."
        )
    return values


def _nodes_of(found: ValueTable, quantity: Quantity, graph: GraphNodes) -> np.ndarray:
    """The node of each row."""
    table, header = found.table, found.header
    about_value = {found.value_column, *quantity.usual_columns(header), *headings.location_columns(header)}
    others = {at: heading for at, heading in enumerate(header) if at not in about_value}
    if table.num_rows == graph.num_nodes:
        return nodes_of_rows(table, others, found.delimiter, graph)
    if table.num_rows > graph.num_nodes or quantity.default is None or not others:
        raise _wrong_count(found, quantity, graph.num_nodes)
    nodes = nodes_of_some_rows(table, others, found.delimiter, graph)
    if nodes is None:
        raise _wrong_count(found, quantity, graph.num_nodes)
    spreadsheets.refuse_rows_as_comments(table, graph.names or ())
    is_first_nodes = np.array_equal(nodes, np.arange(len(nodes)))
    # A few fixed nodes may well be the first ones, but rates that stop early look like a cut file.
    if not len(nodes) or (is_first_nodes and not quantity.is_whole):
        warnings.warn(
            f"{table.path} stops after {len(nodes):,} of the {graph.num_nodes:,} nodes, so the others get "
            f"the {quantity.noun} {quantity.default}. Is it truncated?",
            stacklevel=2,
        )
    return nodes


def _wrong_count(found: ValueTable, quantity: Quantity, num_nodes: int) -> InputError:
    table = found.table
    cause = "Is it truncated, or meant for another graph?"
    if table.num_rows == num_nodes + 1 and table.row(0) == [str(at) for at in range(len(found.header))]:
        cause = "If its first line is the heading that pandas adds, save it with header=False."
    elif table.num_rows < num_nodes and quantity.default is not None:
        cause += f" To list only some nodes, give it the columns node and {quantity.heading}."
    line = table.lines[min(num_nodes, table.num_rows - 1)] if table.num_rows else 1
    counts = f"the file has {table.num_rows:,} {quantity.noun}s, but the graph has {num_nodes:,} nodes"
    return table.text.fault(line, f"{counts}. {cause}")
