"""Open any file that holds a network."""

from torchhgp.formats import axons
from torchhgp.formats.atomic import PathLike, as_path
from torchhgp.hypergraph import Hypergraph


def load(path: PathLike) -> Hypergraph:
    return Hypergraph(axons.read(as_path(path)).bundles)
