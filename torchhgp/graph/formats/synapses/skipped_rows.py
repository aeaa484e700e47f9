"""Leave out the rows of a list that are no synapse: repeated headers, totals, and those with no neuron."""

import re
import warnings

import numpy as np

from torchhgp.graph.formats.synapses.columns import SynapseColumns
from torchhgp.graph.formats.synapses.headers import is_wormatlas
from torchhgp.graph.formats.text.headings import is_total
from torchhgp.graph.formats.text.preview import ROW
from torchhgp.graph.formats.text.spreadsheets import NUMERIC
from torchhgp.graph.formats.text.table import Table, quote_row, scan

MAX_TOTAL_ROWS = 4  # A list may end in several, such as a total, a mean and a count.
TAIL_BYTES = 1 << 14  # This much of a file's end holds those rows.

_NO_ROWS = np.zeros(0, np.int64)


def synapse_rows(table: Table, columns: SynapseColumns) -> tuple[Table, np.ndarray]:
    """The rows that are synapses, and the codes of their pre and post, as [rows, 2]."""
    codes = np.stack([table.column(columns.pre), table.column(columns.post)], axis=1)
    finders = _repeated_headers, _totals, _rows_without_neuron
    skipped = np.concatenate([find(table, codes, columns) for find in finders])
    if not len(skipped):
        return table, codes
    kept = np.ones(table.num_rows, np.bool_)
    kept[skipped] = False
    return table.rows_where(kept), codes[kept]


def _repeated_headers(table: Table, codes: np.ndarray, columns: SynapseColumns) -> np.ndarray:
    """Files that were joined repeat their header. A row such as `0,1` may be a synapse, and is kept."""
    if not columns.id_headings or not all(heading in table.words for heading in columns.id_headings):
        return _NO_ROWS
    pre, post = map(table.code_of, columns.id_headings)
    return np.flatnonzero((codes[:, 0] == pre) & (codes[:, 1] == post))


def _totals(table: Table, codes: np.ndarray, columns: SynapseColumns) -> np.ndarray:
    """The rows of totals, which stand first or last."""
    head = columns.preview.head
    if table.num_rows < 2 or not head.num_rows:
        return _NO_ROWS
    # The last rows are scanned again, since their label may be in a column that `table` has skipped.
    last_lines = b"".join(ROW.findall(table.text.data[-TAIL_BYTES:])[-MAX_TOTAL_ROWS:])
    tail = scan(table.text._replace(data=last_lines or b"\n"), columns.preview.delimiter, strict=False)

    def holds_totals(row: int, cells: list[str], ordinary_row: list[str]) -> bool:
        pre, post = map(table.spell, codes[row])
        if is_total(pre) and is_total(post):
            return True
        if not is_total(pre) and not is_total(post):
            # The label must stand among row numbers, or beside no ids. Elsewhere, `All` may be a region.
            return is_total(cells[0]) and (ordinary_row[0].isdigit() or not (pre or post))
        # One id is the label. The other is then a sum, or a placeholder such as `-` in a row with sums.
        other_code = codes[row, 1 if is_total(pre) else 0]
        other = table.spell(other_code)
        if NUMERIC.fullmatch(other):
            ids_are_numbers = columns.pre < len(ordinary_row) and NUMERIC.fullmatch(ordinary_row[columns.pre])
            return bool(ids_are_numbers) or np.count_nonzero(codes == other_code) == 1
        return not re.search(r"\w", other) and any(map(NUMERIC.fullmatch, cells))

    found = {}
    for row, cells in zip(range(table.num_rows - 1, 0, -1), reversed(tail.rows())):
        if not holds_totals(row, cells, head.row(0)):
            break
        found[row] = cells
    if head.num_rows > 1 and holds_totals(0, head.row(0), head.row(1)):
        found[0] = head.row(0)
    for row, cells in found.items():
        warnings.warn(
            f"{table.path}, line {table.lines[row]}: {quote_row(cells)} is taken for a row of totals, and "
            "left out.",
            stacklevel=2,
        )
    return np.array(list(found), np.int64)


def _rows_without_neuron(table: Table, codes: np.ndarray, columns: SynapseColumns) -> np.ndarray:
    """WormAtlas calls every muscle NMJ, and databases of segments give the id 0 to whatever is in none."""
    if is_wormatlas(columns.preview.header) and "NMJ" in table.words:
        code, meaning = table.code_of("NMJ"), "NMJ, which stands for any muscle"
    elif columns.is_from_database and _are_long_ids_or_zero(table, codes):
        code, meaning = 0, "the id 0, which stands for no segment"
    else:
        return _NO_ROWS
    rows = np.flatnonzero((codes == code).any(axis=1))
    if len(rows):
        warnings.warn(
            f"{table.path}: {len(rows):,} row(s), from line {table.lines[rows[0]]} on, have {meaning}. "
            "They are left out, since they would all meet in one node.",
            stacklevel=2,
        )
    return rows


def _are_long_ids_or_zero(table: Table, codes: np.ndarray) -> bool:
    """Whether some ids are 0, and all the others are numbers too long to be their own codes."""
    if codes.max(initial=-1) != 0:
        return False
    words = table.words_in(codes).values()
    return bool(words) and all(word.isdigit() and word[0] != "0" for word in words)
