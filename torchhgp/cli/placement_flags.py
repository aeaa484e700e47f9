"""The placement that a command's flags ask for: a new one, or the one that a file of cores holds."""

import warnings
from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import torchhgp
from torchhgp.cli.reading import dead_cores, given_flags
from torchhgp.errors import InputError
from torchhgp.hardware.chips import Mesh
from torchhgp.hardware.constraints import Constraints

if TYPE_CHECKING:
    from torchhgp import Partition, Placement


class Placing(NamedTuple):
    """The checked flags for placement."""

    mesh: Mesh | None  # None is the chip's own, on as few chips as hold the parts.
    dead: list[int]
    pinned: dict[int, int]
    seed: int
    keeps_cores: bool  # The ids that were read are the cores, so there is no search.

    def within_mesh(self, constraints: Constraints) -> Constraints:
        """The limits with no more parts than the mesh that was given has live cores."""
        if self.mesh is None:
            return constraints
        live = max(self.mesh.num_cores - len(set(self.dead)), 1)
        return replace(constraints, max_parts=min(live, constraints.capacity("max_parts")))

    def apply(self, result: "Partition") -> "Placement":
        if not self.keeps_cores:
            return result.place(self.mesh, dead=self.dead, pinned=self.pinned, seed=self.seed)
        from torchhgp.placing.requests import mesh_with_cores

        cores = result._outcome.given_ids
        mesh = self.mesh or mesh_with_cores(result.constraints.chip, cores, self.dead)
        return torchhgp.Placement(result, mesh, cores, dead=self.dead)


def placing_of(options: Namespace, constraints: Constraints) -> Placing | None:
    """None if no flag asks for a placement."""
    if not _asks_for_placement(options):
        return None
    from torchhgp.placing.requests import checked_request, own_mesh

    keeps_cores = getattr(options, "keep_cores", False)
    if keeps_cores and (options.place or options.pin):
        flag = "--place" if options.place else "--pin"
        raise InputError(f"--keep-cores takes each core from the file, and {flag} chooses anew. Give one.")
    pinned: dict[int, int] = {}
    for part, core in options.pin or ():
        if pinned.setdefault(part, core) != core:
            raise InputError(f"--pin gives part {part} the cores {pinned[part]} and {core}. Give it one.")
    dead = dead_cores(options)
    if options.mesh is None:
        own = own_mesh(constraints.chip)
        width, height, cores_per_tile = own.width, own.height, own.cores_per_tile
    else:
        width, height, cores_per_tile = options.mesh
    mesh = None
    if options.mesh or options.mesh_chips:
        mesh = Mesh(width, height, cores_per_tile=cores_per_tile, chips=options.mesh_chips or (1, 1))
        # The parts are not known yet, so the pinned ones stand for them.
        checked_request(max(pinned, default=-1) + 1, None, mesh, dead, pinned, options.seed)
    return Placing(mesh, dead, pinned, options.seed, keeps_cores)


def warn_of_renumbering(result: "Partition", options: Namespace) -> None:
    """Warn if the ids that `evaluate` read have gaps, as cores do, and their new numbers would show."""
    last_id = int(result._outcome.given_ids.max(initial=-1))
    if options.keep_cores or last_id < result.num_parts:
        return
    chip = result.constraints.chip
    has_mesh = _asks_for_placement(options) or (chip is not None and chip.mesh is not None)
    if has_mesh or given_flags(options, "output", "tables", "report"):
        warnings.warn(
            f"{options.parts} has {result.num_parts:,} part ids that go up to {last_id:,}, and they are "
            "numbered anew from 0. If they are the cores of a placement, add --keep-cores.",
            stacklevel=2,
        )


def _asks_for_placement(options: Namespace) -> bool:
    has_mesh_flag = bool(given_flags(options, "mesh", "mesh_chips", "dead", "pin"))
    return options.place or getattr(options, "keep_cores", False) or has_mesh_flag
