"""The import paths of the releases lead to the objects that they led to."""

import importlib
import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import torchhgp
from tests.released.observations import SECOND
from tests.released.recorded import RECORDED, each_of, unpickled
from torchhgp.released import RELEASED_PATHS


def run(program, **options):
    environment = os.environ | {"PYTHONPATH": str(Path(torchhgp.__file__).parents[1])}
    subprocess.run([sys.executable, "-c", program], check=True, env=environment, **options)


def imported(path):
    """What `from module import name` gives."""
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


@each_of("homes")
def test_a_public_name_is_in_the_module_that_defined_it(release, name):
    assert imported(RECORDED[release]["homes"][name]) is pkgutil.resolve_name(name)


@pytest.mark.parametrize("path", RELEASED_PATHS)
def test_each_row_of_the_table_leads_to_an_object(path):
    assert imported(f"torchhgp.{path}") is not None
    assert imported(f"torchhgp.{RELEASED_PATHS[path]}") is not None


def test_what_public_calls_return_has_the_class_of_its_released_path():
    placement = unpickled(SECOND, "placed-blocks-fresh")
    graph = placement.graph
    returned = {
        "bundles.Bundles": graph.bundles,
        "bundles.Details": graph.details,
        "bundles.Population": graph.populations["input"],
        "exports.tables.CoreTables": placement.core_tables(),
        "reports.boxes.Box": placement.boxes()[9][0],
        "storage.spikes.Spikes": graph.spikes,
    }
    for path, value in returned.items():
        assert type(value) is imported(f"torchhgp.{path}")


def test_a_module_that_still_has_a_file_serves_the_names_that_left_it(monkeypatch):
    scoring = importlib.import_module("torchhgp.scoring")
    monkeypatch.setitem(RELEASED_PATHS, "scoring.OldName", "hardware.chips.Mesh")
    monkeypatch.setitem(RELEASED_PATHS, "scoring.__doc__", "hardware.chips.Mesh")
    assert scoring.OldName is torchhgp.Mesh
    assert scoring.__doc__ in scoring.__loader__.get_source(scoring.__name__)


def test_what_no_release_had_is_not_found():
    with pytest.raises(ImportError, match="absent"):
        from torchhgp.result import absent  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("torchhgp.exports.absent")
    assert not hasattr(torchhgp, "absent")


def test_paths_work_as_attributes_and_in_a_star_import_and_load_torch_only_for_what_needs_it():
    run("""
import sys, torchhgp
assert torchhgp.constraints.resolve("loihi1").chip.mesh == torchhgp.chips.Mesh(8, 4, cores_per_tile=4)
from torchhgp.constraints import *
assert resolve("small") is NAMED["small"] and Constraints is torchhgp.Constraints
assert torchhgp.exports.tables.__name__ == "torchhgp.exports.tables"
assert "torch" not in sys.modules
""")


def test_a_folder_that_an_update_left_empty_hides_no_path(tmp_path):
    (tmp_path / "chips" / "__pycache__").mkdir(parents=True)
    program = "import torchhgp; torchhgp.__path__.append('.'); from torchhgp.chips import *; Mesh(1, 1)"
    run(program, cwd=tmp_path)
