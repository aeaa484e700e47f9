"""What a file gives for each node, and the table that holds it."""

from collections.abc import Sequence, Set
from typing import NamedTuple

import numpy as np

from torchhgp.graph.formats.text import headings, spreadsheets
from torchhgp.graph.formats.text.table import Table, first_not_whole, quote
from torchhgp.graph.storage.arrays import first_true
from torchhgp.kernels.reading.scanner_host import EMPTY

FILLERS = headings.NEURON | headings.NUMBERING | headings.RATE_FILLERS


class Quantity(NamedTuple):
    """What a file gives for each node: how to find its column, and which values are valid."""

    heading: str
    synonyms: set[str]  # other headings of its column
    noun: str  # what messages call one value
    rule: str  # the next three fields, in words
    least: float
    most: float
    is_whole: bool
    default: int | None = None  # the value of a node that the file leaves out, if it may leave any out
    blanks: Set[str] = frozenset()  # the cells, in lower case, that stand for `default`
    preferred: Set[str] = frozenset()  # A column with one of these words is read in place of any other.

    @property
    def file_form(self) -> str:
        return f"The file has one {self.noun} a line, or a header with the columns node and {self.heading}."

    def usual_columns(self, header: Sequence[str]) -> list[int]:
        """The columns that are headed with `heading` or with a synonym."""
        return headings.columns_with(header, {self.heading, *self.synonyms}, FILLERS)

    def preferred_columns(self, header: Sequence[str]) -> list[int]:
        return headings.columns_with(header, self.preferred, {self.heading, *self.synonyms, *FILLERS, "is"})

    def columns_in(self, header: Sequence[str]) -> list[int]:
        """The columns with the best claim to hold the values."""
        exact = [at for at, cell in enumerate(header) if cell.casefold() == self.heading]
        return self.preferred_columns(header) or exact[:1] or self.usual_columns(header)

    def first_invalid(self, values: np.ndarray) -> int | None:
        if self.is_whole:
            return first_not_whole(values, self.least, self.most)
        return first_true(~((values >= self.least) & (values <= self.most)))


class ValueTable(NamedTuple):
    """The rows of a text file that hold a value each."""

    table: Table
    delimiter: int
    header: Sequence[str] = ("",)
    value_column: int = 0

    def is_blank(self, quantity: Quantity, column: int) -> np.ndarray:
        """Which cells of `column` stand for the quantity's default."""
        return self.table.matches(self.table.column(column), lambda word: word.casefold() in quantity.blanks)

    def values(self, quantity: Quantity, column: int) -> np.ndarray:
        """The checked value in each row of `column`."""
        table = self.table
        codes = table.column(column)
        parse = spreadsheets.whole_numbers if quantity.is_whole else spreadsheets.decimal_numbers
        values = parse(table, codes, self.delimiter) + 0  # Adding 0 turns −0.0 into 0.0.
        if quantity.default is not None:
            values[self.is_blank(quantity, column)] = quantity.default
        if (row := quantity.first_invalid(values)) is not None:
            cell = quote(table.spell(codes[row]))
            raise table.fault(row, f"{cell} is not a {quantity.noun}, {quantity.rule}. {quantity.file_form}")
        return values

    def is_empty(self, column: int) -> bool:
        return bool((self.table.column(column) == EMPTY).all())
