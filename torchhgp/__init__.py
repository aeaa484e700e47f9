"""Partition spiking neural networks over neuromorphic cores.

Names load on first use, so that `torchhgp --help` answers without importing torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from torchhgp.errors import Error, InfeasibleError, InputError, UnsupportedModelError

if TYPE_CHECKING:
    from torchhgp import baselines
    from torchhgp.chips import Chip, Costs, Mesh
    from torchhgp.constraints import Constraints
    from torchhgp.hypergraph import Hypergraph
    from torchhgp.loading import load
    from torchhgp.mapped import plot_tradeoff
    from torchhgp.models import from_module, from_nir
    from torchhgp.partitioner import HypergraphPartitioner, partition
    from torchhgp.placement import Placement
    from torchhgp.result import Partition, evaluate
    from torchhgp.tradeoffs import tradeoff

__version__ = "0.1.0"

__all__ = [
    "Chip",
    "Constraints",
    "Costs",
    "Error",
    "Hypergraph",
    "HypergraphPartitioner",
    "InfeasibleError",
    "InputError",
    "Mesh",
    "Partition",
    "Placement",
    "UnsupportedModelError",
    "baselines",
    "evaluate",
    "from_module",
    "from_nir",
    "load",
    "partition",
    "plot_tradeoff",
    "tradeoff",
]

_HOMES = {
    "Chip": "chips",
    "Constraints": "constraints",
    "Costs": "chips",
    "Hypergraph": "hypergraph",
    "HypergraphPartitioner": "partitioner",
    "Mesh": "chips",
    "Partition": "result",
    "Placement": "placement",
    "evaluate": "result",
    "from_module": "models",
    "from_nir": "models",
    "load": "loading",
    "partition": "partitioner",
    "plot_tradeoff": "mapped",
    "tradeoff": "tradeoffs",
}


def __getattr__(name: str) -> Any:
    if name == "baselines":
        return importlib.import_module("torchhgp.baselines")
    if name in _HOMES:
        return getattr(importlib.import_module(f"torchhgp.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'torchhgp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
