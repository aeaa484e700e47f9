"""Read the ids of a synapse list, which are either all numbers or all names."""

import re
import unicodedata
import warnings
from collections.abc import Collection

import numpy as np

from torchhgp.bundles import MOST_NODES, require_room
from torchhgp.formats.sheets import NUMERIC, from_cell, whole_numbers
from torchhgp.formats.table import Table, first, not_whole, shown
from torchhgp.formats.text import LEGACY_ENCODING

# Ids that all lie above this are labels from a database, such as a connectome's: not positions from 0.
SMALLEST_LABEL = 10**8
AS_NAMES = "If the ids are names, load the file with names=True (--names)."

_MISSING = {"nan", "NaN", "NAN", "NA", "N/A", "n/a", "<NA>", "null", "NULL", "None", "inf", "-inf"}
_ERROR_CELL = r"#(?:N/A|REF!|VALUE!|NAME\?|NUM!|NULL!|DIV/0!)"
_ROUNDED = re.compile(r"\d[.,]\d+[eE]\+\d\d")


def read_ids(
    table: Table, codes: np.ndarray, delimiter: int, names: bool | None
) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """int32 node ids for `codes`, which is [rows × 2], and the nodes' names if they have any."""
    words = table.words_in(codes)
    _refuse_missing(table, codes, words, names)
    if names or (names is None and _are_names(codes, words)):
        return _number_names(table, codes)
    ids = whole_numbers(table, codes, delimiter)
    for at in not_whole(ids.ravel(), 0, MOST_NODES - 1):
        found = shown(table.spell(codes.flat[at]))
        rule = f"a whole number from 0 to {MOST_NODES - 1}, with no thousands separator"
        raise table.fault(at // 2, f"{found} is not a neuron id: {rule}. {AS_NAMES}")
    if ids.size:
        where = f"{table.text.path}, line {table.lines[ids.argmax() // 2]}"
        require_room(f"{where}: a graph numbered up to this id", int(ids.max()) + 1)
    return ids.astype(np.int32, copy=False), None


def reads_as_names(names: Collection[str]) -> bool:
    """Whether a file with these distinct ids is read as naming its nodes."""
    return _MISSING.isdisjoint(names) and _mostly_names(names, np.empty(0, np.int32))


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
        raise table.fault(
            at // 2, f"{role} is {found}, but a synapse needs both neurons. Mend or delete the row, {row}."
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


def _number_names(table: Table, codes: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Nodes are numbered as they first appear: row by row, pre before post."""
    is_plain = codes >= 0
    plain, ranks = np.unique(codes[is_plain], return_inverse=True)
    slots = -1 - codes
    slots[is_plain] = len(table.words) + ranks
    spellings = np.array([*table.words, *map(str, plain.tolist())], object)
    appears = np.full(len(spellings), codes.size)
    np.minimum.at(appears, slots.ravel(), np.arange(codes.size))
    order = appears.argsort()[: np.count_nonzero(appears < codes.size)]
    nodes: dict[str, int] = {}  # a name may be spelled with and without its guard against formulas
    slot_node = np.empty(len(spellings), np.int32)
    slot_node[order] = [nodes.setdefault(from_cell(cell), len(nodes)) for cell in spellings[order].tolist()]
    ids, names = slot_node[slots], tuple(nodes)
    _check_spelling(table, ids, names)
    _warn_of_lookalikes(table, names)
    return ids, names


def _check_spelling(table: Table, ids: np.ndarray, names: tuple[str, ...]) -> None:
    if rounded := next(filter(_ROUNDED.fullmatch, names), None):
        row = int((ids == names.index(rounded)).argmax()) // 2
        raise table.fault(
            row, f"{shown(rounded)} is a long id that a spreadsheet rounded. Export ids as text."
        )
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
