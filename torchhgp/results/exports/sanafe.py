"""Export a mapped network to the SANA-FE simulator."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import destination_counts, destination_rows
from torchhgp.graph.storage.rows import select
from torchhgp.results.extras import require_extra
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.formatting import free_name, mesh_text, printable

Strengths = float | Callable[[np.ndarray, np.ndarray], Any]

UNNAMED = "nodes"  # the one group of a graph with no populations
LOIHI_HEIGHT = 4  # the tiles along y of SANA-FE's own Loihi
LOIHI_NEURONS = 1024  # what a core of that takes


def sanafe_network(outcome: Outcome, architecture: Any, strengths: Strengths) -> Any:
    """A `sanafe.Network` with a group for each population, every synapse, and each neuron on its core."""
    sanafe = require_extra("sanafe", "sanafe", "Export to SANA-FE")
    from torchhgp.results.exports.sanafe_files import Network  # It subclasses a class of sanafe.

    chip = sanafe.load_loihi() if architecture is None else architecture
    _require_cores(outcome, chip, is_loihi=architecture is None)
    _require_slots(outcome, chip, sanafe, is_loihi=architecture is None)
    pre, post = _synapses(outcome.bundles)
    values = _strengths(strengths, pre, post)
    network = Network()
    neurons = []
    for name, count in _groups(outcome).items():
        neurons += network.create_neuron_group(name, count, log_spikes=True).neurons
    cores = chip.cores()
    # SANA-FE takes neurons and synapses one at a time.
    for neuron, core in zip(neurons, outcome.cores[outcome.parts].tolist(), strict=True):
        neuron.map_to_core(cores[core])
    for source, target, value in zip(pre.tolist(), post.tolist(), values.tolist(), strict=True):
        neurons[source].connect_to_neuron(neurons[target], {"weight": value})
    return network


def _groups(outcome: Outcome) -> dict[str, int]:
    """The size of each group, in the order of the nodes. Nodes outside populations get groups too."""
    groups: dict[str, int] = {}

    def add_unnamed(count: int) -> None:
        if count > 0:
            groups[free_name(UNNAMED, {*groups, *outcome.populations})] = count

    next_node = 0
    for name, layer in sorted(outcome.populations.items(), key=lambda item: item[1].start):
        add_unnamed(layer.start - next_node)
        if layer.nodes:
            groups[free_name(printable(name), groups)] = len(layer.nodes)
        next_node = layer.stop
    add_unnamed(len(outcome.parts) - next_node)
    return groups


def _require_cores(outcome: Outcome, chip: Any, is_loihi: bool) -> None:
    """Refuse a chip with too few cores, and warn if the parts were placed on another mesh than its own."""
    count = len(chip.cores())
    if outcome.num_parts > count:
        raise InputError(
            f"The result has {outcome.num_parts:,} parts, and the SANA-FE architecture has {count:,} "
            f"cores. Pass a larger architecture, or partition with max_parts={count}."
        )
    if outcome.placed is None:
        return
    last = outcome.cores.max(initial=0)
    if last >= count:
        raise InputError(
            f"The placement uses core {last:,}, and the SANA-FE architecture has {count:,} cores. "
            "Pass a larger architecture, or place the parts on the architecture's own mesh."
        )
    # SANA-FE does not tell an architecture's height, so only that of its Loihi is known.
    mesh = outcome.placed.mesh
    if mesh.cores_per_tile != count // len(chip.tiles) or (is_loihi and mesh.height != LOIHI_HEIGHT):
        warnings.warn(
            f"The parts were placed on {mesh_text(mesh)}, and the SANA-FE architecture has another mesh. "
            "Its cores lie elsewhere, so the hops will differ. Place the parts on its own mesh.",
            stacklevel=4,
        )


def _require_slots(outcome: Outcome, chip: Any, sanafe: Any, is_loihi: bool) -> None:
    """Refuse a part with more neurons than its core takes. Only the largest part is checked."""
    if not outcome.num_parts:
        return
    counts = np.bincount(outcome.parts)
    most = int(counts.max())
    core = int(outcome.cores[counts.argmax()])
    target = chip.cores()[core]
    if most <= LOIHI_NEURONS and target.name.startswith("loihi_core"):
        return
    if is_loihi or not _core_takes(sanafe, chip, target, most):
        raise InputError(
            f"Core {core} would hold {most:,} neurons, which is more than a core of the SANA-FE architecture "
            f"takes ({LOIHI_NEURONS:,} on its Loihi). Partition with a lower max_size, or pass an "
            "architecture with larger cores."
        )


def _core_takes(sanafe: Any, chip: Any, core: Any, count: int) -> bool:
    """SANA-FE does not tell how many neurons a core takes, so try. That takes seconds on a large chip."""
    trial = sanafe.Network()
    for neuron in trial.create_neuron_group(UNNAMED, count).neurons:
        neuron.map_to_core(core)
    try:
        sanafe.SpikingChip(chip).load(trial)
    except sanafe.HardwareMappingError as error:
        return "maximum neurons" not in str(error)
    return True


def _synapses(bundles: Bundles) -> tuple[np.ndarray, np.ndarray]:
    """The node ids `(pre, post)`, with a synapse from every source of an edge to every destination."""
    num_sources = np.diff(bundles.source_offsets)
    sourceless = np.count_nonzero((num_sources == 0) & (destination_counts(bundles) > 0))
    if sourceless:
        raise InputError(
            f"Edges with no source ({sourceless:,} here) cannot be exported: in SANA-FE every spike starts "
            "at a neuron. Use a directed graph, and read a model without external_inputs=True."
        )
    targets = select(destination_rows(bundles), np.arange(len(num_sources)).repeat(num_sources))
    return bundles.sources.repeat(np.diff(targets.offsets)).astype(np.int64), targets.ids.astype(np.int64)


def _strengths(strengths: Strengths, pre: np.ndarray, post: np.ndarray) -> np.ndarray:
    given = strengths(pre.copy(), post.copy()) if callable(strengths) else strengths
    try:
        return np.broadcast_to(np.asarray(given, np.float64), pre.shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            "strengths must be one number, or a function of the arrays (pre, post) that returns a number "
            f"for each of the {len(pre):,} synapses."
        ) from error
