"""Number the nodes of a synapse list whose ids are names, and warn of names that may be mistakes."""

import re
import unicodedata
import warnings

import numpy as np

from torchhgp.graph.formats.text.headings import is_total
from torchhgp.graph.formats.text.preview import PREVIEW_ROWS
from torchhgp.graph.formats.text.spreadsheets import first_rounded, from_cell, plain_digits
from torchhgp.graph.formats.text.table import Table, quote, quote_row
from torchhgp.runtime.decoding import LEGACY_ENCODING

ROUNDED_ID = "it is a long id that a spreadsheet or a float has rounded. Export ids as text or as integers."


def number_names(
    table: Table, codes: np.ndarray, words: dict[int, str], has_header: bool
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The nodes of `codes`, which is pre and post as [rows, 2], and their names. `words` are those in it."""
    not_digits = [code for code, word in words.items() if not word.isdigit()]
    if not_digits and all(plain_digits(words[code]) for code in not_digits):
        spellings = list(table.words)  # Among ids that are all numbers, `7.0` is the same as `7`.
        for code in not_digits:
            spellings[-1 - code] = plain_digits(words[code]) or ""
        table = table._replace(words=spellings)
    ids, names = _number_by_first_appearance(table, codes)
    if rounded := first_rounded(names):
        row = int((ids == names.index(rounded)).argmax()) // 2
        raise table.fault(row, f"{quote(rounded)} is not a neuron id: {ROUNDED_ID}")
    if table.text.is_encoding_guessed:
        _warn_of_guessed_spelling(table, names)
    _warn_of_lookalikes(table, names)
    if total := next(filter(is_total, names), None):
        message = f"{table.path}: {quote(total)} is read as a neuron. If its rows hold totals, delete them."
        warnings.warn(message, stacklevel=2)
    if not has_header:
        _warn_of_unknown_header(table, ids, names)
    return ids, names


def _number_by_first_appearance(table: Table, codes: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Number the names row by row, pre before post."""
    # A slot is a distinct cell. The words have the first slots, and the plain numbers follow.
    slots = -1 - codes
    is_plain = codes >= 0
    plain_numbers, ranks = np.unique(codes[is_plain], return_inverse=True)
    slots[is_plain] = len(table.words) + ranks
    spellings = np.array([*table.words, *map(str, plain_numbers.tolist())], object)
    position_type = np.min_scalar_type(codes.size)
    first_positions = np.full(len(spellings), codes.size, position_type)
    np.minimum.at(first_positions, slots.ravel(), np.arange(codes.size, dtype=position_type))
    used_slots = first_positions.argsort()[: np.count_nonzero(first_positions < codes.size)]
    # Two slots may be one node, since a name may stand with and without its guard against formulas.
    nodes: dict[str, int] = {}
    slot_nodes = np.empty(len(spellings), np.int32)
    slot_nodes[used_slots] = [
        nodes.setdefault(from_cell(cell), len(nodes)) for cell in spellings[used_slots].tolist()
    ]
    return slot_nodes[slots], tuple(nodes)


def _warn_of_guessed_spelling(table: Table, names: tuple[str, ...]) -> None:
    if example := next((name for name in names if not name.isascii()), None):
        warnings.warn(
            f"{table.path} is not UTF-8, so its names were read as {LEGACY_ENCODING}. If {example!r} is "
            "misspelled, name the code page with encoding= (--encoding).",
            stacklevel=2,
        )


def _warn_of_lookalikes(table: Table, names: tuple[str, ...]) -> None:
    """`AVAL`, `aval` and `AVAL.` may be three neurons, or one that was typed three ways."""
    keys = [unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names]
    last_name = dict(zip(keys, names))
    if len(last_name) < len(names):
        name, other = next((name, last_name[key]) for key, name in zip(keys, names) if last_name[key] != name)
        warnings.warn(
            f"{table.path} has names that look alike, such as {quote(name)} and {quote(other)}. They "
            "are read as different neurons: if they are one, spell it one way.",
            stacklevel=2,
        )


def _warn_of_unknown_header(table: Table, ids: np.ndarray, names: tuple[str, ...]) -> None:
    """The first row may be a header if others recur but its names never do, and are unlike the next ones."""
    if len(names) < 3 or len(names) == ids.size or ids[1:].min() < 2:
        return
    patterns = [re.sub(r"\d+", "0", name) for name in names[:PREVIEW_ROWS]]
    if set(patterns[:2]).isdisjoint(patterns[2:]):
        warnings.warn(
            f"{table.path}, line {table.lines[0]}: {quote_row(list(names[:2]))} is read as a synapse, though "
            "no other row has these neurons. If it is a header, name its columns with pre_column= and "
            "post_column= (--pre-column, --post-column).",
            stacklevel=2,
        )
