"""Read a chip from a TOML file, whose tables are the arguments of `Chip`, `Mesh` and `Costs`."""

import difflib
import tomllib
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from torchhgp.errors import InputError
from torchhgp.hardware.chips import Chip, Costs, Mesh

MOST_BYTES = 1 << 20  # a chip takes a few hundred


def read_chip(path: Path) -> Chip:
    """The chip in a file. It is named after the file, unless the file has a name. Errors omit the path."""
    given = _parsed(path)
    refuse_unknown(given, [each.name for each in fields(Chip)], "at the top level")
    for name in ("limits", "mesh", "costs"):
        if not isinstance(given.get(name, {}), dict):
            raise InputError(f"{name} is {given[name]!r}. Make it a table, under a line [{name}].")
    if "mesh" in given:
        given["mesh"] = _mesh(given["mesh"])
    if "costs" in given:
        given["costs"] = _costs(given["costs"])
    return Chip(given.pop("name", path.stem), **given)


def refuse_unknown(given: Collection[Any], known: Collection[str], where: str) -> None:
    for key in given:
        if key not in known:
            guess = "".join(
                f"Did you mean {each}? " for each in difflib.get_close_matches(str(key), known, 1)
            )
            raise InputError(f"The key {key!r} {where} is unknown. {guess}The keys are {', '.join(known)}.")


def _parsed(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            contents = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"It cannot be read ({error.strerror}). Check the path.") from None
    if len(contents) > MOST_BYTES:
        raise InputError(f"It has more than {MOST_BYTES:,} bytes, so it is no chip. Check the path.")
    try:
        return tomllib.loads(contents.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not TOML in UTF-8: {error}. docs/chips.md has an example.") from None


def _mesh(table: dict[str, Any]) -> Mesh:
    refuse_unknown(table, [each.name for each in fields(Mesh)], "in [mesh]")
    for name in ("width", "height"):
        if name not in table:
            raise InputError(f"[mesh] has no {name}. Give its width and its height, in tiles.")
    return Mesh(**table)


def _costs(table: dict[str, Any]) -> Costs:
    refuse_unknown(table, [each.name for each in fields(Costs)], "in [costs]")
    if isinstance(barriers := table.get("barrier_time"), dict):  # TOML's keys are text
        table["barrier_time"] = {int(key) if key.isdecimal() else key: time for key, time in barriers.items()}
    return Costs(**table)
