"""Read files of what neurons did: a rate for each node, or recorded spikes."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import MAX_TOTAL_WEIGHT, Population
from torchhgp.graph.formats import numpy_files, streams, torch_files
from torchhgp.graph.formats.atomic import PathLike, as_path
from torchhgp.graph.formats.per_node.node_columns import GraphNodes
from torchhgp.graph.formats.per_node.quantity import Quantity, ValueTable
from torchhgp.graph.formats.per_node.values import read_node_values
from torchhgp.graph.formats.text import headings
from torchhgp.graph.formats.text.table import quote

_RATES = Quantity(
    heading="rate",
    synonyms=headings.RATE,
    noun="rate",
    rule=f"a number from 0 to {MAX_TOTAL_WEIGHT:g}",
    least=0,
    most=MAX_TOTAL_WEIGHT,
    is_whole=False,
    default=0,
    blanks={""},
)
_SPIKES_REMEDY = "Save one array of spike counts, [steps, nodes], with numpy.save or scipy.sparse.save_npz."


def read_rates(
    path: PathLike,
    num_nodes: int,
    node_names: Sequence[str] | None = None,
    encoding: str | None = None,
    populations: Mapping[str, Population] | None = None,
) -> np.ndarray:
    """Each node's rate, as float64: from a `.npy` file, one number a line, or a table of node and rate.

    A node that a table leaves out or blank is silent.
    """
    graph = GraphNodes(num_nodes, node_names, populations)
    rates = read_node_values(path, _RATES, _rates_of_rows, graph, encoding)
    if rates.sum() > MAX_TOTAL_WEIGHT:
        raise InputError(f"The rates in {path} add up to more than {MAX_TOTAL_WEIGHT:g}. Scale them down.")
    return rates


def _rates_of_rows(found: ValueTable, quantity: Quantity) -> np.ndarray:
    table, heading = found.table, quote(found.header[found.value_column])
    if table.num_rows and found.is_empty(found.value_column):
        raise table.fault(0, f"no row has a rate. {quantity.file_form}")
    rates = found.values(quantity, found.value_column)
    for at in quantity.usual_columns(found.header):
        if at == found.value_column or found.is_empty(at):
            continue
        if not np.array_equal(np.nan_to_num(table.values(table.column(at), ",")), rates):
            warnings.warn(
                f"{table.path} has several columns of rates, and they differ. {heading} is read. To "
                f"read {quote(found.header[at])}, delete the other.",
                stacklevel=2,
            )
    return rates


def read_inputs(path: PathLike) -> np.ndarray:
    """The array of a `.npy` file, which is to hold a network's input spikes."""
    path = as_path(path)
    with streams.explaining(path):
        torch_files.refuse_tensor(path)
        if not streams.first_bytes(path).startswith(numpy_files.NPY_MAGIC):
            raise InputError(f"{path} is no .npy file. Save one array [steps, batch, ...] with numpy.save.")
        return numpy_files.map_array(path)


def read_spikes(path: PathLike) -> Any:
    """[steps, nodes]: a read-only memory map of a `.npy` file, or the SciPy CSR matrix of a `.npz` file.

    The counts are not looked at, so that a long recording is read only where it is used.
    """
    path = as_path(path)
    with streams.explaining(path):
        if not path.is_file():
            path.stat()  # This raises if the file is missing.
            raise InputError(
                f"{path} is no regular file, so it cannot be mapped into memory. {_SPIKES_REMEDY}"
            )
        torch_files.refuse_tensor(path)
        if numpy_files.is_sparse(path):
            return numpy_files.read_sparse(path)
        if not streams.first_bytes(path).startswith(numpy_files.NPY_MAGIC):
            found = "an archive of dense arrays" if numpy_files.zip_members(path) else "no .npy file"
            raise InputError(f"{path} is {found}, so it cannot be mapped into memory. {_SPIKES_REMEDY}")
        spikes = numpy_files.map_array(path)
    if spikes.ndim != 2:
        raise InputError(f"{path} holds an array of the shape {spikes.shape}. {_SPIKES_REMEDY}")
    return spikes
