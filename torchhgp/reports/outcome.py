"""A scored assignment as plain arrays: what every report starts from."""

from collections.abc import Mapping

import numpy as np

from torchhgp.bundles import Bundles, Population
from torchhgp.constraints import Constraints
from torchhgp.runtime.lazy import lazy
from torchhgp.scoring import score
from torchhgp.scoring.assignments import without_gaps
from torchhgp.scoring.in_order import fill_in_order
from torchhgp.scoring.traffic import Traffic, traffic
from torchhgp.scoring.validity import Usage, is_valid, usages, violations

__all__ = ["Outcome", "Usage"]  # stored pickles name both here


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
        self.usages = usages(self.score, constraints)
        self.valid = is_valid(self.score, self.num_parts, constraints)

    @lazy
    def violations(self) -> list[str]:
        return violations(self.score, self.given_ids, self.constraints)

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
