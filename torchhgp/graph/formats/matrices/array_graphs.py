"""A graph in NumPy's `.npy` or SciPy's `.npz`: an adjacency matrix, or pairs of pre and post."""

from pathlib import Path

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Contents
from torchhgp.graph.formats import numpy_files
from torchhgp.graph.storage import arrays, bundling, incidence


def read(path: Path) -> Contents:
    is_sparse = numpy_files.is_sparse(path)
    array = numpy_files.read_sparse(path) if is_sparse else numpy_files.map_array(path)
    name = f"the array in {path}"
    is_square = array.ndim == 2 and array.shape[0] == array.shape[1]
    is_pairs = array.ndim == 2 and 2 in array.shape and not is_sparse
    if is_square == is_pairs:  # A dense array of 2 × 2 could be either.
        raise InputError(
            f"{path} holds an array of the shape {array.shape}, which is neither plainly an adjacency "
            "matrix, [pre, post], nor pairs of pre and post. Load it yourself, and pass it to "
            "Hypergraph.from_adjacency or from_synapses."
        )
    if is_square:
        targets, num_nodes = incidence.matrix_rows(array, name)
        return Contents(bundling.from_targets(targets, np.ones(num_nodes)))
    pre, post = (arrays.node_ids(ids, name) for ids in (array if len(array) == 2 else array.T))
    num_nodes = arrays.count_nodes({f"The pre in {path}": pre, f"The post in {path}": post})
    return Contents(bundling.from_synapses(pre, post, np.ones(num_nodes)))
