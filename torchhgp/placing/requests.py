"""Check the arguments of `Partition.place` and of `Placement`, and choose a mesh where none is given."""

import contextlib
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

BYTES_PER_CORE = 100  # the memory that placing takes for each core of the mesh, used or not
MAX_ASPECT_RATIO = 4  # of a grid of chips; a longer one has long routes, so a squarer one is taken
MAX_GUESSED_CHIPS = 4096  # for the cores in a file; a core beyond them is more likely a mistake


class PlacementRequest(NamedTuple):
    """The checked arguments of `Partition.place`."""

    mesh: Mesh
    dead: np.ndarray  # int64: distinct cores, in rising order
    pinned: np.ndarray  # int64 [parts]: the core that a part must have, or `FREE`
    may_use_spare_chips: bool  # beyond the fewest that hold the parts
    seed: int


def checked_request(
    num_parts: int, chip: Chip | None, mesh: Any, dead: Any, pinned: Any, seed: Any
) -> PlacementRequest:
    """Raises `InputError` unless the parts can be placed as asked. Without `mesh`, it is the chip's own."""
    try:
        seed = operator.index(seed)
    except TypeError:
        raise InputError(f"seed is {seed!r}. Give a whole number.") from None
    dead_cores = _checked_dead(dead)
    is_mesh_given = mesh is not None
    if not is_mesh_given:
        mesh = _with_enough_chips(own_mesh(chip), num_parts, dead_cores)
    _require_mesh(mesh)
    require_memory(BYTES_PER_CORE * mesh.num_cores, f"Placing parts on {mesh.num_cores:,} cores")
    _require_on_mesh(dead_cores, mesh, "dead")
    live = mesh.num_cores - len(dead_cores)
    if num_parts > live:
        cores = f"{live:,} live cores of {mesh.num_cores:,}" if len(dead_cores) else f"{live:,} cores"
        other_remedy = f", or partition with max_parts={live}" if live else ""
        raise InputError(
            f"There are {num_parts:,} parts, and the mesh has {cores}. "
            f"Give it more tiles or chips{other_remedy}."
        )
    pinned_cores = _checked_pinned(pinned, num_parts, dead_cores)
    _require_on_mesh(pinned_cores, mesh, "pinned")
    return PlacementRequest(mesh, dead_cores, pinned_cores, is_mesh_given, seed % 2**64)


def checked_cores(num_parts: int, mesh: Any, cores: Any, dead: Any) -> tuple[np.ndarray, np.ndarray]:
    """`cores` and `dead` as int64. Raises `InputError` unless each part has a live core of its own."""
    part_cores = _core_ids(cores, "cores")
    dead_cores = _checked_dead(dead)
    _require_mesh(mesh)
    _require_on_mesh(part_cores, mesh, "cores")
    _require_on_mesh(dead_cores, mesh, "dead")
    if len(part_cores) != num_parts:
        raise InputError(
            f"cores has {len(part_cores):,} entries. Give one for each of the {num_parts:,} parts."
        )
    named, counts = np.unique(np.append(part_cores, dead_cores), return_counts=True)
    repeated = named[counts > 1]
    if len(repeated):
        fault = "is dead" if repeated[0] in dead_cores else "is given to several parts"
        raise InputError(f"Core {repeated[0]} {fault}. Give each part a live core of its own.")
    return part_cores, dead_cores


def own_mesh(chip: Chip | None) -> Mesh:
    if chip is None or chip.mesh is None:
        lack = f"The chip {chip.name} has no mesh" if chip else "These limits name no chip, and so no mesh"
        raise InputError(f"{lack}. Give one: place(torchhgp.Mesh(width, height)), or --mesh WxH.")
    return chip.mesh


