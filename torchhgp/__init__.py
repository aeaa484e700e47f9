"""Partition spiking neural networks over neuromorphic cores.

Names load on first use, so that `torchhgp --help` answers without importing torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from torchhgp import released
from torchhgp.errors import Error, InfeasibleError, InputError, UnsupportedModelError

if TYPE_CHECKING:
    from torchhgp import baselines
    from torchhgp.api.loading import load
    from torchhgp.api.partitioner import HypergraphPartitioner, partition
    from torchhgp.api.tradeoffs import tradeoff
    from torchhgp.graph.hypergraph import Hypergraph
    from torchhgp.hardware.chips import Chip, Costs, KernelSharing, Mesh
    from torchhgp.hardware.constraints import Constraints
    from torchhgp.hardware.memory import Memory
    from torchhgp.models import from_module, from_nir
    from torchhgp.results.mapped import plot_tradeoff
    from torchhgp.results.partition import Partition, evaluate
    from torchhgp.results.placement import Placement

released.install()

__version__ = "0.2.0"

__all__ = [
    "Chip",
    "Constraints",
    "Costs",
    "Error",
    "Hypergraph",
    "HypergraphPartitioner",
    "InfeasibleError",
    "InputError",
    "KernelSharing",
    "Memory",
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

# The module that defines each public name.
_HOMES = {
    "Chip": "hardware.chips",
    "Constraints": "hardware.constraints",
    "Costs": "hardware.chips",
    "Hypergraph": "graph.hypergraph",
    "HypergraphPartitioner": "api.partitioner",
    "KernelSharing": "hardware.chips",
    "Memory": "hardware.memory",
    "Mesh": "hardware.chips",
    "Partition": "results.partition",
    "Placement": "results.placement",
    "evaluate": "results.partition",
    "from_module": "models",
    "from_nir": "models",
    "load": "api.loading",
    "partition": "api.partitioner",
    "plot_tradeoff": "results.mapped",
    "tradeoff": "api.tradeoffs",
}


def __getattr__(name: str) -> Any:
    if name == "baselines" or released.is_released_module(f"torchhgp.{name}"):
        return importlib.import_module(f"torchhgp.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"torchhgp.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'torchhgp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
