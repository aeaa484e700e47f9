"""Read the ids of a synapse list, which are either all node numbers or all names.

A database's ids are names too, though they are made of digits.
"""

import re
import warnings
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph import bundles
from torchhgp.graph.formats.synapses.names import ROUNDED_ID, number_names
from torchhgp.graph.formats.text.spreadsheets import (
    ERROR_CELL,
    NUMERIC,
    first_rounded,
    refuse_rows_as_comments,
    whole_numbers,
)
from torchhgp.graph.formats.text.table import Table, first_not_whole, quote
from torchhgp.runtime.memory import REMEDY

SMALLEST_DATABASE_ID = 10**8  # Ids that are all this large do not count from 0, as in connectomes.
MIN_SCATTERED_IDS = 100  # With fewer ids, wide gaps are too little evidence of a database.
SCATTERED_RATIO = 1000  # Ids that use at most one in this many numbers are taken for a database's.
MIN_SPARSE_SPAN = 100  # Below this many nodes, the unused ones are not worth a warning.
SPARSE_RATIO = 10  # Ids that use under one in this many numbers may be meant as names, and get a warning.
NAMES_REMEDY = "If the ids are names, load the file with names=True (--names)."

_MISSING = {"nan", "NaN", "NAN", "NA", "N/A", "n/a", "<NA>", "null", "NULL", "None", "inf", "-inf"}


class IdHints(NamedTuple):
    """What the user and the header say about the ids."""

    are_names: bool | None  # the user's `names`
    has_header: bool
    is_our_header: bool  # torchhgp writes node numbers as they are, whatever their gaps.
    is_from_database: bool


def read_ids(
    table: Table, codes: np.ndarray, delimiter: int, hints: IdHints
) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """The int32 nodes of `codes`, which is pre and post as [rows, 2], and their names if they have any."""
    words = table.words_in(codes)
    _refuse_missing_ids(table, codes, words, {""} if hints.are_names else {"", *_MISSING})
    refuse_rows_as_comments(table, words.values())
    if hints.are_names or (hints.are_names is None and _look_like_names(codes, words)):
        return number_names(table, codes, words, hints.has_header)
    if not codes.size:
        return codes, None
    ids = whole_numbers(table, codes, delimiter)
    invalid = first_not_whole(ids, 0, bundles.MAX_NODES - 1)
    if invalid is not None and first_not_whole(ids, 0, 2**64) is not None:  # They are no database's either.
        raise _invalid_id(table, codes, invalid)
    span = int(ids.max()) + 1
    num_used = _count_used(ids, span)
    may_be_names = hints.are_names is None and 2 * num_used < span
    if (
        may_be_names
        and _are_database_ids(table, ids, num_used, span, hints)
        and not first_rounded(words.values())
    ):
        return number_names(table, codes, words, hints.has_header)
    if invalid is not None:
        raise _invalid_id(table, codes, invalid)
    _check_gaps(table, ids, num_used, span, should_warn=hints.are_names is not False)
    return ids.astype(np.int32, copy=False), None


def reads_as_names(names: Collection[str]) -> bool:
    """Whether a file with these distinct ids is read as naming its nodes."""
    return _MISSING.isdisjoint(names) and _are_mostly_names(names, np.empty(0, np.int32))


def _look_like_names(codes: np.ndarray, words: dict[int, str]) -> bool:
    if not words:
        return bool(codes.size and codes.min() >= SMALLEST_DATABASE_ID)
    return _are_mostly_names(words.values(), np.unique(codes[codes >= 0]))


def _are_mostly_names(words: Collection[str], plain_numbers: np.ndarray) -> bool:
    """Judge distinct ids: a few words among numbers are mistakes, and a few numbers among words are names."""
    numeric = list(filter(NUMERIC.fullmatch, words))
    num_digits = len(str(SMALLEST_DATABASE_ID))
    are_long = all(word.isdigit() and len(word.lstrip("0")) >= num_digits for word in numeric)
    if numeric and are_long and (plain_numbers >= SMALLEST_DATABASE_ID).all():
        return True
    return len(words) - len(numeric) > len(numeric) + len(plain_numbers)


def _count_used(ids: np.ndarray, span: int) -> int:
    """The number of distinct ids, which are below `span`. It is exact only if it is under half of that."""
    if span > SPARSE_RATIO * ids.size:
        return len(np.unique(ids))
    is_used = np.zeros(span, np.bool_)
    sample = ids[:: max(1, len(ids) // (2 * span))]
    is_used[sample.astype(np.int64, copy=False)] = True
    if 2 * np.count_nonzero(is_used) < span:
        is_used[ids.astype(np.int64, copy=False)] = True
    return int(np.count_nonzero(is_used))


def _are_database_ids(table: Table, ids: np.ndarray, num_used: int, span: int, hints: IdHints) -> bool:
    """Whether whole numbers with many gaps are a database's ids. It warns if only the gaps say so."""
    if hints.is_from_database or ids.min() >= SMALLEST_DATABASE_ID:
        return True
    if hints.is_our_header or num_used < MIN_SCATTERED_IDS or span < SCATTERED_RATIO * num_used:
        return False
    warnings.warn(
        f"{table.path} has {num_used:,} ids, scattered up to {span - 1:,}, so they are read as names. "
        "names=True (--names) says so, and names=False makes a node of every number up to the last.",
        stacklevel=2,
    )
    return True


def _invalid_id(table: Table, codes: np.ndarray, at: int) -> InputError:
    cell = table.spell(codes.flat[at])
    rule = f"a whole number from 0 to {bundles.MAX_NODES - 1}, with no thousands separator. {NAMES_REMEDY}"
    return table.fault(
        at // 2, f"{quote(cell)} is not a neuron id: {ROUNDED_ID if first_rounded([cell]) else rule}"
    )


def _check_gaps(table: Table, ids: np.ndarray, num_used: int, span: int, should_warn: bool) -> None:
    """Every number below `span` becomes a node. Refuse too many, and warn if most have no synapse."""
    gaps = f"The ids go up to {span - 1:,}, and only {num_used:,} of them are used. {NAMES_REMEDY}"
    is_sparse = span >= MIN_SPARSE_SPAN and span > SPARSE_RATIO * num_used
    line = table.lines[ids.argmax() // 2]
    try:
        bundles.require_room(f"{table.path}, line {line}: a graph numbered up to this id", span)
    except InputError as error:
        if not is_sparse:
            raise
        raise InputError(f"{str(error).removesuffix(REMEDY)}{gaps}") from None
    if is_sparse and should_warn:
        warnings.warn(f"{table.path} gives {span - num_used:,} nodes with no synapse. {gaps}", stacklevel=2)


def _refuse_missing_ids(table: Table, codes: np.ndarray, words: dict[int, str], marks: set[str]) -> None:
    """Refuse an id that is one of the `marks` of a missing value, or a spreadsheet's error."""
    missing = [
        code
        for code, word in words.items()
        if word in marks or (word[0] == "#" and re.fullmatch(ERROR_CELL, word))
    ]
    if not missing:
        return
    row, column = divmod(int(np.isin(codes, missing).argmax()), 2)
    found = f"{('pre', 'post')[column]} is {quote(table.spell(codes[row, column]))}"
    remedy = f"Mend or delete the row, {quote(', '.join(table.row(row)))}."
    if 0 < row == table.num_rows - 1:
        remedy += " Does it hold totals?"
    raise table.fault(row, f"{found}, but a synapse needs both neurons. {remedy}")
