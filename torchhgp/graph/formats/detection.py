"""Tell a file's format from its first bytes, where they leave no doubt."""

import contextlib
from pathlib import Path

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats import matrix_market, numpy_files, streams
from torchhgp.graph.formats.layout import commented_headers
from torchhgp.graph.formats.synapses.columns import find_header
from torchhgp.graph.formats.synapses.headers import implied_ends
from torchhgp.graph.formats.text import as_text

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
SNIFFED_BYTES = 1 << 16


def detect(path: Path, encoding: str | None) -> str | None:
    """Rows of bare numbers give None: they may be a synapse list, a matrix or an hMETIS file."""
    start = streams.first_bytes(path)
    if start.startswith(HDF5_MAGIC):
        return "nir"
    if start.startswith(numpy_files.NPY_MAGIC):
        return "npy"
    if start.startswith(numpy_files.ZIP_MAGIC):
        return "npz" if any(name.endswith(".npy") for name in numpy_files.members(path)) else None
    if start:
        with streams.reading(path) as stream:
            buffer = np.empty(SNIFFED_BYTES, np.uint8)
            start = buffer[: stream.fill(buffer)].tobytes()
        with contextlib.suppress(InputError):
            text = as_text(path, start, encoding)
            if matrix_market.has_banner(text.data):
                return "mtx"
            layout = find_header(text, dict.fromkeys(("pre", "post", "rate")))
            rows = [*commented_headers(layout), layout.head.row(0)] if layout.head.num_rows else []
            if layout.header or any(
                len(cells) > 1 and cells[0] != "0" and implied_ends(cells) for cells in rows
            ):
                return "csv"
    return None
