"""The import paths of earlier releases, which their programs and their pickles name.

An import hook serves the paths. It makes each old module that has no file, and it adds the old names to each
that still has one. A name is looked up on first use, so nothing here imports torch.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# Each released path, and where its object is. Both are within `torchhgp`. A module's own names come before
# this table, so a row may be added before its object moves. tests/released/ fails where a row is missing.
RELEASED_PATHS = {
    # The modules that defined the public names.
    "chips.Chip": "Chip",
    "chips.Costs": "Costs",
    "chips.Mesh": "Mesh",
    "constraints.Constraints": "Constraints",
    "hypergraph.Hypergraph": "Hypergraph",
    "loading.load": "load",
    "mapped.plot_tradeoff": "plot_tradeoff",
    "models.nir.reader.from_nir": "from_nir",
    "models.tracing.reader.from_module": "from_module",
    "partitioner.HypergraphPartitioner": "HypergraphPartitioner",
    "partitioner.partition": "partition",
    "placement.Placement": "Placement",
    "result.Partition": "Partition",
    "result.evaluate": "evaluate",
    "tradeoffs.tradeoff": "tradeoff",
    # Named limits, and the chip of the first release.
    "constraints.Chip": "hardware.chips.LegacyChip",
    "constraints.NAMED": "hardware.constraints.NAMED",
    "constraints.resolve": "hardware.constraints.resolve",
    # Classes that public calls return, or whose state a pickle needs.
    "bundles.Bundles": "graph.bundles.Bundles",
    "bundles.Details": "graph.bundles.Details",
    "bundles.Population": "graph.bundles.Population",
    "exports.tables.CoreTables": "results.exports.tables.CoreTables",
    "kernels.devices.DeviceChoice": "kernels.backends.devices.DeviceChoice",
    "reports.boxes.Box": "results.reports.boxes.Box",
    "reports.outcome.Outcome": "results.outcome.Outcome",
    "storage.spikes.Spikes": "graph.storage.spikes.Spikes",
    # Classes that pickles hold only as caches, which their owners work out again when they are opened.
    "reports.outcome.Usage": "released.DiscardedTuple",
    "scoring.counts.Score": "released.DiscardedObject",
    "scoring.timing.Prediction": "released.DiscardedTuple",
    "scoring.traffic.Traffic": "released.DiscardedTuple",
    "scoring.validity.Usage": "released.DiscardedTuple",
    "search.options.Annealing": "released.DiscardedObject",
    "search.options.Coarsening": "released.DiscardedObject",
    "search.options.Options": "released.DiscardedObject",
}


class DiscardedObject:
    """Stands for a pickled object that nothing reads. It takes any arguments and attributes."""

    def __new__(cls, *arguments: Any) -> "DiscardedObject":
        return super().__new__(cls)


class DiscardedTuple(tuple[Any, ...]):
    """The same for a named tuple, which pickle's protocols 0 and 1 can rebuild only as a tuple."""

    def __new__(cls, *fields: Any) -> "DiscardedTuple":
        return super().__new__(cls, fields)


def is_released_module(name: str) -> bool:
    """Whether a released path passes through the module of this full name, such as `torchhgp.exports`."""
    return any(f"torchhgp.{path}".startswith(f"{name}.") for path in RELEASED_PATHS)


class _ReleasedModule(ModuleType):
    """A module that looks in `RELEASED_PATHS` for the names that it lacks."""

    def __getattr__(self, name: str) -> Any:
        path = f"{self.__name__}.{name}"
        if is_released_module(path):
            return importlib.import_module(path)
        target = RELEASED_PATHS.get(path.removeprefix("torchhgp."))
        if target is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        home, _, current_name = f"torchhgp.{target}".rpartition(".")
        return getattr(importlib.import_module(home), current_name)


class _ImportHook:
    """The finder and the loader of every module that a released path passes through."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith("torchhgp.") or not is_released_module(name):
            return None
        spec = PathFinder.find_spec(name, path)
        # A folder that an update left with only `__pycache__` in it is found too, and has no origin.
        if spec is None or spec.origin is None:
            spec = ModuleSpec(name, None, is_package=True)
        spec.loader_state = spec.loader
        spec.loader = self  # type: ignore[assignment]
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _ReleasedModule(spec.name)

    def exec_module(self, module: Any) -> None:
        file_loader = module.__spec__.loader_state
        if file_loader is None:
            rows = (f"torchhgp.{path}".rpartition(".") for path in RELEASED_PATHS)
            module.__all__ = [name for home, _, name in rows if home == module.__name__]
        else:
            module.__loader__ = module.__spec__.loader = file_loader
            file_loader.exec_module(module)


def install() -> None:
    """Make the released paths importable."""
    sys.meta_path.insert(0, _ImportHook())
