"""Choose a graph file's format, and the module for it, which is imported when it is used.

A reader has `read(path, ...) -> Contents`. A writer has `encode(path, contents)`, which refuses a lossy
save at once and then yields the file's bytes.
"""

import importlib
from pathlib import Path
from typing import Any

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Contents
from torchhgp.graph.formats import numpy_files, streams, torch_files
from torchhgp.graph.formats.atomic import PathLike, as_path
from torchhgp.graph.formats.text.encoding import foreign_format
from torchhgp.runtime.memory import refusing_overflow

WRITERS = {  # the module that writes each extension
    ".snn": "axons",
    ".axh": "axons",
    ".hgr": "hmetis",
    ".csv": "synapses.writer",
    ".tsv": "synapses.writer",
    ".npz": "archive",
}
_READERS = {  # the module that reads each format
    "snn": "axons",
    "axh": "axons",
    "hgr": "hmetis",
    "csv": "synapses.reader",
    "tsv": "synapses.reader",
    "npz": "archive",
    "npy": "matrices.array_graphs",
    "mtx": "matrices.matrix_market",
    "matrix": "matrices.adjacency",
}
FORMATS = ("nir", *_READERS)  # `torchhgp.models` reads NIR. Each format but the last is also an extension.
_TEXT_FORMATS = ("hgr", "csv", "tsv", "mtx", "matrix")


def format_of(path: Path, named: str | None, encoding: str | None, otherwise: str | None = None) -> str:
    """The format that is `named`, or else that of the extension, that of the contents, or `otherwise`."""
    with streams.explaining(path):
        if torch_files.is_torch_file(path):
            raise torch_files.model_refusal(path)
    if named is not None:
        format = named.lower().removeprefix(".") if isinstance(named, str) else ""
        if format not in FORMATS:
            raise InputError(f"format is {named!r}, but it takes one of {', '.join(FORMATS)}.")
        return format
    extension = streams.extension(path)
    if extension[1:] in FORMATS:
        return extension[1:]
    from torchhgp.graph.formats.detection import detect_format

    with streams.explaining(path):
        if not path.is_fifo():
            path.open("rb").close()  # A wrong path is a likelier mistake than an unknown format.
        if detected := detect_format(path, encoding):
            return detected
        if extension in torch_files.MODEL_EXTENSIONS:
            raise torch_files.model_refusal(path)
        if foreign := foreign_format(streams.first_bytes(path)):
            raise InputError(f"Cannot read {path}: it is {foreign}. Export its synapses as a .csv file.")
    if otherwise is None:
        extensions = ", .".join(FORMATS[:-1])
        raise InputError(
            f"Cannot read {path}: {_describe_extension(extension)}. The formats are .{extensions}. "
            'Rename the file, or name its format: format="csv" (--format csv) for a synapse list, and '
            '"matrix" for an adjacency matrix.'
        )
    return otherwise


def read(path: Path, format: str, encoding: str | None = None, **options: Any) -> Contents:
    if format in _TEXT_FORMATS:
        options["encoding"] = encoding
    elif format in ("snn", "axh"):
        options["is_axh"] = format == "axh"
    else:
        _refuse_gzip(path, "read", format)
    with streams.explaining(path):
        if format == "npz" and numpy_files.is_sparse(path):
            format = "npy"  # That reader takes SciPy's matrices too.
        return _module(_READERS[format]).read(path, **options)


def write(path: PathLike, contents: Contents) -> None:
    if (extension := streams.extension(path)) not in WRITERS:
        raise InputError(
            f"Cannot save {path}: {_describe_extension(extension)}. The formats are {', '.join(WRITERS)}."
        )
    if extension == ".npz":
        _refuse_gzip(as_path(path), "save", "npz")
    with refusing_overflow(f"Saving {path}"):
        blocks = _module(WRITERS[extension]).encode(as_path(path), contents)
        with streams.writing(path) as file:
            for block in blocks:
                file.write(block)


def _refuse_gzip(path: Path, verb: str, format: str) -> None:
    if path.suffix.lower() == ".gz":
        reason = "is compressed already" if format == "npz" else "is read in place"
        raise InputError(f"Cannot {verb} {path}: a .{format} file {reason}. Use it without gzip.")


def _describe_extension(extension: str) -> str:
    return f"its extension is {extension}" if extension else "it has no extension"


def _module(name: str) -> Any:
    return importlib.import_module(f"torchhgp.graph.formats.{name}")
