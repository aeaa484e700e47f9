"""Find which columns of a synapse list hold pre, post and rate."""

import re
from typing import NamedTuple

from torchhgp.errors import InputError
from torchhgp.formats.headings import words_of
from torchhgp.formats.layout import Layout, find_layout
from torchhgp.formats.sheets import NUMERIC
from torchhgp.formats.table import Table, shown
from torchhgp.formats.text import Text

Column = str | int | None  # a name in the header, or a position from 1

# A column has a role when its name holds one of the role's words, and otherwise only fillers.
_PRE = {"pre", "presyn", "presynaptic", "source", "sources", "src", "from", "sender", "origin", "upstream"}
_POST = {"post", "postsyn", "postsynaptic", "target", "targets", "tgt", "dst", "dest", "destination", "to"}
_POST |= {"receiver", "downstream"}
_RATE = {"rate", "rates", "hz", "frequency", "freq"}
_NEURON = {"id", "ids", "gid", "idx", "index", "name", "neuron", "cell", "node", "body", "root", "pt"}
_FILLERS = _NEURON | {"syn", "synaptic"}
_RATE_FILLERS = _FILLERS | _PRE | {"spike", "spiking", "firing", "mean", "avg", "average", "in", "of"}
_ROLES = {"pre": (_PRE, _FILLERS), "post": (_POST, _FILLERS), "rate": (_RATE, _RATE_FILLERS)}

FLAGS = (
    "Name the columns with pre_column= and post_column= (--pre-column, --post-column), by header or by "
    "position from 1, and any rates with rate_column= (--rate-column)."
)


class Columns(NamedTuple):
    layout: Layout
    pre: int
    post: int
    rate: int | None
    width: int


def find_columns(text: Text, given: dict[str, Column]) -> Columns:
    """`given` holds the user's choice, or None, for each of pre, post and rate."""
    for role, column in given.items():
        if isinstance(column, bool) or not isinstance(column, str | int | None) or _position(column) == -1:
            raise InputError(f"{role}_column is {column!r}. Give a name in the header, or a position from 1.")
    named = {role: column if _position(column) is None else None for role, column in given.items()}

    def is_header(cells: list[str]) -> bool:
        return all(_matches(cells, role, named[role]) for role in ("pre", "post"))

    layout = find_layout(text, is_header)
    if layout.header is None:
        layout = _without_known_header(text, layout, given)
    width = len(layout.header or layout.head.row(0))
    pre, post, rate = (_column(text, layout, role, given) for role in _ROLES)
    if pre is None or post is None or len({pre, post, rate}) < 3 or max(pre, post, rate or 0) >= width:
        raise InputError(f"{text.path} has {width} columns, and pre, post and rate need one each. {FLAGS}")
    return Columns(layout, pre, post, rate, width)


def _position(column: Column) -> int | None:
    if isinstance(column, int) or (isinstance(column, str) and re.fullmatch(r"-?[0-9]{1,9}", column)):
        return max(int(column), 0) - 1
    return None


def _matches(header: list[str], role: str, column: Column) -> list[int]:
    if column is not None:
        wanted = str(column).strip()
        exact = [at for at, cell in enumerate(header) if cell == wanted]
        return exact or [at for at, cell in enumerate(header) if cell.casefold() == wanted.casefold()]
    own, fillers = _ROLES[role]
    # Splitting at capitals finds bodyIdPre, and not splitting finds pRE.
    spellings = [(words_of(cell), words_of(cell.lower())) for cell in header]
    found = [
        at
        for at, each in enumerate(spellings)
        if any(words & own and words <= own | fillers for words in each)
    ]
    return [at for at in found if header[at].casefold() == role] or found


def _column(text: Text, layout: Layout, role: str, given: dict[str, Column]) -> int | None:
    if (position := _position(given[role])) is not None:
        return position
    if layout.header is None:
        if given[role] is not None:
            raise layout.head.fault(0, f"there is no header with the column {given[role]!r}. {FLAGS}")
        by_default = given["pre"] is None and given["post"] is None and len(layout.head.row(0)) == 3
        return {"pre": 0, "post": 1, "rate": 2 if by_default else None}[role]
    found = _matches(layout.header, role, given[role])
    if len(found) == 1 or (not found and role == "rate" and given[role] is None):
        return found[0] if found else None
    problem = "several columns" if found else "no column"
    raise InputError(
        f"{text.path} has {problem} for {given[role] or role!r} in its header, {_quoted(layout.header)}. "
        f"{FLAGS}"
    )


def _without_known_header(text: Text, layout: Layout, given: dict[str, Column]) -> Layout:
    """Drop the titles. A first row that is unlike the rest is a header, which only flags can explain."""
    head = layout.head
    while head.num_rows and _is_title(head):
        head = head.from_row(1)
    if head.num_rows == 0:
        raise text.fault(1, "no synapse can be read. Each row is pre,post[,rate]; check the quotes, too.")
    cells = head.row(0)
    if len(cells) < 2:
        raise head.fault(0, f"{_quoted(cells)} is one cell, but a synapse is pre,post[,rate].")
    chosen = given["pre"] is not None and given["post"] is not None
    if _is_unlike_rest(head):
        if not chosen:
            raise head.fault(
                0, f"{_quoted(cells)} looks like a header, but not which is pre or post. {FLAGS}"
            )
        return Layout(layout.delimiter, cells, head.from_row(1))
    if len(cells) > 3 and not chosen:
        raise head.fault(
            0, f"{_quoted(cells)} has {len(cells)} columns, and no header explains them. {FLAGS}"
        )
    return layout._replace(head=head)


def _is_title(head: Table) -> bool:
    """One cell of prose, or one word above numbers: a lone name above names may be half a synapse."""
    cells = head.row(0)
    if len(cells) > 1 or NUMERIC.fullmatch(cells[0]) or head.num_rows == 1:
        return False
    return bool(re.search(r"[ :=]", cells[0]) or NUMERIC.fullmatch(head.row(head.num_rows - 1)[0]))


def _is_unlike_rest(head: Table) -> bool:
    top, *rest = map(head.row, range(head.num_rows))
    if any(map(NUMERIC.fullmatch, top)) or not rest:
        return False
    for column in range(len(top)):
        if all(column < len(cells) and NUMERIC.fullmatch(cells[column]) for cells in rest):
            return True
    known = _PRE | _POST | _NEURON
    recurs = any(words_of(cell) & known for cells in rest for cell in cells[:2])
    return all(words_of(cell) & known for cell in top[:2]) and not recurs


def _quoted(cells: list[str]) -> str:
    return "[" + ", ".join(map(shown, cells[:12])) + (", …]" if len(cells) > 12 else "]")
