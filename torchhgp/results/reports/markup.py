"""Build HTML in which text is always escaped, and pictures are part of the page."""

import base64
import struct
import zlib
from collections.abc import Iterable
from html import escape

import numpy as np

from torchhgp.results.reports.formatting import printable

_VOID_TAGS = ("br", "img", "meta")


class Markup(str):
    """HTML that `tag` built. Any other string is text."""


def tag(name: str, /, *children: str, **attributes: object) -> Markup:
    """An element. The name `"p.note"` gives a `p` of class `note`."""
    name, *classes = name.split(".")
    if classes:
        attributes["class"] = " ".join(classes)
    pairs = "".join(f' {key}="{_escaped(str(value))}"' for key, value in attributes.items())
    if name in _VOID_TAGS:
        return Markup(f"<{name}{pairs}>")
    inside = "".join(child if isinstance(child, Markup) else _escaped(child) for child in children)
    return Markup(f"<{name}{pairs}>{inside}</{name}>")


def section(heading: str, note: str, *children: str) -> Markup:
    return tag("section", tag("h2", heading), tag("p", note), *children)


def table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> Markup:
    head = tag("tr", *(tag("th", heading) for heading in headings))
    return tag("table.list", head, *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))


def picture(pixels: np.ndarray, description: str, style: str) -> Markup:
    """An image of uint8 [rows, columns, 3] pixels, with the class `style`."""
    source = "data:image/png;base64," + base64.b64encode(_png(pixels)).decode()
    return tag(f"img.{style}", src=source, alt=description)


def _escaped(text: str) -> str:
    return escape(text if text.isprintable() else printable(text))


def _png(pixels: np.ndarray) -> bytes:
    """A PNG file in 8-bit RGB. It is written here so that the page needs no imaging library."""
    height, width, _ = pixels.shape
    rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))  # A leading 0 marks a row as unfiltered.
    header = struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)
    chunks = (b"IHDR" + header, b"IDAT" + zlib.compress(rows.tobytes()), b"IEND")
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )
