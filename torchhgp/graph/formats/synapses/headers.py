"""Find the header of a synapse list, and which of its headings mean pre, post and rate."""

import re
import warnings

from torchhgp.graph.formats.synapses.ids import SMALLEST_DATABASE_ID
from torchhgp.graph.formats.text import headings
from torchhgp.graph.formats.text.headings import NEURON, POST, PRE, columns_with, is_numbered, words_of
from torchhgp.graph.formats.text.preview import TablePreview, commented_headers
from torchhgp.graph.formats.text.spreadsheets import NUMERIC
from torchhgp.graph.formats.text.table import Table, quote_row, to_number

COLUMNS_REMEDY = (
    "Name the columns with pre_column= and post_column= (--pre-column, --post-column), by header or by "
    "position from 1, and any rates with rate_column= (--rate-column)."
)
MATRIX_REMEDY = 'If it is an adjacency matrix, load it with format="matrix" (--format matrix).'

_FILLERS = NEURON | {"syn", "synaptic"}
_MORE_FILLERS = _FILLERS | headings.DATABASE | headings.NUMBERING | {"indices", "inds", "ind", "cells"}
# Each role has keywords and fillers for `columns_with`. A looser pair counts only if the first finds nothing.
_ROLE_WORDS = {
    "pre": [(PRE, _FILLERS), (PRE | {"sending", "senders", "presynapse"}, _MORE_FILLERS)],
    "post": [(POST, _FILLERS), (POST | {"receiving", "receivers", "postsynapse"}, _MORE_FILLERS)],
    "rate": [(headings.RATE, _FILLERS | PRE | headings.RATE_FILLERS)],
}
# These mean pre and post only together: in PyNN and Brian, NetworkX, SciPy, and Neo4j, among others.
_PAIRS = [("i", "j"), ("u", "v"), ("row", "col"), ("row", "column"), ("start", "end"), ("input", "output")]


def columns_for(role: str, header: list[str]) -> list[int]:
    """The columns that have a usual heading for `role`. One that is called just that beats the others."""
    # FlyWire moves the first digits that all ids share into the heading.
    plain = [re.sub(r"\d{6,}", "", cell) for cell in header]
    for keywords, fillers in _ROLE_WORDS[role]:
        if found := columns_with(plain, keywords, fillers):
            return [at for at in found if header[at].casefold() == role] or found
    return []


def implied_id_columns(header: list[str]) -> tuple[int, int] | None:
    """The columns of pre and post in a header that has no word for either, such as `i,j` or `V1,V2`."""
    for pair in _PAIRS:
        pre, post = (columns_with(header, {word}, _MORE_FILLERS) for word in pair)
        if len(pre) == len(post) == 1:
            return pre[0], post[0]
    first = 1 if headings.is_index_heading(header[0]) else 0
    if is_wormatlas(header) or (is_numbered(header) and len(header) - first <= 3):
        return first, first + 1
    return None


def is_wormatlas(header: list[str] | None) -> bool:
    return header is not None and [cell.casefold() for cell in header[:3]] == ["neuron 1", "neuron 2", "type"]


def find_other_header(preview: TablePreview, ids_are_chosen: bool) -> TablePreview:
    """Seek a header in the first row or in a comment, for a table that has no words for pre and post.

    Unless the user has chosen both columns, a table in which they stay unclear is refused.
    """
    head = preview.head
    cells = head.row(0)
    if len(cells) < 2:
        raise head.fault(0, f"{quote_row(cells)} is one cell, but a synapse is pre,post[,rate].")
    implied = implied_id_columns(cells)
    may_be_headings = implied or is_numbered(cells)
    if _starts_with_headings(head) or (may_be_headings and _first_ids_stand_apart(head, implied or (0, 1))):
        if not (ids_are_chosen or implied):
            remedy = f"{COLUMNS_REMEDY} {MATRIX_REMEDY}" if len(cells) > 2 else COLUMNS_REMEDY
            raise head.fault(
                0, f"{quote_row(cells)} looks like a header, but not which is pre or post. {remedy}"
            )
        return preview.with_header_row(0)
    for header in commented_headers(preview):
        implied = implied_id_columns(header)
        has_strength = len(header) > 2 and words_of(header[2]) & headings.STRENGTH
        # Under `i j g`, the third column may still be the rate, as it is without a header.
        is_vague = len(header) == 3 and implied == (0, 1) and not columns_for("rate", header)
        if has_strength or (implied and (ids_are_chosen or not is_vague)):
            return preview._replace(header=header)
    if len(cells) > 3 and not ids_are_chosen:
        hint = "If its rows are pre and post, transpose it." if head.num_rows in (2, 3) else MATRIX_REMEDY
        problem = f"{quote_row(cells)} has {len(cells)} columns, and no header explains them."
        raise head.fault(0, f"{problem} {COLUMNS_REMEDY} {hint}")
    return preview


def with_row_name_heading(preview: TablePreview, skips_first_column: bool) -> TablePreview:
    """Add an empty heading above row names, to which R's `write.table` gives none.

    That is a guess, with a warning, unless the names are quoted or the user has chosen later columns.
    """
    if preview.header is None or not preview.lacks_first_heading:
        return preview
    if not (preview.has_quoted_row_numbers or skips_first_column):
        if preview.head.num_rows < 2 or not first_column_counts_rows(preview.head):
            return preview
        warnings.warn(
            f"{preview.text.path} has one heading fewer than columns, so its first column is taken for "
            "row numbers. If it is the last heading that is missing, add it.",
            stacklevel=2,
        )
    return preview._replace(header=["", *preview.header])


def first_column_counts_rows(table: Table) -> bool:
    """Whether the first column counts up from 0 or 1."""
    numbers = list(range(table.num_rows + 1))
    return table.column(0).tolist() in (numbers[:-1], numbers[1:])


def _starts_with_headings(head: Table) -> bool:
    """Whether the first row is words above a column of numbers, or words such as `neuron` above names."""
    top, *rest = head.rows()
    if any(map(NUMERIC.fullmatch, top)) or not rest:
        return False
    for column in range(len(top)):
        if all(column < len(cells) and NUMERIC.fullmatch(cells[column]) for cells in rest):
            return True
    heading_words = PRE | POST | NEURON
    names_have_them = any(words_of(cell) & heading_words for cells in rest for cell in cells[:2])
    return all(words_of(cell) & heading_words for cell in top[:2]) and not names_have_them


def _first_ids_stand_apart(head: Table, id_columns: tuple[int, int]) -> bool:
    """Whether no id below is like those of the first row: `V1,V2` may be brain areas, and `u,v` neurons."""
    top, *rest = head.rows()
    if not top[0]:
        return True
    below = {_pattern(cells[at]) for cells in rest if cells != top for at in id_columns if at < len(cells)}
    return bool(below) and below.isdisjoint(_pattern(top[at]) for at in id_columns)


def _pattern(cell: str) -> str:
    """A key that is the same for ids of one style, such as `n7` and `n12`."""
    if NUMERIC.fullmatch(cell):
        return "label" if to_number(cell) >= SMALLEST_DATABASE_ID else "number"
    return "letter" if len(cell) == 1 else re.sub(r"\d+", "0", cell)
