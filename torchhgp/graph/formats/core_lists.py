"""Lists of cores, such as `3,17,20-23`, as people type them and as files hold them."""

import re
import warnings
from pathlib import Path

from torchhgp.errors import InputError
from torchhgp.graph.formats.text import headings
from torchhgp.graph.formats.text.encoding import read_text
from torchhgp.graph.formats.text.spreadsheets import plain_digits
from torchhgp.graph.formats.text.table import quote

LONGEST_RANGE = 1 << 24  # cores; a longer range is surely a typing mistake, and could fill the memory
LIST_FORM = "Give cores such as 3,17,20-23."

_SEPARATORS = re.compile(r"""[\s,;\[\]"']+""")
_DASH = re.compile(r"\s*[-–]\s*")
_RANGE = re.compile(r"(\d{1,18})(?:-(\d{1,18}))?", re.ASCII)  # A number of 18 digits fits 64 bits.
_HEADING_WORDS = {"core", "cores", "dead", "faulty", "broken", "bad", "defective", "id", "ids"}


def parse_cores(text: str) -> list[int]:
    """The cores and ranges of cores in `text`, which commas, semicolons or spaces separate."""
    cores: list[int] = []
    for item in filter(None, _SEPARATORS.split(_DASH.sub("-", text))):
        ends = _RANGE.fullmatch(item)
        run = range(int(ends[1]), int(ends[2] or ends[1]) + 1) if ends else range(0)
        if not 0 < len(run) <= LONGEST_RANGE:
            raise InputError(f"{quote(item)} is no core and no rising range of cores. {LIST_FORM}")
        cores += run
    return cores


def read_cores(path: Path) -> list[int]:
    """The cores in a text file, which may have comments and one heading, such as `core`."""
    text = read_text(path)
    rows: list[list[int]] = []
    for number, line in enumerate(text.data.decode().split("\n"), 1):
        line = re.split("[#%]", line)[0].strip(' \t,;"')
        if not rows and _is_heading(line):
            continue
        # NumPy's `savetxt` writes whole numbers as floats, one a line.
        line = plain_digits(line) or line
        try:
            cores = parse_cores(line)
        except InputError as error:
            raise text.fault(number, f"{error} Number them over the whole mesh, in one column.") from None
        if cores:
            rows.append(cores)
    listed = [core for row in rows for core in row]
    has_columns = len(rows) > 1 and {len(row) for row in rows} in ({2}, {3})
    if has_columns or len(set(listed)) < len(listed):
        warnings.warn(
            f"Every number in {path} is read as a core, though it has several columns or repeats a number. "
            "If it holds chips, coordinates or a mask, list the cores by their numbers on the whole mesh.",
            stacklevel=2,
        )
    return listed


def _is_heading(line: str) -> bool:
    words = headings.words_of(line)
    return bool(words) and words <= _HEADING_WORDS and not re.search(r"[,;\t\d]", line)
