"""Read a chip from a TOML file, whose tables are the arguments of `Chip` and of the classes that it holds."""

import difflib
import tomllib
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from torchhgp.errors import InputError
from torchhgp.hardware.chips import Chip, Costs, KernelSharing, Mesh
from torchhgp.hardware.memory import Memory
from torchhgp.runtime import decoding

MOST_BYTES = 1 << 20  # A chip file has a few hundred bytes, so a larger file is something else.


def read_chip(path: Path) -> Chip:
    """The chip in a file, named after the file unless it gives a name. The caller adds the path to errors."""
    arguments = _read_toml(path)
    refuse_unknown_keys(arguments, _field_names(Chip), "at the top level")
    for name in ("limits", "mesh", "costs", "memory", "sharing"):
        if name in arguments and not isinstance(arguments[name], dict):
            raise InputError(f"{name} is {arguments[name]!r}. Make it a table, under a line [{name}].")
    if "mesh" in arguments:
        arguments["mesh"] = _mesh_of(arguments["mesh"])
    if "costs" in arguments:
        arguments["costs"] = _costs_of(arguments["costs"])
    for name, kind in (("memory", Memory), ("sharing", KernelSharing)):
        if name in arguments:
            refuse_unknown_keys(arguments[name], _field_names(kind), f"in [{name}]")
            arguments[name] = kind(**arguments[name])
    arguments.setdefault("name", path.stem)
    chip = Chip(**arguments)
    if not chip.limits:
        raise InputError(
            "It sets no limit, so one core would hold any network. Is it empty or cut short? Limits such as "
            "max_size go under a line [limits]."
        )
    return chip


def refuse_unknown_keys(given: Collection[Any], known: Collection[str], where: str) -> None:
    for key in given:
        if key not in known:
            nearest = difflib.get_close_matches(str(key), known, n=1)
            guess = f"Did you mean {nearest[0]}? " if nearest else ""
            raise InputError(f"The key {key!r} {where} is unknown. {guess}The keys are {', '.join(known)}.")


def _field_names(dataclass: type) -> list[str]:
    return [field.name for field in fields(dataclass)]


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            contents = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"It cannot be read ({error.strerror}). Check the path.") from None
    if len(contents) > MOST_BYTES:
        raise InputError(f"It has more than {MOST_BYTES:,} bytes, so it is no chip. Check the path.")
    try:
        text, _ = decoding.decode(contents, decoding.encoding_of(contents))
        return tomllib.loads(decoding.with_line_feeds(text.encode()).decode())
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not TOML: {error}. docs/chips.md has an example.") from None


def _mesh_of(table: dict[str, Any]) -> Mesh:
    refuse_unknown_keys(table, _field_names(Mesh), "in [mesh]")
    for name in ("width", "height"):
        if name not in table:
            raise InputError(f"[mesh] has no {name}. Give its width and its height, in tiles.")
    return Mesh(**table)


def _costs_of(table: dict[str, Any]) -> Costs:
    refuse_unknown_keys(table, _field_names(Costs), "in [costs]")
    barriers = table.get("barrier_time")
    if isinstance(barriers, dict):
        # TOML's keys are text, and these stand for counts of tiles. `Costs` refuses any that stays text.
        table["barrier_time"] = {int(key) if key.isdecimal() else key: time for key, time in barriers.items()}
    return Costs(**table)
