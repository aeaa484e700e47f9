"""Cope with what spreadsheets do to cells: decimal commas, rounded ids, and names that run as formulas."""

import re
from collections.abc import Iterable

import numpy as np

from torchhgp.graph.formats.text.table import Table, quote
from torchhgp.graph.storage.arrays import first_true

NUMERIC = re.compile(r"[+-]?[.,]?\d[\d\s.,']*([eE][+-]?\d+)?", re.ASCII)  # a number, well spelled or not
SMALLEST_ROUNDED = 10**11  # Spreadsheets save numbers from here on with an exponent, and only six digits.
ERROR_CELL = r"#(?:N/A|REF!|VALUE!|NAME\?|NUM!|NULL!|DIV/0!)"  # what a formula that failed leaves

_FLOAT = re.compile(r"(\d++)(?:\.(\d*+))?(?:[eE]\+?\d{1,3})?", re.ASCII)
_LONG_FLOAT = re.compile(r"\d(?:[.,]\d++)?[eE]\+[1-9]\d|\d{16,}+\.0")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_COMMA_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_NEEDS_QUOTES = re.compile(r'[",;|#%\t\r\n]')


def require_width(table: Table, width: int) -> None:
    """Refuse a row with more than `width` cells."""
    widths = table.widths
    if (row := first_true(widths > width)) is not None:
        message = (
            f"this row has {widths[row]} cells, but the table has {width} columns. Put quotes around "
            "a cell that holds the delimiter, such as a number with a decimal comma."
        )
        if (widths == width + 1).all():
            message += " If the rows start with their names, give those a heading."
        raise table.fault(row, message)


def refuse_rows_as_comments(table: Table, ids: Iterable[str]) -> None:
    """Refuse a row that the scanner took for a comment, because its first cell starts with `#` or `%`."""
    if any(each.startswith(("#", "%")) for each in ids):
        pattern = r"[#%][^\s#%]"  # Some of the `ids` start so, and this covers errors such as #N/A too.
    elif b"#" in table.text.data:
        pattern = ERROR_CELL
    else:
        return
    if match := re.search(f"(?m)^{pattern}".encode(), table.text.data):
        raise table.text.fault(
            table.text.line_at(match.start()),
            "this row starts like a comment, but with a name or a spreadsheet's error. Put a name in quotes, "
            "or a space after the mark of a comment.",
        )


def decimal_numbers(table: Table, codes: np.ndarray, delimiter: int) -> np.ndarray:
    """The values of a column with either decimal mark: NaN for a cell that is no number.

    Commas are expected between semicolons, and points elsewhere. The other mark is refused if the column
    mixes both, or if it could group thousands wherever it stands.
    """
    words = table.words_in(codes)
    with_comma, with_point = ({code: word for code, word in words.items() if mark in word} for mark in ",.")
    expected, other = (with_comma, with_point) if delimiter == ord(";") else (with_point, with_comma)
    other = {code: word for code, word in other.items() if NUMERIC.fullmatch(word)}
    if other and (expected or all(map(_THOUSANDS.fullmatch, other.values()))):
        row = int(np.isin(codes, list(other)).argmax())
        raise table.fault(
            row,
            f"{quote(other[codes[row]])} is ambiguous here: its mark may be decimal, or group thousands. "
            "Save numbers with one kind of decimal mark and no thousands separator; points and commas as in "
            "0.5,1.",
        )
    return table.values(codes, "," if with_comma else ".")


def whole_numbers(table: Table, codes: np.ndarray, delimiter: int) -> np.ndarray:
    """The values of cells that should be whole numbers, such as `7`, `7.0` and `7,0`: NaN where unclear.

    `7,000` may be seven thousand, and so may `7.000` between semicolons. Plain numbers stay int32.
    """
    if codes.min(initial=0) >= 0:
        return codes
    ambiguous = _THOUSANDS if delimiter == ord(";") else _COMMA_THOUSANDS
    values = table.values(codes, ",")
    values[table.matches(codes, ambiguous.fullmatch)] = np.nan
    return values


def plain_digits(word: str) -> str | None:
    """The digits of a whole number that was written as a float, such as `7.0` or `7e+05`.

    None where `word` is something else, or so long that the float or its spelling has lost digits.
    """
    match = _FLOAT.fullmatch(word)
    if not match or word.isdigit():
        return None
    value = float(word)
    digits_written = len((match[1] + (match[2] or "")).lstrip("0"))
    is_exact = value < SMALLEST_ROUNDED or (value <= 2**53 and digits_written >= len(str(int(value))))
    return str(int(value)) if is_exact and value.is_integer() else None


def first_rounded(words: Iterable[str]) -> str | None:
    """The first of `words` that is a long id which has lost digits, such as `7.20576E+17`."""
    return next((word for word in filter(_LONG_FLOAT.fullmatch, words) if not plain_digits(word)), None)


def to_cell(name: str) -> str:
    """`name` as a CSV cell. An apostrophe keeps a spreadsheet from running it as a formula."""
    if _FORMULA.match(name):
        name = "'" + name
    return '"' + name.replace('"', '""') + '"' if _NEEDS_QUOTES.search(name) else name


def from_cell(cell: str) -> str:
    """A scanned cell without the apostrophe that `to_cell` may have added."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
