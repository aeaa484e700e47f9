"""Matrix Market's `.mtx`: a square matrix, with a synapse from row to column wherever it is not zero."""

from pathlib import Path

import numpy as np

from torchhgp.graph.bundles import Contents, require_room
from torchhgp.graph.formats.adjacency import from_entries
from torchhgp.graph.formats.table import Table, first, not_whole, scan, shown
from torchhgp.graph.formats.text import Text, read_text
from torchhgp.kernels.reading.scanner_host import BLANKS

BANNER = b"%%matrixmarket"

_VALUES = {"pattern": 0, "integer": 1, "unsigned-integer": 1, "real": 1, "double": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


def has_banner(data: bytes) -> bool:
    return data[:256].lstrip().lower().startswith(BANNER)


def read(path: Path, encoding: str | None = None) -> Contents:
    return parse(read_text(path, encoding))


def parse(text: Text) -> Contents:
    storage, num_values, symmetry = _banner(text)
    table, sparse = scan(text, BLANKS), storage == "coordinate"
    count, num_entries = _size(table, sparse, symmetry)
    entries = table.from_row(1)
    if entries.num_rows != num_entries:
        raise table.fault(
            min(entries.num_rows, num_entries + 1),
            f"the matrix has {entries.num_rows:,} entries, but its size line promises {num_entries:,}. "
            "Is it truncated?",
        )
    width = 2 * sparse + num_values
    for row in first(np.diff(entries.offsets) != width):
        raise entries.fault(row, f"an entry of this Matrix Market file has {width} values. Check the banner.")
    if sparse:
        rows, columns = (_indices(entries, at, count) for at in (0, 1))
    elif symmetry == "general":
        columns, rows = np.divmod(np.arange(num_entries), max(count, 1))
    else:
        columns, rows = np.triu_indices(count, int(symmetry == "skew-symmetric"))
    present = np.full(num_entries, num_values == 0)
    for column in range(2 * sparse, width):
        codes = entries.column(column)
        values = entries.values(codes)
        for row in first(np.isnan(values)):
            raise entries.fault(row, f"{shown(table.spell(codes[row]))} is no number. Put 0 for no synapse.")
        present |= values != 0
    rows, columns = rows[present], columns[present]
    if symmetry != "general":  # only one triangle is stored
        rows, columns = np.concatenate([rows, columns]), np.concatenate([columns, rows])
    return from_entries(rows, columns, count)


def _banner(text: Text) -> tuple[str, int, str]:
    line = text.data[:256].lstrip().partition(b"\n")[0].decode(errors="replace")
    mark, kind, storage, field, symmetry = (*line.lower().split(), *[""] * 5)[:5]
    known = storage in ("coordinate", "array") and field in _VALUES and symmetry in _SYMMETRIES
    if (mark, kind) != (BANNER.decode(), "matrix") or not known or (storage, field) == ("array", "pattern"):
        raise text.fault(
            1,
            f"{shown(line)} is no Matrix Market banner, such as "
            "%%MatrixMarket matrix coordinate real general.",
        )
    return storage, _VALUES[field], symmetry


def _size(table: Table, sparse: bool, symmetry: str) -> tuple[int, int]:
    """The number of nodes, and of entries."""
    values = table.values(table.codes[: table.offsets[min(1, table.num_rows)]])
    if len(values) != 2 + sparse or len(not_whole(values, 0, 2**63)):
        raise table.text.fault(
            table.lines[0] if table.num_rows else 1,
            f"a Matrix Market file goes on with its size: rows, columns{', entries' * sparse}.",
        )
    height, width = int(values[0]), int(values[1])
    if height != width:
        raise table.fault(
            0,
            f"the matrix is {height:,} × {width:,}, but an adjacency matrix is square, with a row and a "
            "column for each neuron. For edges × nodes, use Hypergraph.from_csr.",
        )
    require_room(f"{table.text.path}, line {table.lines[0]}: the matrix", width)
    triangle = width * (width + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    return width, int(values[2]) if sparse else width**2 if symmetry == "general" else triangle


def _indices(entries: Table, column: int, count: int) -> np.ndarray:
    codes = entries.column(column)
    indices = entries.values(codes) if codes.min(initial=0) < 0 else codes
    for row in not_whole(indices, 1, count):
        found = shown(entries.spell(codes[row]))
        raise entries.fault(row, f"{found} is not an index from 1 to {count:,}, as Matrix Market has them.")
    return indices - 1
