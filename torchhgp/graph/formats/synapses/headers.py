"""Find the header of a synapse list, and which of its headings mean pre and post."""

import re
import warnings

from torchhgp.graph.formats import headings
from torchhgp.graph.formats.headings import NEURON, POST, PRE, holding, is_numbered, words_of
from torchhgp.graph.formats.layout import Layout, commented_headers
from torchhgp.graph.formats.sheets import NUMERIC
from torchhgp.graph.formats.synapses.ids import SMALLEST_LABEL
from torchhgp.graph.formats.table import Table, listed, to_number

FLAGS = (
    "Name the columns with pre_column= and post_column= (--pre-column, --post-column), by header or by "
    "position from 1, and any rates with rate_column= (--rate-column)."
)
AS_MATRIX = 'If it is an adjacency matrix, load it with format="matrix" (--format matrix).'

# A column has a role when its heading holds one of the role's words, and otherwise only fillers.
_FILLERS = NEURON | {"syn", "synaptic"}
_MORE_FILLERS = _FILLERS | headings.DATABASE | headings.NUMBERING | {"indices", "inds", "ind", "cells"}
_ROLES = {
    "pre": [(PRE, _FILLERS), (PRE | {"sending", "senders", "presynapse"}, _MORE_FILLERS)],
    "post": [(POST, _FILLERS), (POST | {"receiving", "receivers", "postsynapse"}, _MORE_FILLERS)],
    "rate": [(headings.RATE, _FILLERS | PRE | headings.OF_RATE)],
}
# These mean pre and post only together: in PyNN and Brian, NetworkX, SciPy, and Neo4j, among others.
_PAIRS = [("i", "j"), ("u", "v"), ("row", "col"), ("row", "column"), ("start", "end"), ("input", "output")]
_WORMATLAS = ["neuron 1", "neuron 2", "type"]


def columns_for(role: str, header: list[str]) -> list[int]:
    # FlyWire moves the first digits that all ids share into the heading.
    plain = [re.sub(r"\d{6,}", "", cell) for cell in header]
    found = next(filter(None, (holding(plain, *words) for words in _ROLES[role])), [])
    return [at for at in found if header[at].casefold() == role] or found


def implied_ends(header: list[str]) -> tuple[int, int] | None:
    """The columns of pre and post, in a header that has no word for either."""
    for pair in _PAIRS:
        pre, post = (holding(header, {word}, _MORE_FILLERS) for word in pair)
        if len(pre) == len(post) == 1:
            return pre[0], post[0]
    start = int(headings.is_row_label(header[0]))
    if is_wormatlas(header) or (is_numbered(header) and len(header) - start <= 3):
        return start, start + 1
    return None


def is_wormatlas(header: list[str]) -> bool:
    return [cell.casefold() for cell in header[:3]] == _WORMATLAS


def find_other_header(layout: Layout, chosen: bool) -> Layout:
    """For a table with no heading for pre and post. `chosen`: the user has said where they are."""
    head = layout.head
    cells = head.row(0)
    if len(cells) < 2:
        raise head.fault(0, f"{listed(cells)} is one cell, but a synapse is pre,post[,rate].")
    ends = implied_ends(cells)
    if _is_unlike_rest(head) or ((ends or is_numbered(cells)) and _stands_apart(head, ends or (0, 1))):
        if not (chosen or ends):
            remedy = f"{FLAGS} {AS_MATRIX}" if len(cells) > 2 else FLAGS
            raise head.fault(
                0, f"{listed(cells)} looks like a header, but not which is pre or post. {remedy}"
            )
        return layout.below_first_row()
    for header in commented_headers(layout):
        third = words_of(header[2]) if len(header) > 2 else frozenset()
        is_vague = len(header) == 3 and implied_ends(header) == (0, 1) and not columns_for("rate", header)
        if third & headings.STRENGTH or (implied_ends(header) and (chosen or not is_vague)):
            return layout._replace(header=header)
    if len(cells) > 3 and not chosen:
        hint = "If its rows are pre and post, transpose it." if head.num_rows in (2, 3) else AS_MATRIX
        raise head.fault(
            0, f"{listed(cells)} has {len(cells)} columns, and no header explains them. {FLAGS} {hint}"
        )
    return layout


def with_row_names(layout: Layout, skips_first: bool) -> Layout:
    """R's `write.table` gives its row names no heading. `skips_first`: the user has chosen later columns."""
    if layout.header is None or not layout.lacks_first_heading:
        return layout
    if not (layout.quotes_row_numbers or skips_first):
        if layout.head.num_rows < 2 or not counts_rows(layout.head):
            return layout
        warnings.warn(
            f"{layout.head.text.path} has one heading fewer than columns, so its first column is taken for "
            "row numbers. If it is the last heading that is missing, add it.",
            stacklevel=2,
        )
    return layout._replace(header=["", *layout.header])


def counts_rows(table: Table) -> bool:
    """Whether the first column counts up from 0 or 1."""
    cells = table.column(0).tolist()
    return any(cells == [*range(start, start + len(cells))] for start in (0, 1))


def _is_unlike_rest(head: Table) -> bool:
    top, *rest = map(head.row, range(head.num_rows))
    if any(map(NUMERIC.fullmatch, top)) or not rest:
        return False
    for column in range(len(top)):
        if all(column < len(cells) and NUMERIC.fullmatch(cells[column]) for cells in rest):
            return True
    known = PRE | POST | NEURON
    recurs = any(words_of(cell) & known for cells in rest for cell in cells[:2])
    return all(words_of(cell) & known for cell in top[:2]) and not recurs


def _stands_apart(head: Table, ends: tuple[int, int]) -> bool:
    """Whether no id below is like those of the first row: `V1,V2` may be brain areas, and `u,v` neurons."""
    top, *rest = map(head.row, range(head.num_rows))
    below = {cells[at] for cells in rest if cells != top for at in ends if at < len(cells)}
    return not top[0] or (bool(below) and {_form(top[at]) for at in ends}.isdisjoint(map(_form, below)))


def _form(cell: str) -> str:
    if NUMERIC.fullmatch(cell):
        return "label" if to_number(cell) >= SMALLEST_LABEL else "number"
    return "letter" if len(cell) == 1 else re.sub(r"\d+", "0", cell)
