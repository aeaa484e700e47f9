"""A kernel's key follows all that its machine code depends on, in whatever file, and nothing else."""

import importlib
import json
import pkgutil
import sys
import types
from collections import namedtuple

import numba
import pytest

from tests.runtime.programs import output_of, start
from torchhgp.runtime import jit
from torchhgp.runtime.fingerprint import _summary, fingerprint, type_names

FAR = """
from collections import namedtuple
import numpy as np
from torchhgp.runtime.jit import allocating, inlined

IMPORTED, ATTRIBUTE, DEEP, UNUSED = 1, 2, 3, 4
TABLE = np.arange(5000)
Pair = namedtuple("Pair", "left right")

def scaling(factor):
    return inlined(lambda value: factor * value)

scaled = scaling(5)

@inlined
def inner(value, offset=6):
    return value + DEEP + offset

@inlined
def outer(value):
    return scaled(inner(value)) + TABLE[value] + Pair(7, 8).left
"""
NEAR = """
import far
from far import IMPORTED, outer

def entry(value):
    return outer(value) + IMPORTED + far.ATTRIBUTE
"""


def key_with(source, monkeypatch):
    """The fingerprint of the function in `NEAR`, with `source` as the module that it imports."""
    for name, code in (("far", source), ("near", NEAR)):
        module = types.ModuleType(name)
        monkeypatch.setitem(sys.modules, name, module)
        exec(code, vars(module))
    return fingerprint(module.entry)


CHANGES = {
    "an imported constant": ("1, 2, 3", "9, 2, 3"),
    "a constant's type": ("1, 2, 3", "1.0, 2, 3"),
    "a module's attribute": ("1, 2, 3", "1, 9, 3"),
    "a constant of a helper's helper": ("1, 2, 3", "1, 2, 9"),
    "the middle of a table": ("np.arange(5000)", "np.arange(5000); TABLE[2500] = 0"),
    "the order of fields": ("left right", "right left"),
    "a closure": ("scaling(5)", "scaling(9)"),
    "a default": ("offset=6", "offset=9"),
    "a helper's code": ("value + DEEP", "value - DEEP"),
    "a helper's options": ("@inlined\ndef inner", "@allocating\ndef inner"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_key_follows_a_change_in_another_file(change, monkeypatch):
    assert key_with(FAR.replace(*CHANGES[change]), monkeypatch) != key_with(FAR, monkeypatch)


def test_comments_and_unused_constants_change_nothing(monkeypatch):
    changed = "# A line more.\n" + FAR.replace("3, 4", "3, 9")
    assert key_with(changed, monkeypatch) == key_with(FAR, monkeypatch)


def test_the_key_follows_the_order_of_an_arguments_fields_at_any_depth():
    kinds = [namedtuple("Pair", fields) for fields in ("left right", "right left", "left right")]
    one, other, same = (type_names((numba.typeof((0.5, kind(1, 2))),)) for kind in kinds)
    assert one == same != other


def real_keys():
    """The fingerprint of each of the package's Numba kernels, by name."""
    for module in pkgutil.walk_packages(importlib.import_module("torchhgp").__path__, "torchhgp."):
        if module.name.endswith(("_cpu", "_host")) or module.name.startswith("torchhgp.baselines."):
            importlib.import_module(module.name)
    _summary.cache_clear()  # other tests change constants for a while
    named = {f"{each.__module__}.{each.__name__}": each.py_func for each in jit._kernels}
    return {name: fingerprint(function) for name, function in named.items()}


WITH_A_CHANGED_CONSTANT = f"""
from torchhgp.kernels import schedule
schedule.SPARE_TRIES += 1
import json, {__name__} as this
print(json.dumps(this.real_keys()))
"""


def test_real_kernels_keep_their_keys_in_another_process_unless_they_use_a_changed_constant(tmp_path):
    elsewhere = start(tmp_path, "-c", WITH_A_CHANGED_CONSTANT, PYTHONHASHSEED="random")
    before, after = real_keys(), json.loads(output_of(elsewhere))
    assert len(after) > 50
    assert [name for name in after if before[name] != after[name]] == [
        "torchhgp.kernels.annealing.sweeps_cpu.run_batches"
    ]
