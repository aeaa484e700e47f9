"""What may import what: the package's layers, the homes of Numba and Triton code, and its dependencies."""

import ast
import graphlib
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FILES = sorted((ROOT / "torchhgp").rglob("*.py"))

# A line imports only from itself and from lines below it, and no two names import each other.
LAYERS = [
    "__main__ cli",
    "__init__ released",
    "api",
    "baselines models",
    "results",
    "placing",
    "search",
    "scoring",
    "graph",
    "hardware kernels",
    "runtime errors",
]
DECORATORS = "jit.kernel", "jit.inlined", "jit.allocating", "jit.intrinsic", "work_queue.shared"
NUMBA = "numba", "llvmlite", *(f"torchhgp.runtime.{name}" for name in DECORATORS)
UNDECLARED = {
    "triton",  # torch brings the release that it was built with
    "scipy",  # needed only for a file that SciPy wrote
}


def name_of(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts)


def imports_of(file):
    """In full, also those within functions: `from a import b` gives `a.b`."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            yield from (f"{node.module}.{each.name}" for each in node.names)


IMPORTS = [(name_of(file), name) for file in FILES for name in imports_of(file)]


def is_within(name, *homes):
    return f"{name}.".startswith(tuple(f"{home}." for home in homes))


def test_imports_lead_down_the_layers_and_never_in_a_circle():
    depth = {name: at for at, line in enumerate(LAYERS) for name in line.split()}
    assert {module.split(".")[1] for module in map(name_of, FILES)} == depth.keys(), "give each a layer"
    order, upward = graphlib.TopologicalSorter(), []
    for module, name in IMPORTS:
        if is_within(name, "torchhgp"):
            user, used = module.split(".")[1], name.removeprefix("torchhgp.").partition(".")[0]
            used = used if used in depth else "__init__"
            order.add(user, *{used} - {user})
            upward += [f"{module} imports {name}"] * (depth[used] < depth[user])
    assert upward == []
    order.prepare()  # raises CycleError


def users_of(*libraries):
    users = {module for module, name in IMPORTS if is_within(name, *libraries)}
    assert users
    return users


def test_numba_and_triton_code_stays_with_the_kernels():
    homes = "torchhgp.kernels", "torchhgp.runtime", "torchhgp.baselines"
    assert [each for each in users_of(*NUMBA) if not is_within(each, *homes)] == []
    assert [each for each in users_of("triton") if not is_within(each, "torchhgp.kernels")] == []


def test_private_parts_of_numba_are_used_in_one_place():
    assert [pair for pair in IMPORTS if is_within(pair[1], "numba.core", "numba.np", "numba.cpython")] == []


def test_nothing_uses_a_cached_property():
    """Python 3.11's holds a lock that a fork can leave taken. `runtime.lazy` has none."""
    used = re.compile(r"@(functools\.)?cached_property|import .*cached_property")
    assert [file for file in FILES if used.search(file.read_text("utf-8"))] == []


def test_every_library_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lists = project["dependencies"], *project["optional-dependencies"].values()
    declared = {re.match(r"[\w-]+", each)[0].replace("-", "_") for listed in lists for each in listed}
    imported = {name.partition(".")[0] for _, name in IMPORTS} - sys.stdlib_module_names - {"torchhgp"}
    assert imported - declared == UNDECLARED
