"""Find which columns of a synapse list hold pre, post and rate."""

import re
import warnings
from typing import NamedTuple

from torchhgp.errors import InputError
from torchhgp.graph.formats import headings
from torchhgp.graph.formats.adjacency import is_unlike_a_list
from torchhgp.graph.formats.layout import (
    Layout,
    commented_headers,
    comments_above,
    find_layout,
    without_titles,
)
from torchhgp.graph.formats.synapses import headers
from torchhgp.graph.formats.synapses.headers import FLAGS
from torchhgp.graph.formats.table import listed
from torchhgp.graph.formats.text import Text

Column = str | int | None  # a name in the header, or a position from 1

FEWEST_COUNTED_ROWS = 4  # a shorter list often has its rows' numbers for pre by chance


class Columns(NamedTuple):
    layout: Layout
    pre: int
    post: int
    rate: int | None
    width: int

    @property
    def titles(self) -> list[str]:
        """The headings of pre and post, if there is a header."""
        header = self.layout.header
        return [header[self.pre], header[self.post]] if header else []

    @property
    def is_from_database(self) -> bool:
        """Whether the headings say that the ids are those of a database, such as `bodyId_pre`."""
        return any(headings.words_of(title) & headings.DATABASE for title in self.titles)


def find_header(text: Text, given: dict[str, Column]) -> Layout:
    """The layout, with a header only if it names pre and post. `given` is the user's choice for each role."""
    for role, column in given.items():
        if isinstance(column, bool) or not isinstance(column, str | int | None) or _position(column) == -1:
            raise InputError(f"{role}_column is {column!r}. Give a name in the header, or a position from 1.")
    named = {role: column if _position(column) is None else None for role, column in given.items()}
    return find_layout(
        text, lambda cells: all(_matches(cells, role, named[role]) for role in ("pre", "post"))
    )


def find_columns(layout: Layout, given: dict[str, Column]) -> Columns:
    text, ends = layout.head.text, None
    if layout.header is None:
        layout = without_titles(layout)
        if layout.head.num_rows == 0:
            raise text.fault(1, "no synapse can be read. Each row is pre,post[,rate]; check the quotes, too.")
        layout = headers.find_other_header(layout, None not in (given["pre"], given["post"]))
        ends = (0, 1)
    layout = headers.with_row_names(layout, all(_position(given[role]) for role in ("pre", "post")))
    if ends and layout.header:
        ends = headers.implied_ends(layout.header) or ends
    width = len(layout.header or layout.head.row(0))
    unnamed = (layout.header is None or headings.is_numbered(layout.header)) and not any(given.values())
    if layout.header is None and unnamed and width == 3:
        return _three_columns(layout)
    pre, post, rate = (
        _column(layout, role, given[role], default)
        for role, default in zip(given, (*(ends or (None, None)), None))
    )
    if pre is None or post is None or len({pre, post, rate}) < 3 or max(pre, post, rate or 0) >= width:
        raise InputError(f"{text.path} has {width} columns, and pre, post and rate need one each. {FLAGS}")
    if unnamed and width > post + 1:
        warnings.warn(
            f"{text.path}: the header does not say what column {width} holds, so it is ignored. If it holds "
            f"rates, load the file with rate_column={width} (--rate-column {width}).",
            stacklevel=2,
        )
    return Columns(layout, pre, post, rate, width)


def _three_columns(layout: Layout) -> Columns:
    """With no header they are pre, post and rate, unless the file hints at something else."""
    head, doubt = layout.head, None
    if layout.quotes_row_numbers and headers.counts_rows(head) and head.num_rows > 1 and layout.is_spaced:
        return Columns(layout, 1, 2, None, 3)
    said = {word for comment in comments_above(layout) for word in re.findall(r"[a-z]+", comment.casefold())}
    third = head.column(2)
    is_weight = said & {"weight", "weights", "strength", "delay"} and not said & headings.RATE
    if is_weight or any(map(headers.implied_ends, commented_headers(layout))):
        doubt = "If the third column is the weight, as the lines above suggest, name only pre and post."
    elif head.num_rows == 3 and is_unlike_a_list([head.row(row) for row in range(3)]):
        doubt = headers.AS_MATRIX
    elif (
        head.num_rows >= FEWEST_COUNTED_ROWS and headers.counts_rows(head) and 0 <= third.min() < third.max()
    ):
        doubt = "If the first column only numbers the rows, name the other two."
    if doubt:
        warnings.warn(
            f"{head.text.path} has no header, so its columns are read as pre, post and rate. {doubt} {FLAGS}",
            stacklevel=2,
        )
    return Columns(layout, 0, 1, 2, 3)


def _position(column: Column) -> int | None:
    if isinstance(column, int) or (isinstance(column, str) and re.fullmatch(r"-?[0-9]{1,9}", column)):
        return max(int(column), 0) - 1
    return None


def _matches(header: list[str], role: str, column: Column) -> list[int]:
    if column is None:
        return headers.columns_for(role, header)
    wanted = str(column).strip()
    exact = [at for at, cell in enumerate(header) if cell == wanted]
    return exact or [at for at, cell in enumerate(header) if cell.casefold() == wanted.casefold()]


def _column(layout: Layout, role: str, column: Column, default: int | None) -> int | None:
    if (position := _position(column)) is not None:
        return position
    if column is None and default is not None:
        return default
    if layout.header is None:
        if column is not None:
            raise layout.head.fault(0, f"there is no header with the column {column!r}. {FLAGS}")
        return None
    found = _matches(layout.header, role, column)
    if len(found) == 1 or (not found and role == "rate" and column is None):
        return found[0] if found else None
    problem = "several columns" if found else "no column"
    raise InputError(
        f"{layout.head.text.path} has {problem} for {column or role!r} in its header, "
        f"{listed(layout.header)}. {FLAGS}"
    )
