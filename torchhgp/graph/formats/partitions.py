"""Partition files: one part id a line, or a table with the columns node, population, index and part."""

from collections.abc import Mapping, Sequence

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Population
from torchhgp.graph.formats import streams
from torchhgp.graph.formats.atomic import PathLike
from torchhgp.graph.formats.per_node import parts
from torchhgp.graph.formats.per_node.node_columns import GraphNodes
from torchhgp.graph.formats.per_node.quantity import Quantity
from torchhgp.graph.formats.per_node.values import read_node_values
from torchhgp.graph.formats.text.spreadsheets import to_cell

COLUMNS = ("node", "population", "index", "part")
LARGEST_PART = 2**53 - 1  # Cells are read as floats, which are exact up to here.
ROWS_PER_BATCH = 1 << 18  # Rows are formatted in batches, which bounds the memory for their strings.

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_PARTS = Quantity(
    heading="part",
    synonyms={"parts", "partition", "block", "core", "cluster", "community", "membership", "assignment"},
    noun="part id",
    rule="a whole number from 0",
    least=0,
    most=LARGEST_PART,
    is_whole=True,
)
_CORES = _PARTS._replace(noun="core", preferred={"core"})
_FIXED = _PARTS._replace(
    rule="a whole number from 0, or -1 for a free node",
    least=parts.FREE,
    default=parts.FREE,
    blanks={"", "-", "na", "n/a", "<na>", "nan", "none", "null", "free"},
    preferred=parts.FIXED_WORDS,
)


def read_partition(
    path: PathLike,
    num_nodes: int,
    node_names: Sequence[str] | None = None,
    encoding: str | None = None,
    populations: Mapping[str, Population] | None = None,
) -> np.ndarray:
    """Each node's part, as int64. A table's rows may come in any order."""
    graph = GraphNodes(num_nodes, node_names, populations)
    return read_node_values(path, _PARTS, parts.parts_of_rows, graph, encoding).astype(np.int64)


def read_placement(
    path: PathLike,
    num_nodes: int,
    node_names: Sequence[str] | None = None,
    encoding: str | None = None,
    populations: Mapping[str, Population] | None = None,
) -> np.ndarray:
    """Each node's physical core, as int64, from a partition file."""
    graph = GraphNodes(num_nodes, node_names, populations)
    return read_node_values(path, _CORES, parts.cores_of_rows, graph, encoding).astype(np.int64)


def read_fixed(
    path: PathLike,
    num_nodes: int,
    node_names: Sequence[str] | None = None,
    encoding: str | None = None,
    populations: Mapping[str, Population] | None = None,
) -> np.ndarray:
    """The part that each node must end in, or -1, as int64. A node that is left out or blank is free."""
    graph = GraphNodes(num_nodes, node_names, populations)
    return read_node_values(path, _FIXED, parts.fixed_parts_of_rows, graph, encoding).astype(np.int64)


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
    delimiter = _DELIMITERS.get(extension, "")
    columns = [assignment]
    if delimiter:
        columns = [*_label_columns(len(assignment), populations, node_names), assignment]
    line = delimiter.join(["{}"] * len(columns)) + "\n"
    with streams.writing(path) as file:
        if delimiter:
            file.write(line.format(*COLUMNS).encode())
        for start in range(0, len(assignment), ROWS_PER_BATCH):
            cells = (column[start : start + ROWS_PER_BATCH].tolist() for column in columns)
            file.write("".join(map(line.format, *cells)).encode(errors="replace"))


def _label_columns(
    count: int, populations: Mapping[str, Population] | None, names: Sequence[str] | None
) -> list[np.ndarray]:
    node = np.arange(count) if names is None else np.array(list(map(to_cell, names)), object)
    population = np.full(count, "", object)
    index = np.arange(count)
    for name, (start, stop, _) in (populations or {}).items():
        population[start:stop] = to_cell(name)
        index[start:stop] -= start
    return [node, population, index]
