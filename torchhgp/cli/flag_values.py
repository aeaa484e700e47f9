"""Parse the text of flags for argparse. Numbers have at most 18 digits, so they fit 64 bits."""

import re
from argparse import ArgumentTypeError

from torchhgp.hardware.constraints import NAMED


def positive(text: str) -> int:
    try:
        value = int(text)
    except ValueError:
        value = 0
    if value < 1:
        raise ArgumentTypeError(f"expected a whole number of at least 1, but got {text!r}")
    return value


def chip(text: str) -> str:
    if text.lower() not in NAMED and not text.lower().endswith(".toml"):
        raise ArgumentTypeError(f"expected one of {', '.join(NAMED)}, or a .toml file, but got {text!r}")
    return text


def mesh(text: str) -> tuple[int, ...]:
    """The width, the height and the cores of a tile."""
    sides = _sides(text, (2, 3), "WxH, such as 8x4, or WxHxN for N cores a tile")
    return sides if len(sides) == 3 else (*sides, 1)


def grid(text: str) -> tuple[int, ...]:
    return _sides(text, (2,), "columns x rows, such as 2x2")


def pinned_cores(text: str) -> list[tuple[int, int]]:
    """Pairs of a part and its core."""
    found = []
    for item in re.split(r"[\s,;]+", text.strip(" ,;")):
        pair = re.fullmatch(r"(\d{1,18})[:=](\d{1,18})", item)
        if pair is None:
            raise ArgumentTypeError(f"expected PART:CORE, such as 0:12,5:13, but got {text!r}")
        found.append((int(pair[1]), int(pair[2])))
    return found


def _sides(text: str, counts: tuple[int, ...], expected: str) -> tuple[int, ...]:
    """Positive numbers joined by x. `counts` says how many there may be."""
    sides = re.split("[xX×]", text)
    if len(sides) not in counts or not all(re.fullmatch(r"0*[1-9]\d{0,17}", side) for side in sides):
        raise ArgumentTypeError(f"expected {expected}, but got {text!r}")
    return tuple(map(int, sides))
