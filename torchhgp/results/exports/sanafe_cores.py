"""Choose the SANA-FE core of each part, and refuse an architecture that cannot hold the parts."""

import contextlib
import io
import warnings
from typing import Any

import numpy as np
import sanafe

from torchhgp.errors import InputError
from torchhgp.hardware.chips import Mesh
from torchhgp.results.outcome import Outcome, Placed
from torchhgp.results.reports.formatting import mesh_text

LOIHI_MESH = Mesh(8, 4, cores_per_tile=4)  # that of SANA-FE's own Loihi
LOIHI_NEURONS = 1024  # what a core of that takes


def cores_of_parts(outcome: Outcome, chip: Any, is_loihi: bool) -> list[Any]:
    """A `sanafe.Core` for each part. `is_loihi` says that the architecture `chip` is SANA-FE's own Loihi."""
    cores = chip.cores()
    if outcome.num_parts > len(cores):
        raise InputError(
            f"The result has {outcome.num_parts:,} parts, and the SANA-FE architecture has {len(cores):,} "
            f"cores. Pass a larger architecture, or partition with max_parts={len(cores)}."
        )
    if outcome.placed is None or not outcome.num_parts:
        chosen = cores[: outcome.num_parts]
    else:
        chosen = _placed_cores(outcome.placed, chip, LOIHI_MESH if is_loihi else _mesh_of(chip))
    _require_slots(outcome, chip, chosen, is_loihi)
    return chosen


def _placed_cores(placed: Placed, chip: Any, chip_mesh: Mesh) -> list[Any]:
    """The cores at the parts' coordinates. SANA-FE numbers tiles column by column over its whole grid."""
    mesh = placed.mesh
    tiles = [tile.cores for tile in chip.tiles]
    x, y = mesh.tile_of(placed.cores)
    slots = placed.cores % mesh.cores_per_tile
    places = list(zip((x * chip_mesh.height + y).tolist(), slots.tolist()))
    fits = y.max() < chip_mesh.height and all(
        tile < len(tiles) and slot < len(tiles[tile]) for tile, slot in places
    )
    if fits:
        chosen = [tiles[tile][slot] for tile, slot in places]
        consequence = "Each part keeps its x and y, since all of them fit."
    else:
        cores = chip.cores()
        if placed.cores.max() >= len(cores):
            raise InputError(
                f"The placement uses core {placed.cores.max():,}, and the SANA-FE architecture has "
                f"{len(cores):,} cores. Pass a larger architecture, or place the parts on its own mesh."
            )
        chosen = [cores[core] for core in placed.cores.tolist()]
        consequence = "The cores keep their numbers but lie elsewhere, so the hops will differ."
    width, height = mesh.width * mesh.chips[0], mesh.height * mesh.chips[1]
    is_within = width <= chip_mesh.width and height <= chip_mesh.height
    if not (fits and is_within and mesh.cores_per_tile == chip_mesh.cores_per_tile):
        warnings.warn(
            f"The parts were placed on {mesh_text(mesh)}, and the SANA-FE architecture has another mesh, "
            f"{mesh_text(chip_mesh)}. {consequence} Place the parts on its own mesh.",
            stacklevel=5,
        )
    return chosen


def _mesh_of(chip: Any) -> Mesh:
    """An architecture does not tell its grid, but its trace of messages has each busy tile's x and y.

    So this simulates one step with a neuron on each tile, which takes seconds on a large chip.
    """
    tiles = [tile.cores for tile in chip.tiles if tile.cores]
    trial = sanafe.Network()
    for neuron, cores in zip(trial.create_neuron_group("trial", len(tiles)).neurons, tiles):
        neuron.map_to_core(cores[0])
    simulator = sanafe.SpikingChip(chip)
    simulator.load(trial)
    with contextlib.redirect_stdout(io.StringIO()):  # It prints its progress.
        messages = simulator.sim(1, message_trace=True)["message_trace"][0]
    if len(messages) < len(tiles):
        raise InputError(
            "The mesh of this SANA-FE architecture cannot be told, since a step of it leaves no trace. "
            "Export placement.partition, whose parts take the cores in order."
        )
    width = 1 + max(message["src_x"] for message in messages)
    height = 1 + max(message["src_y"] for message in messages)
    return Mesh(width, height, cores_per_tile=max(map(len, tiles)))


def _require_slots(outcome: Outcome, chip: Any, cores: list[Any], is_loihi: bool) -> None:
    """Refuse a part with more neurons than its core takes. Only the largest part is checked."""
    if not outcome.num_parts:
        return
    # A model's inputs from off the chip have no slots in their parts.
    has_slot = None if outcome.details.external_senders is None else outcome.bundles.node_sizes
    counts = np.bincount(outcome.parts, has_slot)
    part = int(counts.argmax())
    most = int(counts[part])
    if most <= LOIHI_NEURONS and cores[part].name.startswith("loihi_core"):
        return
    if is_loihi or not _core_takes(chip, cores[part], most):
        raise InputError(
            f"Core {outcome.cores[part]} would hold {most:,} neurons, which is more than a core of the "
            f"SANA-FE architecture takes ({LOIHI_NEURONS:,} on its Loihi). Partition with a lower max_size, "
            "or pass an architecture with larger cores."
        )


def _core_takes(chip: Any, core: Any, count: int) -> bool:
    """SANA-FE does not tell how many neurons a core takes, so try. That takes seconds on a large chip."""
    trial = sanafe.Network()
    for neuron in trial.create_neuron_group("trial", count).neurons:
        neuron.map_to_core(core)
    try:
        sanafe.SpikingChip(chip).load(trial)
    except sanafe.HardwareMappingError as error:
        return "maximum neurons" not in str(error)
    return True
