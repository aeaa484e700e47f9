"""Tell a file's format from its first bytes, where they leave no doubt."""

import contextlib
from pathlib import Path

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats import numpy_files, streams
from torchhgp.graph.formats.matrices import matrix_market
from torchhgp.graph.formats.synapses.columns import preview_list
from torchhgp.graph.formats.synapses.headers import implied_id_columns
from torchhgp.graph.formats.text.encoding import Text, as_text
from torchhgp.graph.formats.text.preview import commented_headers

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
INSPECTED_BYTES = 1 << 16  # This leaves room for long comments above a header.


def detect_format(path: Path, encoding: str | None) -> str | None:
    """The format, or None. Rows of bare numbers may be a synapse list, a matrix or an hMETIS file."""
    start = streams.first_bytes(path)
    if not start:
        return None
    if start.startswith(HDF5_MAGIC):
        return "nir"
    if start.startswith(numpy_files.NPY_MAGIC):
        return "npy"
    if start.startswith(numpy_files.ZIP_MAGIC):
        return "npz" if any(name.endswith(".npy") for name in numpy_files.zip_members(path)) else None
    with streams.reading(path) as stream:
        buffer = np.empty(INSPECTED_BYTES, np.uint8)
        start = buffer[: stream.fill(buffer)].tobytes()
    with contextlib.suppress(InputError):
        text = as_text(path, start, encoding)
        if matrix_market.has_banner(text.data):
            return "mtx"
        if _has_synapse_header(text):
            return "csv"
    return None


def _has_synapse_header(text: Text) -> bool:
    preview = preview_list(text, dict.fromkeys(("pre", "post", "rate")))
    if preview.header:
        return True
    rows = [*commented_headers(preview), *preview.head.rows(1)]
    # The headings `0,1` of pandas do not count, since they may as well be numbers.
    return any(len(cells) > 1 and cells[0] != "0" and implied_id_columns(cells) for cells in rows)
