"""The part of each row of a table, where other columns bear on it: chips, rival parts and fixed nodes."""

import warnings

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats.per_node.node_columns import ColumnRank, rank_of
from torchhgp.graph.formats.per_node.quantity import Quantity, ValueTable
from torchhgp.graph.formats.text import headings, spreadsheets
from torchhgp.graph.formats.text.groups import count_groups, number_groups, restarts_in_groups
from torchhgp.graph.formats.text.table import quote, quote_row
from torchhgp.graph.storage.arrays import first_true
from torchhgp.kernels.reading.scanner_host import EMPTY

FREE = -1  # the part of a node that is not fixed
FIXED_WORDS = frozenset({"fixed", "fix", "pinned", "pin", "locked", "frozen"})

_YES = {"true", "t", "yes", "y", "x", "fixed"}
_NO = {"false", "f", "no", "n"}
# Columns with these words describe the neuron, so they cannot be what its core is counted within.
_ABOUT_NEURON = {"type", "kind", "class", "sign", "size", "channel", "slot", "note", "comment"}
_ABOUT_NEURON |= headings.RATE | FIXED_WORDS


def parts_of_rows(found: ValueTable, quantity: Quantity) -> np.ndarray:
    """The parts. Cores that are numbered anew on each chip or tile are different parts."""
    parts = found.values(quantity, found.value_column)
    _warn_of_rivals(found, quantity, parts)
    return _across_locations(found, quantity, parts)


def cores_of_rows(found: ValueTable, quantity: Quantity) -> np.ndarray:
    """The physical cores, whose numbers must stay as they are."""
    cores = found.values(quantity, found.value_column)
    for at in headings.location_columns(found.header):
        if not np.isin(found.table.column(at), (0, EMPTY)).all():
            raise InputError(
                f"{found.table.path} has the column {quote(found.header[at])}, so its cores may not be "
                "numbered over the whole mesh. Number them so, and delete that column."
            )
    _warn_of_rivals(found, quantity, cores)
    _warn_of_restarts(found, quantity, cores, np.ones(len(cores), np.bool_))
    return cores


def fixed_parts_of_rows(found: ValueTable, quantity: Quantity) -> np.ndarray:
    """The part of each fixed row, or `FREE`. Beside `part`, a column `fixed` holds parts or yes and no."""
    part_columns = quantity._replace(preferred=frozenset()).columns_in(found.header)
    if not part_columns or found.value_column in part_columns:
        return parts_of_rows(found, quantity)
    table, codes = found.table, found.table.column(found.value_column)
    is_blank = found.is_blank(quantity, found.value_column)
    is_yes = table.matches(codes, lambda word: word.casefold() in _YES)
    is_no = table.matches(codes, lambda word: word.casefold() in _NO)
    if (is_yes | is_no).any() and (is_yes | is_no | is_blank).all():
        if len(part_columns) > 1:
            rivals = quote_row([found.header[at] for at in part_columns])
            raise InputError(
                f"{table.path} has several columns of parts, {rivals}. Call the right one `part`."
            )
        parts = np.where(is_yes, found.values(quantity, part_columns[0]), FREE)
    else:
        parts = found.values(quantity, found.value_column)
        _refuse_if_flags(found, quantity, parts, is_blank, part_columns[0])
    return _across_locations(found, quantity, parts)


def _refuse_if_flags(
    found: ValueTable, quantity: Quantity, parts: np.ndarray, is_blank: np.ndarray, part_column: int
) -> None:
    """Refuse a column `fixed` whose ones may mean "yes" as well as part 1, if that makes a difference."""
    is_one = parts == 1
    if not ((is_one | is_blank).all() or (is_one | (parts == 0)).all()):
        return
    if not np.array_equal(parts, np.where(is_one, found.values(quantity, part_column), FREE)):
        fixed, part = quote(found.header[found.value_column]), quote(found.header[part_column])
        raise InputError(
            f"{found.table.path} has several columns that may hold the part: the ones under {fixed} may be "
            f"parts, or may say which rows of {part} are fixed. Delete {part}, or write yes and no."
        )


