"""The import paths that earlier releases documented, or wrote into their pickles.

Each old module is made on its first import, and holds the old names of objects that live elsewhere today.
"""

import importlib
import importlib.abc
import importlib.machinery
import sys
from collections.abc import Sequence
from types import ModuleType

# For each old module, today's module of each of its names.
RELEASED_PATHS: dict[str, dict[str, str]] = {
    "bundles": dict.fromkeys(["Bundles", "Details", "Population"], "graph.bundles"),
    "chips": dict.fromkeys(["Chip", "Costs", "Mesh"], "hardware.chips"),
    "constraints": dict.fromkeys(["Chip", "Constraints", "NAMED", "resolve"], "hardware.constraints"),
    "hypergraph": {"Hypergraph": "graph.hypergraph"},
    "placement": {"Placement": "results.placement"},
    "reports": {},
    "reports.outcome": dict.fromkeys(["Outcome", "Usage"], "results.outcome"),
    "result": {"Partition": "results.partition"},
}


class _ReleasedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Finds and fills the modules of `RELEASED_PATHS`, which have no files."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if not name.startswith("torchhgp.") or name.removeprefix("torchhgp.") not in RELEASED_PATHS:
            return None
        return importlib.machinery.ModuleSpec(name, self, is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        for name, home in RELEASED_PATHS[module.__name__.removeprefix("torchhgp.")].items():
            setattr(module, name, getattr(importlib.import_module(f"torchhgp.{home}"), name))


def install() -> None:
    """Make the old modules importable."""
    sys.meta_path.insert(0, _ReleasedModules())
