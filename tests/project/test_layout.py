"""The package's layers, the homes of Numba and Triton code, its class names, and its dependencies."""

import ast
import collections
import graphlib
import re
import sys
import tomllib
from pathlib import Path

from torchhgp.kernels.interface import Kernels

ROOT = Path(__file__).resolve().parents[2]
FILES = sorted((ROOT / "torchhgp").rglob("*.py"))

# A line imports only from itself and from lines below it.
LAYERS = [
    "__main__ cli",
    "__init__ released",
    "api",
    "baselines",
    "results",
    "program",
    "models placing",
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


def is_within(name, *homes):
    return f"{name}.".startswith(tuple(f"{home}." for home in homes))


def module_of(name):
    """The module of the package that an imported name is, or is taken from."""
    parent = name.rpartition(".")[0]
    for candidate in (name, f"{name}.__init__", parent, f"{parent}.__init__"):
        if candidate in MODULES:
            return candidate
    raise AssertionError(f"{name} is in no file: the package itself must not use a released path")


MODULES = set(map(name_of, FILES))
IMPORTS = [(name_of(file), name) for file in FILES for name in imports_of(file)]
OWN_IMPORTS = sorted(
    {(user, module_of(name)) for user, name in IMPORTS if is_within(name, "torchhgp")}
    - {(module, module) for module in MODULES}
)


def test_the_root_has_no_loose_modules():
    loose = {file.stem for file in FILES if file.parent.name == "torchhgp"}
    assert loose == {"__init__", "__main__", "errors", "released"}


def test_imports_lead_down_the_layers():
    depth = {name: at for at, line in enumerate(LAYERS) for name in line.split()}
    assert {module.split(".")[1] for module in MODULES} == depth.keys(), "give each a layer"
    upward = [
        f"{user} imports {used}"
        for user, used in OWN_IMPORTS
        if depth[used.split(".")[1]] < depth[user.split(".")[1]]
    ]
    assert upward == []


def cycle_in(pairs):
    """A list of names that each import the next, or None. `pairs` are (user, used)."""
    order = graphlib.TopologicalSorter()
    for user, used in pairs:
        order.add(used, user)
    try:
        order.prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_no_modules_import_each_other_in_a_cycle():
    assert cycle_in(OWN_IMPORTS) is None


def siblings_of(user, used):
    """The two entries of one folder, each a file or a folder, that hold these modules."""
    first, second = user.split("."), used.split(".")
    depth = next(at for at, names in enumerate(zip(first, second)) if names[0] != names[1])
    return ".".join(first[: depth + 1]), ".".join(second[: depth + 1])


def test_no_sibling_folders_import_each_other_in_a_cycle():
    """At the root, this covers the loose modules too."""
    pairs = {siblings_of(user, used) for user, used in OWN_IMPORTS}
    between_folders = {pair for pair in pairs if pair[0].count(".") == 1 or MODULES.isdisjoint(pair)}
    assert cycle_in(sorted(between_folders)) is None


def test_each_operation_has_its_cpu_file_and_its_cuda_file_side_by_side():
    """The two back ends take each operation of the interface from files that differ only in their suffix."""
    homes = {}
    for backend in ("cpu", "cuda"):
        names = [name for user, name in IMPORTS if user == f"torchhgp.kernels.backends.{backend}"]
        homes[backend] = {name.rpartition(".")[2]: module_of(name) for name in names}
    operations = [name for name in vars(Kernels) if not name.startswith("_")]
    assert operations
    for name in operations:
        assert homes["cpu"][name].endswith("_cpu")
        assert homes["cuda"][name] == homes["cpu"][name].removesuffix("_cpu") + "_cuda"


def test_no_class_name_is_defined_twice():
    homes = collections.defaultdict(list)
    for file in FILES:
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(name_of(file))
    assert homes
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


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