def _warn_of_rivals(found: ValueTable, quantity: Quantity, parts: np.ndarray) -> None:
    """Warn of another column of parts that groups the nodes in another way."""
    for at in quantity.usual_columns(found.header):
        if at == found.value_column or found.is_empty(at):
            continue
        rival = _labels(found, at)
        if not count_groups(parts) == count_groups(rival) == count_groups(parts, rival):
            warnings.warn(
                f"{found.table.path} has several columns of parts, and they differ. "
                f"{quote(found.header[found.value_column])} is read. To read {quote(found.header[at])}, "
                "delete the other.",
                stacklevel=2,
            )


def _across_locations(found: ValueTable, quantity: Quantity, parts: np.ndarray) -> np.ndarray:
    """`parts` as they are, unless a number recurs on another chip or tile. Then all are numbered anew."""
    columns = [at for at in headings.location_columns(found.header) if not found.is_empty(at)]
    has_part = parts != FREE
    locations = [_labels(found, at)[has_part] for at in columns]
    if not locations or count_groups(*locations, parts[has_part]) == count_groups(parts[has_part]):
        _warn_of_restarts(found, quantity, parts, has_part)
        return parts
    for at in columns:
        _require_locations(found, at, has_part)
    renumbered = parts.copy()
    renumbered[has_part] = number_groups(*locations, parts[has_part])
    within = " and ".join(quote(found.header[at]) for at in columns)
    warnings.warn(
        f"{found.table.path} has one {quote(found.header[found.value_column])} under several values of "
        f"{within}, so each is a part of its own: {renumbered.max() + 1:,.0f} parts, numbered anew. If they "
        "are the same core, delete the other columns.",
        stacklevel=2,
    )
    return renumbered


def _require_locations(found: ValueTable, column: int, has_part: np.ndarray) -> None:
    """Refuse an empty cell, or a word among numbers, since either would pass for a chip of its own."""
    codes = found.table.column(column)
    is_number = _labels(found, column) >= 0
    is_missing = ~is_number if is_number[has_part].mean() > 0.5 else codes == EMPTY
    if (row := first_true(has_part & is_missing)) is not None:
        cell, heading = quote(found.table.spell(codes[row])), quote(found.header[column])
        raise found.table.fault(row, f"the cell under {heading} is {cell}. Say where this core is.")


def _warn_of_restarts(found: ValueTable, quantity: Quantity, parts: np.ndarray, has_part: np.ndarray) -> None:
    """Warn of a column of any other name within whose values the parts seem to be numbered anew."""
    header = found.header
    # In torchhgp's own tables, the layers share one numbering of parts.
    is_our_heading = header[found.value_column].casefold() == "part"
    explained = {found.value_column, *quantity.usual_columns(header)}
    parts = parts[has_part]
    for at, heading in enumerate(header):
        if at in explained or rank_of(heading) != ColumnRank.UNKNOWN:
            continue
        if headings.words_of(heading) & _ABOUT_NEURON or (
            is_our_heading and headings.is_layer_heading(heading)
        ):
            continue
        labels = _labels(found, at)[has_part]
        # If the column tells all neurons of each part apart, it is their slot or their position.
        if restarts_in_groups(parts, labels) and count_groups(labels, parts) < len(parts):
            warnings.warn(
                f"{found.table.path}: the column {quote(heading)} is ignored, though the numbers under "
                f"{quote(header[found.value_column])} start again for its values. If equal numbers are then "
                "different cores, add the word `chip` to its heading.",
                stacklevel=2,
            )


def _labels(found: ValueTable, column: int) -> np.ndarray:
    """A number for each cell, which is the same for equal words, and for `7` and `7.0`."""
    codes = found.table.column(column)
    numbers = spreadsheets.whole_numbers(found.table, codes, found.delimiter)
    return np.where(numbers >= 0, numbers, codes)
