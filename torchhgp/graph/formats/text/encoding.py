"""Decode text files, however they were saved, to UTF-8 with line feeds, and encode text for writing."""

import codecs
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats import streams
from torchhgp.runtime.memory import require_memory

LEGACY_ENCODING = "cp1252"  # Western Windows and Excel write this.
MEMORY_PER_BYTE = 6  # Parsing takes this many bytes for each of text, with ids of three digits or more.

_BYTE_ORDER_MARKS = {  # UTF-32's marks begin like UTF-16's, so they come first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The error handler "surrogateescape" puts each byte that is not UTF-8 at 0xDC00 plus its value.
_LEGACY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode(LEGACY_ENCODING, "ignore") or chr(byte) for byte in range(128, 256)
}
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
_INVISIBLE_CHARACTERS = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u3000": " "}


class Text(NamedTuple):
    """The contents of a text file: UTF-8 with no NUL, in which every line ends in a line feed."""

    path: Path
    data: bytes
    is_encoding_guessed: bool = False  # Some bytes were not UTF-8, and were read as LEGACY_ENCODING.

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
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), encoding)
    encoding = encoding or _unmarked_utf16(data)
    if not encoding:
        _refuse_binary(path, data)
    guessed = False
    if encoding or not data.isascii():
        decoded, guessed = _decode(path, data, encoding)
        for character, plain in _INVISIBLE_CHARACTERS.items():
            decoded = decoded.replace(character, plain)
        data = unicodedata.normalize("NFC", decoded).encode(errors="replace")
        _refuse_binary(path, data)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")  # DOS ends a file with this byte.
    return Text(path, data if data.endswith(b"\n") else data + b"\n", guessed)


def encode_words(vocabulary: list[str], batches: Iterator[np.ndarray]) -> Iterator[bytes]:
    """For each batch of positions in `vocabulary`, those words joined as UTF-8."""
    words = np.array(vocabulary, object)
    return ("".join(words[batch].tolist()).encode(errors="replace") for batch in batches)


def _unmarked_utf16(data: bytes) -> str | None:
    """The kind of UTF-16, if many NULs stand in `data` and nearly all on one side of their characters."""
    head = data[:256]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= max(len(head) // 8, 8 * min(even, odd)):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _decode(path: Path, data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    try:
        return data.decode(encoding or "utf-8"), False
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"{path}, byte {getattr(error, 'start', 0):,}: this is not {encoding} text. The file is "
                "truncated, or in another encoding: save it as UTF-8, or name it with encoding= (--encoding)."
            ) from None
    except (LookupError, TypeError):
        raise InputError(
            f"{encoding!r} is not a text encoding. Examples: utf-8, cp1252, shift_jis."
        ) from None
    # Only the stray bytes are read as legacy. Joined files mix encodings, and a name must read alike in both.
    return data.decode(errors="surrogateescape").translate(_LEGACY_BYTES), True


def _refuse_binary(path: Path, data: bytes) -> None:
    if (position := data.find(b"\0")) >= 0:
        kind = foreign_format(data) or "binary or damaged"
        raise InputError(
            f"{path}, byte {position:,}: text holds no NUL byte, so the file is {kind}. Save it as text, or "
            "give it the extension of its format."
        )
