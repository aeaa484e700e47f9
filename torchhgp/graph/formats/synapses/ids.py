"""Read the ids of a synapse list, which are either all numbers or all names."""

import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph import bundles
from torchhgp.graph.formats.headings import is_total
from torchhgp.graph.formats.layout import HEAD_ROWS
from torchhgp.graph.formats.sheets import NUMERIC, from_cell, plain_digits, whole_numbers
from torchhgp.graph.formats.table import Table, first, listed, not_whole, shown
from torchhgp.graph.formats.text import LEGACY_ENCODING
from torchhgp.runtime.memory import REMEDY

# Ids that all lie above this are labels from a database, such as a connectome's: not positions from 0.
SMALLEST_LABEL = 10**8
# So are ids of which there are many, and that use fewer than one number in SCATTERED.
FEWEST_SCATTERED, SCATTERED = 100, 1000
SMALLEST_SPARSE, SPARSE = 100, 10  # numbers with so many gaps get a warning
AS_NAMES = "If the ids are names, load the file with names=True (--names)."

_MISSING = {"nan", "NaN", "NAN", "NA", "N/A", "n/a", "<NA>", "null", "NULL", "None", "inf", "-inf"}
_ERROR_CELL = r"#(?:N/A|REF!|VALUE!|NAME\?|NUM!|NULL!|DIV/0!)"
_LONG_FLOAT = re.compile(r"\d(?:[.,]\d++)?[eE]\+[1-9]\d|\d{16,}+\.0")
_ROUNDING = "it is a long id that a spreadsheet or a float has rounded. Export ids as text or as integers."


class Hints(NamedTuple):
    """What the header says about the ids."""

    has_header: bool
    is_ours: bool  # we write numbers as they are, whatever their gaps
    is_from_database: bool


