"""Decode a text file, however it was saved. Chip files need this too, so nothing here imports NumPy."""

import codecs
import unicodedata

LEGACY_ENCODING = "cp1252"  # Western Windows and Excel write this.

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
_INVISIBLE_CHARACTERS = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u3000": " "}


def encoding_of(data: bytes, named: str | None = None) -> str | None:
    """The encoding of the byte-order mark, or else the `named` one, or else UTF-16 if `data` looks so."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    return marked or named or _unmarked_utf16(data)


def decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text without invisible characters, and whether some bytes were read as `LEGACY_ENCODING`.

    That happens only without an `encoding`. With one, this raises what `bytes.decode` raises.
    """
    is_guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding:
            raise
        # Only the stray bytes are read as legacy. Joined files mix encodings, and a name must read alike.
        text = data.decode(errors="surrogateescape").translate(_LEGACY_BYTES)
        is_guessed = True
    for character, plain in _INVISIBLE_CHARACTERS.items():
        text = text.replace(character, plain)
    return unicodedata.normalize("NFC", text), is_guessed


def with_line_feeds(data: bytes) -> bytes:
    """UTF-8 text in which every line ends in a line feed, whatever ended it before."""
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")  # DOS ends a file with this byte.
    return data if data.endswith(b"\n") else data + b"\n"


def _unmarked_utf16(data: bytes) -> str | None:
    """The kind of UTF-16, if many NULs stand in `data` and nearly all on one side of their characters."""
    head = data[:256]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= max(len(head) // 8, 8 * min(even, odd)):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
