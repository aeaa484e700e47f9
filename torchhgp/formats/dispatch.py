"""Choose a graph file's format by its extension. A format's module is imported when it is used.

Each has `read(path, ...) -> Contents`, and `encode(path, contents)`, which refuses a lossy save at once
and then yields the file's bytes.
"""

import importlib
from typing import Any

from torchhgp.bundles import Contents
from torchhgp.errors import InputError
from torchhgp.formats import streams
from torchhgp.formats.atomic import PathLike, as_path
from torchhgp.runtime.memory import refusing_overflow

MODULES = {
    ".snn": "axons",
    ".axh": "axons",
    ".hgr": "hmetis",
    ".csv": "synapses",
    ".tsv": "synapses",
    ".npz": "archive",
}


def read(path: PathLike, **options: Any) -> Contents:
    path = as_path(path)
    with streams.explaining(path):
        if streams.extension(path) not in MODULES:
            path.open("rb").close()  # a wrong path is the likelier mistake
        return _module(path, "read", ".nir, ").read(path, **options)


def write(path: PathLike, contents: Contents) -> None:
    module = _module(path, "save")
    with refusing_overflow(f"Saving {path}"):
        blocks = module.encode(as_path(path), contents)
        with streams.writing(path) as file:
            for block in blocks:
                file.write(block)


def _module(path: PathLike, verb: str, also: str = "") -> Any:
    extension = streams.extension(path)
    if extension == ".npz" and as_path(path).suffix.lower() == ".gz":
        raise InputError(f"Cannot {verb} {path}: a .npz file is compressed already. Use it without gzip.")
    if extension not in MODULES:
        found = f"its extension is {extension}" if extension else "it has no extension"
        raise InputError(f"Cannot {verb} {path}: {found}. The formats are {also}{', '.join(MODULES)}.")
    return importlib.import_module(f"torchhgp.formats.{MODULES[extension]}")
