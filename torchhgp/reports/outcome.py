"""A scored assignment as plain arrays: what every report starts from."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from torchhgp.bundles import Bundles, Population
from torchhgp.constraints import PART_LIMITS, Constraints
from torchhgp.runtime.lazy import lazy
from torchhgp.scoring import score
from torchhgp.scoring.assignments import without_gaps
from torchhgp.scoring.in_order import fill_in_order
from torchhgp.scoring.traffic import Traffic, traffic


class Usage(NamedTuple):
    """What each part counts toward one limit."""

    name: str
    capacity: int
    counts: np.ndarray  # int64 [parts]

    @property
    def fullest(self) -> int:
        return int(self.counts.max(initial=0))

    @property
    def mean(self) -> float:
        return float(self.counts.mean()) if len(self.counts) else 0.0


class Outcome:
    """Scores the part `ids`, and works out the rest on request."""

    def __init__(
        self,
        bundles: Bundles,
        populations: Mapping[str, Population],
        constraints: Constraints,
        ids: np.ndarray,
    ) -> None:
        self.bundles = bundles
        self.populations = populations
        self.constraints = constraints
        self.given_ids, self.parts = without_gaps(ids)
        self.num_parts = len(self.given_ids)
        self.num_chips = constraints.chips_for(self.num_parts)
        self.score = score(bundles, self.parts, self.num_parts)
        self.usages = [
            Usage(name, capacity, getattr(self.score, PART_LIMITS[name].attribute))
            for name, capacity in constraints.part_limits().items()
        ]
        self.too_many_parts = self.num_parts > constraints.capacity("max_parts")
        self.valid = not self.too_many_parts and all(each.fullest <= each.capacity for each in self.usages)

    @lazy
    def violations(self) -> list[str]:
        found = []
        if self.too_many_parts:
            found.append(
                f"there are {self.num_parts:,} parts, and max_parts is {self.constraints.max_parts:,}"
            )
        for name, capacity, counts in self.usages:
            for part in np.flatnonzero(counts > capacity):
                given = self.given_ids[part]
                alias = "" if given == part else f" (given as {given})"
                amount = f"size {counts[part]:,}"
                if name != "max_size":
                    amount = f"{counts[part]:,} {PART_LIMITS[name].unit}"
                found.append(f"part {part}{alias} has {amount}, and {name} is {capacity:,}")
        return found

    @lazy
    def traffic(self) -> Traffic:
        return traffic(self.bundles, self.parts, self.num_parts)

    @lazy
    def in_order(self) -> "Outcome":
        """The same graph with its nodes taken in id order."""
        ids = fill_in_order(self.bundles, self.constraints)
        return Outcome(self.bundles, self.populations, self.constraints, ids)

    @lazy
    def placed_layers(self) -> list[str]:
        """The populations that take room on cores, which inputs from off the chip do not."""
        sizes = self.bundles.node_sizes
        return [name for name, each in self.populations.items() if sizes[each.start : each.stop].any()]

    def layer(self, name: str) -> np.ndarray:
        """The part of each node of a population, in its shape."""
        population = self.populations[name]
        return self.parts[population.start : population.stop].reshape(population.shape)
