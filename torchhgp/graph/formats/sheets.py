"""What spreadsheets do to cells: spell numbers their own way, and run text as formulas."""

import re

import numpy as np

from torchhgp.graph.formats.table import Table, first, shown

NUMERIC = re.compile(r"[+-]?[.,]?\d[\d\s.,']*([eE][+-]?\d+)?", re.ASCII)  # a number, well spelled or not
SMALLEST_ROUNDED = 10**11  # spreadsheets save numbers from here on with an exponent, and six digits

_FLOAT = re.compile(r"(\d++)(?:\.(\d*+))?(?:[eE]\+?\d{1,3})?", re.ASCII)
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_NEEDS_QUOTES = re.compile(r'[",;|#%\t\r\n]')


def require_width(table: Table, width: int) -> None:
    widths = np.diff(table.offsets)
    for row in first(widths > width):
        names = (
            " If the rows start with their names, give those a heading." * (widths == width + 1).all().item()
        )
        raise table.fault(
            row,
            f"this row has {len(table.row(row))} cells, but the table has {width} columns. Put quotes around "
            "a cell that holds the delimiter, such as a number with a decimal comma." + names,
        )


def decimal_mark(table: Table, codes: np.ndarray, delimiter: int) -> str:
    """The decimal mark of one column. A column whose mark could also group thousands is refused."""
    words = table.words_in(codes)
    commas, points = ({code: word for code, word in words.items() if mark in word} for mark in ",.")
    usual, foreign = (commas, points) if delimiter == ord(";") else (points, commas)
    foreign = {code: word for code, word in foreign.items() if NUMERIC.fullmatch(word)}
    if foreign and (usual or all(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", word) for word in foreign.values())):
        row = int(np.isin(codes, list(foreign)).argmax())
        raise table.fault(
            row,
            f"{shown(foreign[codes[row]])} is ambiguous here: its mark may be decimal, or group thousands. "
            "Save numbers with one kind of decimal mark and no thousands separator; points and commas as in "
            "0.5,1.",
        )
    return "," if commas else "."


def whole_numbers(table: Table, codes: np.ndarray, delimiter: int) -> np.ndarray:
    """What cells that should be whole numbers spell, such as `7`, `7.0` and `7,0`: NaN if nothing clear.

    `7,000` may be seven thousand, and so may `7.000` between semicolons.
    """
    words = table.words_in(codes)
    if not words:
        return codes
    marks = "[.,]" if delimiter == ord(";") else ","
    grouped = re.compile(rf"[1-9]\d{{0,2}}{marks}\d{{3}}")
    values = table.values(codes, ",")
    values[np.isin(codes, [code for code, word in words.items() if grouped.fullmatch(word)])] = np.nan
    return values


def plain_digits(word: str) -> str | None:
    """The digits of a whole number that was written as a float, such as `7.0` or `7e+05`.

    None where `word` is something else, or so long that the float or its spelling has lost digits.
    """
    if not (match := _FLOAT.fullmatch(word)) or word.isdigit():
        return None
    value = float(word)
    written = len((match[1] + (match[2] or "")).lstrip("0"))
    exact = value < SMALLEST_ROUNDED or (value <= 2**53 and written >= len(str(int(value))))
    return str(int(value)) if exact and value.is_integer() else None


def to_cell(name: str) -> str:
    """`name` as a cell that stays text: an apostrophe keeps a spreadsheet from running it."""
    name = "'" + name if _FORMULA.match(name) else name
    return '"' + name.replace('"', '""') + '"' if _NEEDS_QUOTES.search(name) else name


def from_cell(cell: str) -> str:
    """The name that `to_cell` guarded."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
