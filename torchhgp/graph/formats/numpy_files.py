"""Arrays as NumPy's `save` and SciPy's `save_npz` write them. Nothing is ever unpickled."""

import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats import streams
from torchhgp.runtime.memory import require_memory

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK\3\4"

# NumPy, SciPy and zipfile raise all of these for damaged files.
_DAMAGE = (ValueError, TypeError, KeyError, IndexError, EOFError, OverflowError, SyntaxError)
_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError)
_SPARSE_MEMBERS = {"format.npy", "shape.npy", "data.npy"}


def map_array(path: Path) -> np.ndarray:
    """The real numbers of a `.npy` file, mapped read-only: pages are read as they are used."""
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except (*_DAMAGE, tokenize.TokenError) as error:
        cause = "holds Python objects" if "Python objects" in str(error) else "is truncated or damaged"
        raise InputError(f"{path} {cause} ({error}). Save one array of numbers with numpy.save.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path} holds values of the type {array.dtype}. Save an array of real numbers.")
    return array


def zip_members(path: Path) -> dict[str, int]:
    """The unpacked size of each file in a zip archive. Empty for anything else."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {each.filename: each.file_size for each in archive.infolist()}
    except (*_DAMAGE, *_ZIP_DAMAGE, OSError):
        return {}


def is_sparse(path: Path) -> bool:
    """Whether SciPy's `save_npz` wrote the file."""
    return streams.first_bytes(path).startswith(ZIP_MAGIC) and zip_members(path).keys() >= _SPARSE_MEMBERS


def read_sparse(path: Path) -> Any:
    """The SciPy matrix in `path`, as CSR, with its indices checked."""
    size = sum(zip_members(path).values())
    streams.require_modest_expansion(path, path.stat().st_size, size, "Save it with compressed=False.")
    require_memory(2 * size, f"Reading {path}")
    try:
        from scipy import sparse
    except ImportError:
        raise InputError(f"{path} is a sparse matrix of SciPy's. Install it: pip install scipy.") from None
    try:
        matrix = sparse.load_npz(path)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    except (*_DAMAGE, *_ZIP_DAMAGE) as error:
        raise InputError(f"{path} is a damaged sparse matrix ({error}). Save it again.") from None
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(f"{path} holds {matrix.dtype} in the shape {matrix.shape}. Save a real matrix.")
    require_memory(8 * matrix.shape[0], f"{path}, with {matrix.shape[0]:,} rows,")
    return matrix.tocsr()
