"""Matrix Market's `.mtx`: a square matrix, with a synapse from row to column wherever it is not zero.

A file has a banner, a line with the size, and then a line for each entry. In a sparse file an entry starts
with its row and column. A dense file lists its entries column by column.
"""

from pathlib import Path

import numpy as np

from torchhgp.graph.bundles import Contents, require_room
from torchhgp.graph.formats.text.encoding import Text, read_text
from torchhgp.graph.formats.text.table import Table, first_not_whole, quote, scan
from torchhgp.graph.storage import bundling
from torchhgp.graph.storage.arrays import first_true
from torchhgp.kernels.reading.scanner_host import BLANKS

BANNER = b"%%matrixmarket"

_VALUES_PER_ENTRY = {"pattern": 0, "integer": 1, "unsigned-integer": 1, "real": 1, "double": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


def has_banner(data: bytes) -> bool:
    return _first_line(data).lower().startswith(BANNER)


def read(path: Path, encoding: str | None = None) -> Contents:
    return parse(read_text(path, encoding))


def parse(text: Text) -> Contents:
    is_sparse, num_values, symmetry = _parse_banner(text)
    table = scan(text, BLANKS)
    num_nodes, num_entries = _parse_size(table, is_sparse, symmetry)
    entries = table.from_row(1)
    if entries.num_rows != num_entries:
        raise table.fault(
            min(entries.num_rows, num_entries + 1),
            f"the matrix has {entries.num_rows:,} entries, but its size line promises {num_entries:,}. "
            "Is it truncated?",
        )
    num_indices = 2 if is_sparse else 0
    width = num_indices + num_values
    if (row := first_true(entries.widths != width)) is not None:
        raise entries.fault(row, f"an entry of this Matrix Market file has {width} values. Check the banner.")
    if is_sparse:
        rows, columns = _indices(entries, 0, num_nodes), _indices(entries, 1, num_nodes)
    elif symmetry == "general":
        columns, rows = np.divmod(np.arange(num_entries), max(num_nodes, 1))
    else:
        columns, rows = np.triu_indices(num_nodes, 1 if symmetry == "skew-symmetric" else 0)
    is_synapse = np.full(num_entries, num_values == 0)  # In a pattern, every entry is one.
    for column in range(num_indices, width):
        codes = entries.column(column)
        values = entries.values(codes)
        if (row := first_true(np.isnan(values))) is not None:
            raise entries.fault(row, f"{quote(table.spell(codes[row]))} is no number. Put 0 for no synapse.")
        is_synapse |= values != 0
    rows, columns = rows[is_synapse], columns[is_synapse]
    if symmetry != "general":  # The file holds only one triangle.
        rows, columns = np.concatenate([rows, columns]), np.concatenate([columns, rows])
    return Contents(bundling.from_synapses(rows, columns, np.ones(num_nodes)))


def _first_line(data: bytes) -> bytes:
    return data[:256].lstrip().partition(b"\n")[0]


def _parse_banner(text: Text) -> tuple[bool, int, str]:
    """Whether the file is sparse, the number of values in an entry, and the symmetry."""
    line = _first_line(text.data).decode(errors="replace")
    words = line.lower().split()
    if len(words) >= 5 and words[:2] == [BANNER.decode(), "matrix"]:
        storage, field, symmetry = words[2:5]
        is_known_storage = storage == "coordinate" or (storage == "array" and field != "pattern")
        if is_known_storage and field in _VALUES_PER_ENTRY and symmetry in _SYMMETRIES:
            return storage == "coordinate", _VALUES_PER_ENTRY[field], symmetry
    example = "%%MatrixMarket matrix coordinate real general"
    raise text.fault(1, f"{quote(line)} is no Matrix Market banner, such as {example}.")


def _parse_size(table: Table, is_sparse: bool, symmetry: str) -> tuple[int, int]:
    """The number of nodes, and the number of entries that the file must list."""
    fields = ["rows", "columns", "entries"] if is_sparse else ["rows", "columns"]
    rule = f"a Matrix Market file goes on with its size: {', '.join(fields)}."
    if table.num_rows == 0:
        raise table.text.fault(1, rule)
    values = table.values(table.codes[: table.offsets[1]])
    if len(values) != len(fields) or first_not_whole(values, 0, 2**63) is not None:
        raise table.fault(0, rule)
    height, width = int(values[0]), int(values[1])
    if height != width:
        raise table.fault(
            0,
            f"the matrix is {height:,} × {width:,}, but an adjacency matrix is square, with a row and a "
            "column for each neuron. For edges × nodes, use Hypergraph.from_csr.",
        )
    require_room(f"{table.path}, line {table.lines[0]}: the matrix", width)
    if is_sparse:
        return width, int(values[2])
    if symmetry == "general":
        return width, width**2
    diagonal = 0 if symmetry == "skew-symmetric" else width
    return width, diagonal + width * (width - 1) // 2


def _indices(entries: Table, column: int, num_nodes: int) -> np.ndarray:
    """The indices in one column of the file, counted from 0."""
    codes = entries.column(column)
    indices = entries.values(codes) if codes.min(initial=0) < 0 else codes
    if (row := first_not_whole(indices, 1, num_nodes)) is not None:
        found = quote(entries.spell(codes[row]))
        raise entries.fault(
            row, f"{found} is not an index from 1 to {num_nodes:,}, as Matrix Market has them."
        )
    return indices - 1
