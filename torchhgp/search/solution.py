"""A partition with its cost, and the one rule by which the better of two is kept."""

from collections.abc import Iterable
from typing import NamedTuple

from torchhgp.kernels.level import Parts
from torchhgp.search.context import Context


class Solution(NamedTuple):
    """The parts of one level, or of a whole problem.

    Attributes:
        connectivity: in the level's integer weights, or in the graph's own where the scorer counted it.
        penalty: a further cost in the same units, such as that of removing an overload on a finer level.
        violation: 0 if the parts could be returned to the user. Otherwise, larger is further from that.
    """

    parts: Parts
    connectivity: float
    penalty: float = 0
    violation: int = 0

    def rank(self) -> tuple[int, float, int]:
        """Lower is better: validity comes first, then connectivity, and then the number of parts."""
        return self.violation, self.connectivity + self.penalty, self.parts.total


def solution_of(parts: Parts, connectivity: float, context: Context) -> Solution:
    """For parts that keep the limits on a part, and so can break only `max_parts`."""
    return Solution(parts, connectivity, violation=max(parts.total - context.most_parts, 0))


def best_of(solutions: Iterable[Solution]) -> Solution:
    """The first of the best."""
    return min(solutions, key=Solution.rank)


def best_first(solutions: Iterable[Solution]) -> list[Solution]:
    return sorted(solutions, key=Solution.rank)
