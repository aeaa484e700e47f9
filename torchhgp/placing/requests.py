"""Check what `place` is given, and choose the grid of chips where no mesh is."""

import math
import operator
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.hardware.chips import Chip, Mesh
from torchhgp.placing.problem import FREE
from torchhgp.runtime.memory import require_memory

CORE_BYTES = 100  # what placing holds for each core of the mesh, used or not
LONGEST_GRID = 4  # in widths; rather than a longer grid of chips, take one with a few to spare


class Request(NamedTuple):
    mesh: Mesh
    dead: np.ndarray  # int64: distinct cores, rising
    pinned: np.ndarray  # int64 [parts]: a core, or `FREE`
    spare_chips: bool  # whether more chips than the fewest may be used
    seed: int


def checked_request(
    num_parts: int, chip: Chip | None, mesh: Any, dead: Any, pinned: Any, seed: Any
) -> Request:
    if not hasattr(seed, "__index__"):
        raise InputError(f"seed is {seed!r}. Give a whole number.")
    dead_cores = _checked_dead(dead)
    chosen = _on_fewest_chips(own_mesh(chip), num_parts, dead_cores) if mesh is None else _checked_mesh(mesh)
    require_memory(CORE_BYTES * chosen.num_cores, f"Placing parts on {chosen.num_cores:,} cores")
    _require_on_mesh(dead_cores, chosen, "dead names")
    if num_parts > (live := chosen.num_cores - len(dead_cores)):
        cores = f"{live:,} live cores of {chosen.num_cores:,}" if len(dead_cores) else f"{live:,} cores"
        raise InputError(
            f"There are {num_parts:,} parts, and the mesh has {cores}. Give it more tiles or chips"
            + (f", or partition with max_parts={live}." if live else ".")
        )
    pins = _checked_pins(pinned, num_parts, chosen, dead_cores)
    return Request(chosen, dead_cores, pins, mesh is not None, operator.index(seed) % 2**64)


def checked_cores(num_parts: int, mesh: Any, cores: Any, dead: Any) -> tuple[np.ndarray, np.ndarray]:
    """The `cores` and the `dead` ones of a placement from anywhere."""
    ids, dead_cores = _core_ids(cores, "cores"), _checked_dead(dead)
    _require_on_mesh(ids, _checked_mesh(mesh), "cores names")
    _require_on_mesh(dead_cores, mesh, "dead names")
    if len(ids) != num_parts:
        raise InputError(f"cores has {len(ids):,} entries. Give one for each of the {num_parts:,} parts.")
    named, counts = np.unique(np.append(ids, dead_cores), return_counts=True)
    if len(twice := named[counts > 1]):
        fault = "is dead" if twice[0] in dead_cores else "is given to several parts"
        raise InputError(f"Core {twice[0]} {fault}. Give each part a live core of its own.")
    return ids, dead_cores


def _checked_mesh(mesh: Any) -> Mesh:
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh is {mesh!r}. Give a torchhgp.Mesh(width, height).")
    return mesh


def _checked_dead(dead: Any) -> np.ndarray:
    return np.unique(_core_ids(() if dead is None else dead, "dead"))


def _core_ids(cores: Any, name: str) -> np.ndarray:
    """A list, a set, an array or a tensor of ids, as int64."""
    try:
        listed = list(cores.tolist() if hasattr(cores, "tolist") else cores)
    except TypeError:
        raise InputError(f"{name} is {cores!r}. Give a list of cores.") from None
    return np.array([_id(each, f"A core in {name}") for each in listed], np.int64)


def _require_on_mesh(cores: np.ndarray, mesh: Mesh, who: str) -> None:
    if cores.max(initial=0) >= mesh.num_cores:
        raise InputError(
            f"{who} core {cores.max():,}, and the mesh has the cores 0 to {mesh.num_cores - 1:,}. "
            "Check the number, or give a mesh with more chips."
        )


def _id(value: Any, what: str) -> int:
    try:
        whole = -1 if isinstance(value, bool) else operator.index(value)
    except TypeError:
        whole = -1
    if not 0 <= whole < 2**63:
        raise InputError(f"{what} is {value!r}. Give a whole number from 0.")
    return whole


def _checked_pins(pinned: Any, num_parts: int, mesh: Mesh, dead: np.ndarray) -> np.ndarray:
    if not isinstance(pinned, Mapping | None):
        raise InputError(f"pinned is a {type(pinned).__name__}. Give a dict from part to core.")
    cores, holders, unusable = np.full(num_parts, FREE, np.int64), dict[int, int](), set(dead.tolist())
    for key, value in (pinned or {}).items():
        part = _id(key, "A part in pinned")
        core = _id(value, f"The core that part {part} is pinned to")
        if part >= num_parts:
            raise InputError(
                f"pinned names part {part}, and there are {num_parts:,} parts, from 0. Leave it out."
            )
        if core in unusable:
            raise InputError(f"Part {part} is pinned to core {core}, which is dead. Pin it to a live core.")
        if holders.setdefault(core, part) != part:
            raise InputError(
                f"Parts {holders[core]} and {part} are both pinned to core {core}, which takes one part. "
                "Pin one of them elsewhere."
            )
        cores[part] = core
    _require_on_mesh(cores, mesh, "pinned names")
    return cores


def own_mesh(chip: Chip | None) -> Mesh:
    if chip is None or chip.mesh is None:
        lack = f"The chip {chip.name} has no mesh" if chip else "These limits name no chip, and so no mesh"
        raise InputError(f"{lack}. Give one: place(torchhgp.Mesh(width, height)), or --mesh WxH.")
    return chip.mesh


def _on_fewest_chips(mesh: Mesh, num_parts: int, dead: np.ndarray) -> Mesh:
    """On the squarest grid of the fewest chips. A mesh that has a grid of its own keeps it."""
    count = 1
    if mesh.chips != (1, 1):
        return mesh
    while (cores := count * mesh.cores_per_chip) - np.searchsorted(dead, cores) < num_parts:
        count += 1

    def length(grid: tuple[int, int]) -> float:
        return abs(math.log(grid[0] * mesh.width / (grid[1] * mesh.height)))

    grids = [(columns, -(-count // columns)) for columns in range(1, count + 1)]
    exact = min((grid for grid in grids if grid[0] * grid[1] == count), key=length)
    return replace(mesh, chips=exact if length(exact) <= math.log(LONGEST_GRID) else min(grids, key=length))
