"""A graph in NumPy's `.npy` or SciPy's `.npz`: an adjacency matrix, or pairs of pre and post."""

from pathlib import Path

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Contents
from torchhgp.graph.formats import numpy_files
from torchhgp.graph.formats.adjacency import from_entries
from torchhgp.graph.storage import arrays, bundling, incidence


def read(path: Path) -> Contents:
    is_sparse = numpy_files.is_sparse(path)
    array = numpy_files.read_sparse(path) if is_sparse else numpy_files.map_array(path)
    shape, name = array.shape, f"the array in {path}"
    if len(shape) == 2 and shape[0] == shape[1] and (is_sparse or shape[0] != 2):
        targets, count = incidence.matrix_rows(array, name)
        return Contents(bundling.from_targets(targets, arrays.weights(None, "rates", count, "neuron")))
    if is_sparse or len(shape) != 2 or shape.count(2) != 1:
        raise InputError(
            f"{path} holds an array of the shape {shape}, which is neither plainly an adjacency matrix, "
            "[pre, post], nor pairs of pre and post. Load it yourself, and pass it to "
            "Hypergraph.from_adjacency or from_synapses."
        )
    pre, post = (arrays.node_ids(ids, name) for ids in (array if shape[0] == 2 else array.T))
    return from_entries(
        pre, post, arrays.count_nodes(None, {}, {f"The pre in {path}": pre, f"The post in {path}": post})
    )
