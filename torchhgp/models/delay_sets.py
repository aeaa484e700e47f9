"""The delays on the paths from one unit to another. A chip stores a weight for each different one."""

from typing import NamedTuple


class DelaySet(NamedTuple):
    """The delays that occur in some synapses, and the most of them that join any one pair of units."""

    steps: frozenset[int]
    per_pair: int

    def then(self, later: "DelaySet") -> "DelaySet":
        """The delays of these synapses followed by `later` ones."""
        steps = frozenset(first + second for first in self.steps for second in later.steps)
        return DelaySet(steps, min(self.per_pair * later.per_pair, len(steps)))

    def beside(self, other: "DelaySet") -> "DelaySet":
        """The delays of two branches that may join the same pairs."""
        steps = self.steps | other.steps
        return DelaySet(steps, min(self.per_pair + other.per_pair, len(steps)))


NO_DELAY = DelaySet(frozenset({0}), 1)