def read_ids(
    table: Table, codes: np.ndarray, delimiter: int, names: bool | None, hints: Hints
) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """int32 node ids for `codes`, which is [rows × 2], and the nodes' names if they have any."""
    words = table.words_in(codes)
    _refuse_missing(table, codes, words, names)
    if names or (names is None and _are_names(codes, words)):
        return _named(table, codes, words, hints)
    ids = whole_numbers(table, codes, delimiter)
    strays = not_whole(ids.ravel(), 0, bundles.MOST_NODES - 1)
    span = used = 0
    if ids.size and not (len(strays) and len(not_whole(ids.ravel(), 0, 2**64))):
        span = int(ids.max()) + 1
        used = _count_used(ids, span)
    if names is None and used and _are_labels(table, ids, used, span, hints) and not _rounded(words.values()):
        return _named(table, codes, words, hints)
    for at in strays:
        found = table.spell(codes.flat[at])
        rule = f"a whole number from 0 to {bundles.MOST_NODES - 1}, with no thousands separator. {AS_NAMES}"
        raise table.fault(
            at // 2, f"{shown(found)} is not a neuron id: {_ROUNDING if _rounded([found]) else rule}"
        )
    if ids.size:
        _check_gaps(table, int(ids.argmax()) // 2, used, span, asked=names is False)
    return ids.astype(np.int32, copy=False), None


def reads_as_names(names: Collection[str]) -> bool:
    """Whether a file with these distinct ids is read as naming its nodes."""
    return _MISSING.isdisjoint(names) and _mostly_names(names, np.empty(0, np.int32))


def _count_used(ids: np.ndarray, span: int) -> int:
    """The number of distinct ids, or at least half of `span` where a sample shows that many."""
    if span > SPARSE * ids.size:
        return len(np.unique(ids))
    seen = np.zeros(span, np.bool_)
    for sample in (ids[:: max(1, len(ids) // (2 * span))], ids):
        seen[sample.astype(np.int64, copy=False)] = True
        if 2 * (used := int(np.count_nonzero(seen))) >= span:
            break
    return used


def _are_labels(table: Table, ids: np.ndarray, used: int, span: int, hints: Hints) -> bool:
    """Whether these whole numbers are a database's keys, and not positions."""
    if 2 * used >= span:
        return False
    if hints.is_from_database or ids.min() >= SMALLEST_LABEL:
        return True
    if hints.is_ours or used < FEWEST_SCATTERED or span < SCATTERED * used:
        return False
    warnings.warn(
        f"{table.text.path} has {used:,} ids, scattered up to {span - 1:,}, so they are read as names. "
        "names=True (--names) says so, and names=False makes a node of every number up to the last.",
        stacklevel=2,
    )
    return True


def _check_gaps(table: Table, row: int, used: int, span: int, asked: bool) -> None:
    """Every number up to the largest, which is on `row`, becomes a node."""
    gaps = f"The ids go up to {span - 1:,}, and only {used:,} of them are used. {AS_NAMES}"
    is_sparse = span >= SMALLEST_SPARSE and span > SPARSE * used
    try:
        bundles.require_room(
            f"{table.text.path}, line {table.lines[row]}: a graph numbered up to this id", span
        )
    except InputError as error:
        if not is_sparse:
            raise
        raise InputError(f"{str(error).removesuffix(REMEDY)}{gaps}") from None
    if is_sparse and not asked:
        warnings.warn(f"{table.text.path} gives {span - used:,} nodes with no synapse. {gaps}", stacklevel=2)


def _rounded(words: Iterable[str]) -> str | None:
    """The first that is a long id with digits lost."""
    return next((word for word in words if _LONG_FLOAT.fullmatch(word) and not plain_digits(word)), None)


def _are_names(codes: np.ndarray, words: dict[int, str]) -> bool:
    if not words:
        return bool(codes.size and codes.min() >= SMALLEST_LABEL)
    return _mostly_names(words.values(), np.unique(codes[codes >= 0]))


def _mostly_names(words: Collection[str], plain: np.ndarray) -> bool:
    """A few words among numbers are mistakes, and a few numbers among words are names."""
    numeric = list(filter(NUMERIC.fullmatch, words))
    labels = all(word.isdigit() and len(word.lstrip("0")) >= len(str(SMALLEST_LABEL)) for word in numeric)
    if numeric and labels and plain.min(initial=SMALLEST_LABEL) >= SMALLEST_LABEL:
        return True
    return len(words) - len(numeric) > len(numeric) + len(plain)


def _refuse_missing(table: Table, codes: np.ndarray, words: dict[int, str], names: bool | None) -> None:
    marks = {""} if names else {"", *_MISSING}
    missing = [
        code
        for code, word in words.items()
        if word in marks or (word[0] == "#" and re.fullmatch(_ERROR_CELL, word))
    ]
    for at in first(np.isin(codes, missing).ravel()) if missing else ():
        found, role = shown(table.spell(codes.flat[at])), ("pre", "post")[at % 2]
        row = shown(", ".join(table.row(at // 2)))
        totals = " Does it hold totals?" if 0 < at // 2 == table.num_rows - 1 else ""
        raise table.fault(
            at // 2,
            f"{role} is {found}, but a synapse needs both neurons. Mend or delete the row, {row}.{totals}",
        )
    # A row that starts with such a cell has passed for a comment.
    marked = [re.escape(word) for word in words.values() if word.startswith(("#", "%"))]
    pattern = "|".join([_ERROR_CELL, *(["[#%][^\\s#%]"] if marked else [])])
    if (marked or b"#" in table.text.data) and (
        match := re.search(f"(?m)^(?:{pattern})".encode(), table.text.data)
    ):
        raise table.text.fault(
            table.text.line_at(match.start()),
            "this row starts like a comment, but with a name or a spreadsheet's error. Put a name in quotes, "
            "or a space after the mark of a comment.",
        )


def _named(
    table: Table, codes: np.ndarray, words: dict[int, str], hints: Hints
) -> tuple[np.ndarray, tuple[str, ...]]:
    floats = [code for code, word in words.items() if not word.isdigit()]
    if floats and all(plain_digits(words[code]) for code in floats):  # `7` and `7.0` are one id
        spellings = list(table.words)
        for code in floats:
            spellings[-1 - code] = plain_digits(words[code]) or ""
        table = table._replace(words=spellings)
    ids, names = _number_names(table, codes)
    _check_spelling(table, ids, names)
    _warn_of_lookalikes(table, names)
    _warn_of_strays(table, ids, names, hints.has_header)
    return ids, names


def _number_names(table: Table, codes: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Nodes are numbered as they first appear: row by row, pre before post."""
    slots, plain = -1 - codes, np.empty(0, np.int32)
    if (is_plain := codes >= 0).any():
        plain, ranks = np.unique(codes[is_plain], return_inverse=True)
        slots[is_plain] = len(table.words) + ranks
    spellings = np.array([*table.words, *map(str, plain.tolist())], object)
    counter = np.min_scalar_type(codes.size)
    appears = np.full(len(spellings), codes.size, counter)
    np.minimum.at(appears, slots.ravel(), np.arange(codes.size, dtype=counter))
    order = appears.argsort()[: np.count_nonzero(appears < codes.size)]
    nodes: dict[str, int] = {}  # a name may be spelled with and without its guard against formulas
    slot_node = np.empty(len(spellings), np.int32)
    slot_node[order] = [nodes.setdefault(from_cell(cell), len(nodes)) for cell in spellings[order].tolist()]
    return slot_node[slots], tuple(nodes)


def _check_spelling(table: Table, ids: np.ndarray, names: tuple[str, ...]) -> None:
    if rounded := _rounded(filter(_LONG_FLOAT.fullmatch, names)):
        row = int((ids == names.index(rounded)).argmax()) // 2
        raise table.fault(row, f"{shown(rounded)} is not a neuron id: {_ROUNDING}")
    if table.text.guessed and (foreign := next((name for name in names if not name.isascii()), None)):
        warnings.warn(
            f"{table.text.path} is not UTF-8, so its names were read as {LEGACY_ENCODING}. If {foreign!r} is "
            "misspelled, name the code page with encoding= (--encoding).",
            stacklevel=2,
        )


def _warn_of_lookalikes(table: Table, names: tuple[str, ...]) -> None:
    """`AVAL`, `aval` and `AVAL.` may be three neurons, or one that was typed three ways."""
    keys = [unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names]
    latest = dict(zip(keys, names, strict=True))
    if len(latest) < len(names):
        name, other = next(
            (name, latest[key]) for key, name in zip(keys, names, strict=True) if latest[key] != name
        )
        warnings.warn(
            f"{table.text.path} has names that look alike, such as {shown(name)} and {shown(other)}. They "
            "are read as different neurons: if they are one, spell it one way.",
            stacklevel=2,
        )


def _warn_of_strays(table: Table, ids: np.ndarray, names: tuple[str, ...], has_header: bool) -> None:
    """Among names, nothing tells an unknown header or a subtotal from a synapse for certain."""
    if total := next(filter(is_total, names), None):
        warnings.warn(
            f"{table.text.path}: {shown(total)} is read as a neuron. If its rows hold totals, delete them.",
            stacklevel=2,
        )
    if has_header or len(names) < 3 or len(names) == ids.size or ids[1:].min() < 2:
        return
    forms = [re.sub(r"\d+", "0", name) for name in names[:HEAD_ROWS]]
    if {*forms[:2]}.isdisjoint(forms[2:]):
        warnings.warn(
            f"{table.text.path}, line {table.lines[0]}: {listed([*names[:2]])} is read as a synapse, though "
            "no other row has these neurons. If it is a header, name its columns with pre_column= and "
            "post_column= (--pre-column, --post-column).",
            stacklevel=2,
        )