def mesh_with_cores(chip: Chip | None, cores: np.ndarray, dead: Any) -> Mesh:
    """The chip's own mesh, on the chips that `place` takes for so many parts, or on enough for `cores`."""
    mesh = _with_enough_chips(own_mesh(chip), len(cores), _checked_dead(dead))
    needed = int(cores.max(initial=-1)) + 1
    if needed <= mesh.num_cores:
        return mesh
    if needed > MAX_GUESSED_CHIPS * mesh.cores_per_chip:
        raise InputError(
            f"Core {needed - 1:,} would lie beyond {MAX_GUESSED_CHIPS:,} chips. Check the number, or give "
            "the chips with --mesh-chips."
        )
    return _with_enough_chips(own_mesh(chip), needed, np.empty(0, np.int64))


def _with_enough_chips(mesh: Mesh, num_parts: int, dead: np.ndarray) -> Mesh:
    """`mesh` on the squarest grid of the fewest chips that hold the parts, unless it has a grid already."""
    if mesh.chips != (1, 1):
        return mesh

    def live_cores(num_chips: int) -> int:
        cores = num_chips * mesh.cores_per_chip
        return cores - int(np.searchsorted(dead, cores))

    def log_aspect_ratio(grid: tuple[int, int]) -> float:
        return abs(math.log(grid[0] * mesh.width / (grid[1] * mesh.height)))

    num_chips = 1
    while live_cores(num_chips) < num_parts:
        num_chips += 1
    grids = [(columns, -(-num_chips // columns)) for columns in range(1, num_chips + 1)]
    best = min((grid for grid in grids if math.prod(grid) == num_chips), key=log_aspect_ratio)
    if log_aspect_ratio(best) > math.log(MAX_ASPECT_RATIO):
        best = min(grids, key=log_aspect_ratio)
    return replace(mesh, chips=best)


def _require_mesh(mesh: Any) -> None:
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh is {mesh!r}. Give a torchhgp.Mesh(width, height).")


def _require_on_mesh(cores: np.ndarray, mesh: Mesh, argument: str) -> None:
    if cores.max(initial=0) >= mesh.num_cores:
        raise InputError(
            f"{argument} names core {cores.max():,}, and the mesh has the cores 0 to {mesh.num_cores - 1:,}. "
            "Check the number, or give a mesh with more chips."
        )


def _checked_pinned(pinned: Any, num_parts: int, dead: np.ndarray) -> np.ndarray:
    """int64 [parts]: the core of each part in the dict `pinned`, and `FREE` for the others."""
    if not isinstance(pinned, Mapping | None):
        raise InputError(f"pinned is a {type(pinned).__name__}. Give a dict from part to core.")
    cores = np.full(num_parts, FREE, np.int64)
    dead_cores = set(dead.tolist())
    part_on_core: dict[int, int] = {}
    for key, value in (pinned or {}).items():
        part = _checked_id(key, "A part in pinned")
        core = _checked_id(value, f"The core that part {part} is pinned to")
        if part >= num_parts:
            raise InputError(
                f"pinned names part {part}, and there are {num_parts:,} parts, from 0. Leave it out."
            )
        if core in dead_cores:
            raise InputError(f"Part {part} is pinned to core {core}, which is dead. Pin it to a live core.")
        if part_on_core.setdefault(core, part) != part:
            raise InputError(
                f"Parts {part_on_core[core]} and {part} are both pinned to core {core}, which takes one "
                "part. Pin one of them elsewhere."
            )
        cores[part] = core
    return cores


def _checked_dead(dead: Any) -> np.ndarray:
    return np.unique(_core_ids(() if dead is None else dead, "dead"))


def _core_ids(cores: Any, argument: str) -> np.ndarray:
    """A list, a set, an array or a tensor of ids, as int64."""
    try:
        listed = list(cores.tolist() if hasattr(cores, "tolist") else cores)
    except TypeError:
        raise InputError(f"{argument} is {cores!r}. Give a list of cores.") from None
    return np.array([_checked_id(core, f"A core in {argument}") for core in listed], np.int64)


def _checked_id(value: Any, subject: str) -> int:
    with contextlib.suppress(TypeError):
        if not isinstance(value, bool) and 0 <= operator.index(value) < 2**63:
            return operator.index(value)
    raise InputError(f"{subject} is {value!r}. Give a whole number from 0.")
