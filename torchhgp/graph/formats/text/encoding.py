"""Decode text files, however they were saved, to UTF-8 with line feeds, and encode text for writing."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats import streams
from torchhgp.runtime import decoding
from torchhgp.runtime.memory import require_memory

MEMORY_PER_BYTE = 6  # Parsing takes this many bytes for each of text, with ids of three digits or more.

_FOREIGN_FORMATS = {
    (b"PK\3\4", b"\xd0\xcf"): "a workbook or zip archive",
    (b"PAR1",): "a Parquet table",
    (b"ARROW1", b"FEA1"): "a Feather table",
    (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"): "a pickle",
    (b"\x89HDF",): "HDF5, as NIR is",
    (b"\x93NUMPY",): "a NumPy array",
    (b"MATLAB ",): "a MATLAB file",
    (b"SQLite format",): "an SQLite database",
}


class Text(NamedTuple):
    """The contents of a text file: UTF-8 with no NUL, in which every line ends in a line feed."""

    path: Path
    data: bytes
    is_encoding_guessed: bool = False  # Some bytes were not UTF-8, and were read as Windows-1252.

    def fault(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")

    def line_at(self, position: int) -> int:
        return self.data.count(b"\n", 0, position) + 1


def read_text(path: Path, encoding: str | None = None) -> Text:
    with streams.reading(path) as stream:
        return as_text(path, stream.read_all(), encoding)


def foreign_format(data: bytes) -> str | None:
    """The name of the binary format that starts with `data`, if it is one that networks often come in."""
    return next((name for magic, name in _FOREIGN_FORMATS.items() if data.startswith(magic)), None)


def as_text(path: Path, data: bytes, encoding: str | None) -> Text:
    """Decode a file's `data` by its byte-order mark, or else by `encoding`, or else by a guess."""
    require_memory(MEMORY_PER_BYTE * len(data), f"Parsing {path}")
    encoding = decoding.encoding_of(data, encoding)
    if not encoding:
        _refuse_binary(path, data)
    is_guessed = False
    if encoding or not data.isascii():
        decoded, is_guessed = _decode(path, data, encoding)
        data = decoded.encode(errors="replace")
        _refuse_binary(path, data)
    return Text(path, decoding.with_line_feeds(data), is_guessed)


def encode_words(vocabulary: list[str], batches: Iterator[np.ndarray]) -> Iterator[bytes]:
    """For each batch of positions in `vocabulary`, those words joined as UTF-8."""
    words = np.array(vocabulary, object)
    return ("".join(words[batch].tolist()).encode(errors="replace") for batch in batches)


def _decode(path: Path, data: bytes, encoding: str | None) -> tuple[str, bool]:
    """`decoding.decode`, with an `InputError` for any failure."""
    try:
        return decoding.decode(data, encoding)
    except UnicodeError as error:
        raise InputError(
            f"{path}, byte {getattr(error, 'start', 0):,}: this is not {encoding} text. The file is "
            "truncated, or in another encoding: save it as UTF-8, or name it with encoding= (--encoding)."
        ) from None
    except (LookupError, TypeError):
        raise InputError(
            f"{encoding!r} is not a text encoding. Examples: utf-8, cp1252, shift_jis."
        ) from None


def _refuse_binary(path: Path, data: bytes) -> None:
    if (position := data.find(b"\0")) >= 0:
        kind = foreign_format(data) or "binary or damaged"
        raise InputError(
            f"{path}, byte {position:,}: text holds no NUL byte, so the file is {kind}. Save it as text, or "
            "give it the extension of its format."
        )
