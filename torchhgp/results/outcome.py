"""A scored assignment as plain arrays: what every report and export starts from."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles, Details, Population
from torchhgp.hardware.chips import Mesh
from torchhgp.hardware.constraints import Constraints
from torchhgp.runtime.lazy import lazy
from torchhgp.scoring import score
from torchhgp.scoring.assignments import without_gaps
from torchhgp.scoring.halving import filled_within_counts
from torchhgp.scoring.in_order import fill_in_order
from torchhgp.scoring.inputs import input_nodes, mixed_parts, with_inputs_apart
from torchhgp.scoring.link_loads import LinkLoads, link_loads
from torchhgp.scoring.packets import Packets, count_packets
from torchhgp.scoring.sharing.listed import listed_synapses
from torchhgp.scoring.slots import slot_order
from torchhgp.scoring.timing import Prediction, predict
from torchhgp.scoring.traffic import Traffic, traffic
from torchhgp.scoring.validity import Usage, is_valid, usages, violations
from torchhgp.search.blocks.sharing.savings import estimated_cores


class Placed(NamedTuple):
    """Where the parts lie on a mesh."""

    mesh: Mesh
    cores: np.ndarray  # int64 [parts]
    dead: np.ndarray  # int64: the cores that were not to be used


class Outcome:
    """An assignment with its score. Traffic, predictions and the like are worked out on first use.

    Attributes:
        parts: each node's part, with the gaps in `ids` closed.
        given_ids: what `ids` called each part.
        placed: the parts' physical cores, or None until `on_cores`.
        block_shapes: for a mapping in blocks, the shape that tiles each population.
        objective: what the search minimised, "connectivity" or "time". Reports open with it.
    """

    objective = "connectivity"
    placed: Placed | None = None
    block_shapes: dict[str, tuple[int, ...]] | None = None

    def __init__(
        self,
        bundles: Bundles,
        populations: Mapping[str, Population],
        constraints: Constraints,
        ids: np.ndarray,
        details: Details | None = None,
    ) -> None:
        self.bundles = bundles
        self.details = details or Details()
        self.populations = populations
        self.constraints = constraints
        self.given_ids, self.parts = without_gaps(ids)
        self.num_parts = len(self.given_ids)
        self.num_chips = constraints.chips_for(self.num_parts)
        self.score = score(bundles, self.parts, self.num_parts, constraints)
        self.usages: list[Usage] = usages(self.score, constraints)
        self.valid = is_valid(self.score, self.num_parts, constraints) and not self._input_violations()

    def on_cores(self, placed: Placed) -> "Outcome":
        """A copy with a physical core for each part."""
        other = copy.copy(self)
        for name in ("prediction", "violations"):  # They depend on the tiles and the chips.
            vars(other).pop(name, None)
        other.placed = placed
        chips = placed.cores // placed.mesh.cores_per_chip
        other.num_chips = len(np.unique(chips))
        chip = self.constraints.chip
        if chip is not None and chip.entries_between_chips > 1 and other.num_chips > 1:
            other.score = self.score.on_chips(chips, chip.entries_between_chips)
            other.usages = usages(other.score, self.constraints)
            other.valid = self.valid and is_valid(other.score, self.num_parts, self.constraints)
        return other

    @property
    def cores(self) -> np.ndarray:
        """What each part is called in any output: its physical core, or else its own id."""
        return np.arange(self.num_parts) if self.placed is None else self.placed.cores

    @property
    def seeks_time(self) -> bool:
        """Whether the least time was sought. If so, there is a `prediction`."""
        return self.objective == "time" and self.prediction is not None

    @lazy
    def violations(self) -> list[str]:
        return violations(self.score, self.given_ids, self.constraints) + self._input_violations()

    def _input_violations(self) -> list[str]:
        chip = self.constraints.chip
        if chip is None or not chip.separate_inputs:
            return []
        mixed = mixed_parts(self.parts, input_nodes(self.bundles, self.populations))
        return [
            f"part {part} has both inputs and neurons, and {chip.name} keeps them apart" for part in mixed
        ]

    @lazy
    def packets(self) -> Packets:
        """All that is needed is delivered, and no more, unless the chip routes by the sending core."""
        packets = count_packets(self.bundles, self.parts, self.num_parts)
        chip = self.constraints.chip
        return (
            packets
            if chip is not None and chip.routes_by_core
            else packets._replace(delivered=packets.needed)
        )

    @lazy
    def traffic(self) -> Traffic:
        return traffic(self.bundles, self.parts, self.num_parts)

    @lazy
    def links(self) -> LinkLoads:
        assert self.placed is not None
        return link_loads(self.traffic, self.placed.mesh, self.placed.cores)

    @lazy
    def prediction(self) -> Prediction | None:
        tiles = None if self.placed is None else np.stack(self.placed.mesh.tile_of(self.cores), axis=1)
        chip = self.constraints.chip
        listed = self.listed if self.constraints.share_kernels else None
        return predict(self.bundles, self.details.spikes, self.parts, self.num_parts, chip, tiles, listed)

    @property
    def listed(self) -> Bundles:
        """The synapses that cores store one by one: all but those of shared kernels."""
        return listed_synapses(self.bundles, self.constraints)

    def nodes_by_slot(self, node_cores: np.ndarray) -> np.ndarray:
        """All nodes, by their core and then by their slot."""
        order = slot_order(self.listed, self.constraints.memory).astype(np.int64)
        return order[node_cores[order].argsort(kind="stable")]

    @lazy
    def cores_if_shared(self) -> int | None:
        """About the cores that `share_kernels=True` would take, where it could be given and was not."""
        return estimated_cores(self.bundles, self.populations, self.constraints)

    @lazy
    def in_order(self) -> "Outcome":
        """The mapping that the report compares this one with."""
        return filled_in_order(self.bundles, self.populations, self.constraints, self.details)

    @lazy
    def placed_layers(self) -> list[str]:
        """The populations that take room on cores, which inputs from off the chip do not."""
        sizes = self.bundles.node_sizes
        return [name for name, each in self.populations.items() if sizes[each.start : each.stop].any()]

    def layer_parts(self, name: str) -> np.ndarray:
        """The part of each node of a population, in its shape."""
        population = self.populations[name]
        return self.parts[population.start : population.stop].reshape(population.shape)

    def layer_cores(self, name: str) -> np.ndarray:
        """The core of each node of a population, in its shape."""
        return np.asarray(self.cores[self.layer_parts(name)])


def filled_in_order(
    bundles: Bundles,
    populations: Mapping[str, Population],
    constraints: Constraints,
    details: Details | None = None,
) -> Outcome:
    """Fill parts with the nodes in id order."""
    constraints = replace(constraints, share_kernels=False)  # Runs of ids are no blocks.

    def fill(bundles: Bundles, limits: Constraints) -> np.ndarray:
        return with_inputs_apart(fill_in_order(bundles, limits), bundles, populations, limits.chip)

    return Outcome(
        bundles, populations, constraints, filled_within_counts(fill, bundles, constraints), details
    )
