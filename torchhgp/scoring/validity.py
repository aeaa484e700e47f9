"""Whether a scored assignment keeps its limits and its groups, and what it breaks."""

from typing import NamedTuple

import numpy as np

from torchhgp.hardware.constraints import PART_LIMITS, Constraints, figure
from torchhgp.scoring.counts import Score


class Usage(NamedTuple):
    """What each part counts toward one limit."""

    name: str
    capacity: float  # an int, as the counts are, for every limit on whole numbers
    counts: np.ndarray  # [parts]

    @property
    def fullest(self) -> float:
        return self.counts.max(initial=0).item()

    @property
    def mean(self) -> float:
        return float(self.counts.mean()) if len(self.counts) else 0.0


def usages(score: Score, constraints: Constraints) -> list[Usage]:
    return [Usage(name, capacity, score.counts(name)) for name, capacity in constraints.part_limits().items()]


def is_valid(score: Score, num_parts: int, constraints: Constraints) -> bool:
    if num_parts > constraints.capacity("max_parts"):
        return False
    return all(usage.fullest <= constraints.ceiling(usage.name) for usage in usages(score, constraints))


def most_route_entries(score: Score, constraints: Constraints) -> np.ndarray:
    """What each part takes of `max_routes` at worst: with all other cores on other chips."""
    entries = score.counts("max_routes")
    further = constraints.most_entries_a_route(len(entries)) - 1
    return entries + further * score.routes_leaving() if further else entries


def can_be_placed(score: Score, constraints: Constraints) -> bool:
    """Whether `max_routes` holds in any placement."""
    return bool((most_route_entries(score, constraints) <= constraints.capacity("max_routes")).all())


def violations(score: Score, given_ids: np.ndarray, constraints: Constraints) -> list[str]:
    """A sentence for each part and each limit that it breaks. `given_ids` are the user's ids of the parts."""
    found = []
    if len(given_ids) > constraints.capacity("max_parts"):
        found.append(f"there are {len(given_ids):,} parts, and max_parts is {constraints.max_parts:,}")
    for name, capacity, counts in usages(score, constraints):
        limit = PART_LIMITS[name]
        for part in np.flatnonzero(counts > constraints.ceiling(name)):
            alias = "" if given_ids[part] == part else f" (given as {given_ids[part]})"
            amount = limit.amount(figure(counts[part]), limit.unit)
            found.append(f"part {part}{alias} has {amount}, and {name} is {figure(capacity)}")
    return found


def mixes_groups(parts: np.ndarray, groups: np.ndarray) -> bool:
    """Whether any part holds nodes of two groups."""
    part_groups = np.zeros(parts.max(initial=0) + 1, np.int64)
    part_groups[parts] = groups
    return bool((part_groups[parts] != groups).any())
