"""Choose a graph file's format, and the module for it, which is imported when it is used.

A reader has `read(path, ...) -> Contents`. A writer has `encode(path, contents)`, which refuses a lossy
save at once and then yields the file's bytes.
"""

import importlib
from pathlib import Path
from typing import Any

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Contents
from torchhgp.graph.formats import numpy_files, streams
from torchhgp.graph.formats.atomic import PathLike, as_path
from torchhgp.graph.formats.text import foreign_format
from torchhgp.runtime.memory import refusing_overflow

MODULES = {  # the writers, by extension
    ".snn": "axons",
    ".axh": "axons",
    ".hgr": "hmetis",
    ".csv": "synapses.writer",
    ".tsv": "synapses.writer",
    ".npz": "archive",
}
_READERS = {  # by format, which is the extension too; models read NIR
    "snn": "axons",
    "axh": "axons",
    "hgr": "hmetis",
    "csv": "synapses.reader",
    "tsv": "synapses.reader",
    "npz": "archive",
    "npy": "array_graphs",
    "mtx": "matrix_market",
    "matrix": "adjacency",
}
FORMATS = ("nir", *_READERS)
_TEXT_FORMATS = ("hgr", "csv", "tsv", "mtx", "matrix")


def format_of(path: Path, named: str | None, encoding: str | None, otherwise: str | None = None) -> str:
    """The format that is `named`; or else that of the extension; or else that of the contents."""
    if named is not None:
        if not isinstance(named, str) or (found := named.lower().removeprefix(".")) not in FORMATS:
            raise InputError(f"format is {named!r}, but it takes one of {', '.join(FORMATS)}.")
        return found
    if (extension := streams.extension(path))[1:] in FORMATS:
        return extension[1:]
    from torchhgp.graph.formats.detection import detect

    with streams.explaining(path):
        if not path.is_fifo():
            path.open("rb").close()  # a wrong path is the likelier mistake
        if detected := detect(path, encoding):
            return detected
        if foreign := foreign_format(streams.first_bytes(path)):
            raise InputError(f"Cannot read {path}: it is {foreign}. Export its synapses as a .csv file.")
    if otherwise is None:
        raise InputError(
            f"Cannot read {path}: {_described(extension)}. The formats are .{', .'.join(FORMATS[:-1])}. "
            'Rename the file, or name its format: format="csv" (--format csv) for a synapse list, and '
            '"matrix" for an adjacency matrix.'
        )
    return otherwise


def read(path: Path, format: str, encoding: str | None = None, **options: Any) -> Contents:
    if format in _TEXT_FORMATS:
        options["encoding"] = encoding
    elif format in ("snn", "axh"):
        options["counts_sources"] = format == "axh"
    else:
        _refuse_gzip(path, "read", format)
    with streams.explaining(path):
        is_scipy = format == "npz" and numpy_files.is_sparse(path)
        return _module(_READERS["npy" if is_scipy else format]).read(path, **options)


def write(path: PathLike, contents: Contents) -> None:
    if (extension := streams.extension(path)) not in MODULES:
        raise InputError(
            f"Cannot save {path}: {_described(extension)}. The formats are {', '.join(MODULES)}."
        )
    if extension == ".npz":
        _refuse_gzip(as_path(path), "save", "npz")
    with refusing_overflow(f"Saving {path}"):
        blocks = _module(MODULES[extension]).encode(as_path(path), contents)
        with streams.writing(path) as file:
            for block in blocks:
                file.write(block)


def _refuse_gzip(path: Path, verb: str, format: str) -> None:
    if path.suffix.lower() == ".gz":
        reason = "is compressed already" if format == "npz" else "is read in place"
        raise InputError(f"Cannot {verb} {path}: a .{format} file {reason}. Use it without gzip.")


def _described(extension: str) -> str:
    return f"its extension is {extension}" if extension else "it has no extension"


def _module(name: str) -> Any:
    return importlib.import_module(f"torchhgp.graph.formats.{name}")
