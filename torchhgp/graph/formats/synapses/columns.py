"""Find which columns of a synapse list hold its three *roles*: pre, post and rate."""

import re
import warnings
from typing import NamedTuple

from torchhgp.errors import InputError
from torchhgp.graph.formats.matrices.adjacency import looks_like_matrix
from torchhgp.graph.formats.synapses import headers
from torchhgp.graph.formats.synapses.headers import COLUMNS_REMEDY
from torchhgp.graph.formats.text import headings
from torchhgp.graph.formats.text.encoding import Text
from torchhgp.graph.formats.text.preview import (
    TablePreview,
    commented_headers,
    comments_above,
    preview_table,
    without_titles,
)
from torchhgp.graph.formats.text.table import quote_row

# The user's choice of a column: a name in the header, a position from 1, or None to work it out.
ColumnChoice = str | int | None

MIN_NUMBERED_ROWS = 4  # In a shorter list, pre often equals the row number by chance.


class SynapseColumns(NamedTuple):
    """A synapse list, with the position of each role from 0."""

    preview: TablePreview
    pre: int
    post: int
    rate: int | None
    width: int

    @property
    def others(self) -> list[int]:
        return [at for at in range(self.width) if at not in (self.pre, self.post, self.rate)]

    @property
    def id_headings(self) -> list[str]:
        """The headings of pre and post, if there is a header."""
        header = self.preview.header
        return [header[self.pre], header[self.post]] if header else []

    @property
    def is_from_database(self) -> bool:
        """Whether the headings say that the ids are those of a database, such as `bodyId_pre`."""
        return any(headings.words_of(heading) & headings.DATABASE for heading in self.id_headings)


def preview_list(text: Text, choices: dict[str, ColumnChoice]) -> TablePreview:
    """The preview, which has a header only if that names pre and post. `choices` has one for each role."""
    for role, choice in choices.items():
        if isinstance(choice, bool) or not isinstance(choice, ColumnChoice) or (_position(choice) or 0) < 0:
            raise InputError(f"{role}_column is {choice!r}. Give a name in the header, or a position from 1.")
    names = {role: choices[role] if _position(choices[role]) is None else None for role in ("pre", "post")}
    return preview_table(text, lambda cells: all(_matches(cells, role, name) for role, name in names.items()))


def find_columns(preview: TablePreview, choices: dict[str, ColumnChoice]) -> SynapseColumns:
    """The columns of a list from `preview_list`. It may yet find a header with other words, such as `i,j`."""
    path = preview.text.path
    header_names_ids = preview.header is not None
    if not header_names_ids:
        preview = without_titles(preview)
        if preview.head.num_rows == 0:
            message = "no synapse can be read. Each row is pre,post[,rate]; check the quotes, too."
            raise preview.text.fault(1, message)
        ids_are_chosen = choices["pre"] is not None and choices["post"] is not None
        preview = headers.find_other_header(preview, ids_are_chosen)
    skips_first_column = all(_position(choices[role]) not in (None, 0) for role in ("pre", "post"))
    preview = headers.with_row_name_heading(preview, skips_first_column)
    header = preview.header
    width = len(header or preview.head.row(0))
    is_unexplained = (header is None or headings.is_numbered(header)) and not any(choices.values())
    if is_unexplained and header is None and width == 3:
        return _three_columns_without_header(preview)

    defaults = {}
    if not header_names_ids:
        implied = headers.implied_id_columns(header) if header else None
        defaults["pre"], defaults["post"] = implied or (0, 1)
    pre = _find_column(preview, "pre", choices["pre"], defaults.get("pre"))
    post = _find_column(preview, "post", choices["post"], defaults.get("post"))
    rate = None
    if choices["rate"] is not None or (header and headers.columns_for("rate", header)):
        rate = _find_column(preview, "rate", choices["rate"])
    if len({pre, post, rate}) < 3 or max(pre, post, rate or 0) >= width:
        raise InputError(
            f"{path} has {width} columns, and pre, post and rate need one each. {COLUMNS_REMEDY}"
        )
    if is_unexplained and width > post + 1:
        warnings.warn(
            f"{path}: the header does not say what column {width} holds, so it is ignored. If it holds "
            f"rates, load the file with rate_column={width} (--rate-column {width}).",
            stacklevel=2,
        )
    return SynapseColumns(preview, pre, post, rate, width)


def _three_columns_without_header(preview: TablePreview) -> SynapseColumns:
    """They are pre, post and rate, unless R has numbered the rows. Hints at anything else get a warning."""
    head = preview.head
    counts_rows = headers.first_column_counts_rows(head)
    if counts_rows and head.num_rows > 1 and preview.has_quoted_row_numbers and preview.is_split_at_spaces:
        return SynapseColumns(preview, pre=1, post=2, rate=None, width=3)
    comment_words = set(re.findall(r"[a-z]+", " ".join(comments_above(preview)).casefold()))
    mentions_weight = comment_words & {"weight", "weights", "strength", "delay"}
    mentions_rate = comment_words & headings.RATE
    has_commented_header = any(map(headers.implied_id_columns, commented_headers(preview)))
    third = head.column(2)
    hint = None
    if (mentions_weight and not mentions_rate) or has_commented_header:
        hint = "If the third column is the weight, as the lines above suggest, name only pre and post."
    elif head.num_rows == 3 and looks_like_matrix(head.rows()):
        hint = headers.MATRIX_REMEDY
    elif counts_rows and head.num_rows >= MIN_NUMBERED_ROWS and 0 <= third.min() < third.max():
        hint = "If the first column only numbers the rows, name the other two."
    if hint:
        finding = f"{head.path} has no header, so its columns are read as pre, post and rate."
        warnings.warn(f"{finding} {hint} {COLUMNS_REMEDY}", stacklevel=2)
    return SynapseColumns(preview, pre=0, post=1, rate=2, width=3)


def _position(choice: ColumnChoice) -> int | None:
    """The chosen position counted from 0, or None if the choice is no number."""
    if isinstance(choice, int) or (isinstance(choice, str) and re.fullmatch(r"-?[0-9]{1,9}", choice)):
        return int(choice) - 1
    return None


def _matches(header: list[str], role: str, name: ColumnChoice) -> list[int]:
    """The columns that have the chosen `name`, or else a usual heading for `role`."""
    if name is None:
        return headers.columns_for(role, header)
    wanted = str(name).strip()
    exact = [at for at, cell in enumerate(header) if cell == wanted]
    return exact or [at for at, cell in enumerate(header) if cell.casefold() == wanted.casefold()]


def _find_column(preview: TablePreview, role: str, choice: ColumnChoice, default: int | None = None) -> int:
    if (position := _position(choice)) is not None:
        return position
    if choice is None and default is not None:
        return default
    if preview.header is None:
        raise preview.head.fault(0, f"there is no header with the column {choice!r}. {COLUMNS_REMEDY}")
    found = _matches(preview.header, role, choice)
    if len(found) != 1:
        problem = "several columns" if found else "no column"
        raise InputError(
            f"{preview.text.path} has {problem} for {choice or role!r} in its header, "
            f"{quote_row(preview.header)}. {COLUMNS_REMEDY}"
        )
    return found[0]
