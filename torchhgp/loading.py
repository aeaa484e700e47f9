"""Open any file that holds a network."""

from torchhgp.formats import axons, hmetis
from torchhgp.formats.atomic import PathLike, as_path
from torchhgp.hypergraph import Hypergraph


def load(path: PathLike) -> Hypergraph:
    reader = hmetis.read if str(path).endswith(".hgr") else axons.read
    return Hypergraph(reader(as_path(path)).bundles)
