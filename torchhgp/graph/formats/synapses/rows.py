"""Rows of a synapse list that are no synapse: repeated headers, totals, and ends that are no neuron."""

import re
import warnings

import numpy as np

from torchhgp.graph.formats import headings
from torchhgp.graph.formats.layout import ROW
from torchhgp.graph.formats.sheets import NUMERIC
from torchhgp.graph.formats.synapses.columns import Columns
from torchhgp.graph.formats.synapses.headers import is_wormatlas
from torchhgp.graph.formats.table import Table, listed, scan

MOST_SUMMARIES = 4  # rows at the end, such as a total, a mean and a count
TAIL_BYTES = 1 << 14  # enough for those rows


def synapse_rows(table: Table, columns: Columns) -> tuple[Table, np.ndarray]:
    """The rows that are synapses, and the codes of their pre and post, [rows × 2]."""
    codes = np.stack([table.column(columns.pre), table.column(columns.post)], axis=1)
    dropped = [_repeated_headers(table, codes, columns), _totals(table, codes, columns)]
    dropped.append(_without_neuron(table, codes, columns))
    if not any(map(len, dropped)):
        return table, codes
    kept = np.ones(table.num_rows, np.bool_)
    kept[np.concatenate(dropped).astype(np.int64)] = False
    return table.keeping(kept), codes[kept]


def _repeated_headers(table: Table, codes: np.ndarray, columns: Columns) -> np.ndarray:
    """Joined files have them. A header such as `0,1` may be a synapse too, and is kept."""
    if not columns.titles or not all(title in table.words for title in columns.titles):
        return np.empty(0)
    pre, post = (-1 - table.words.index(title) for title in columns.titles)
    return np.flatnonzero((codes[:, 0] == pre) & (codes[:, 1] == post))


def _totals(table: Table, codes: np.ndarray, columns: Columns) -> np.ndarray:
    """They stand first or last. Their label may be in a column that was skipped, so they are read again."""
    head, last = columns.layout.head, table.num_rows - 1
    if last < 1 or not head.num_rows:
        return np.empty(0)
    lines = ROW.findall(table.text.data[-TAIL_BYTES:])[-MOST_SUMMARIES:]
    tail = scan(table.text._replace(data=b"".join(lines) or b"\n"), columns.layout.delimiter, strict=False)
    found = {}
    for back in range(min(tail.num_rows, last)):
        cells = tail.row(tail.num_rows - 1 - back)
        if not _sums_up(cells, table, codes, last - back, columns, head.row(0)):
            break
        found[last - back] = cells
    if head.num_rows > 1 and _sums_up(head.row(0), table, codes, 0, columns, head.row(1)):
        found[0] = head.row(0)
    for row, cells in found.items():
        warnings.warn(
            f"{table.text.path}, line {table.lines[row]}: {listed(cells)} is taken for a row of totals, and "
            "left out.",
            stacklevel=2,
        )
    return np.array([*found])


def _sums_up(
    cells: list[str], table: Table, codes: np.ndarray, row: int, columns: Columns, usual: list[str]
) -> bool:
    ends = [table.spell(code) for code in codes[row]]
    if not any(map(headings.is_total, ends)):
        # The label stands among row numbers, or beside no ids. Elsewhere it may be a value: a region `All`.
        return headings.is_total(cells[0]) and (usual[0].isdigit() or not any(ends))
    if all(map(headings.is_total, ends)):
        return True
    other = int(headings.is_total(ends[0]))
    if NUMERIC.fullmatch(ends[other]):
        numbered = columns.pre < len(usual) and NUMERIC.fullmatch(usual[columns.pre])
        return bool(numbered) or np.count_nonzero(codes == codes[row, other]) == 1
    return not re.search(r"\w", ends[other]) and any(map(NUMERIC.fullmatch, cells))


def _without_neuron(table: Table, codes: np.ndarray, columns: Columns) -> np.ndarray:
    """Databases of segments give the id 0 to what is in none. WormAtlas calls every muscle NMJ."""
    if is_wormatlas(columns.layout.header or []) and "NMJ" in table.words:
        code, meaning = -1 - table.words.index("NMJ"), "NMJ, which stands for any muscle"
    elif columns.is_from_database and codes.max(initial=-1) == 0 and _has_long_ids(table, codes):
        code, meaning = 0, "the id 0, which stands for no segment"
    else:
        return np.empty(0)
    rows = np.flatnonzero((codes == code).any(axis=1))
    if len(rows):
        warnings.warn(
            f"{table.text.path}: {len(rows):,} row(s), from line {table.lines[rows[0]]} on, have {meaning}. "
            "They are left out, since they would all meet in one node.",
            stacklevel=2,
        )
    return rows


def _has_long_ids(table: Table, codes: np.ndarray) -> bool:
    words = table.words_in(codes).values()
    return bool(words) and all(word.isdigit() and word[0] != "0" for word in words)
