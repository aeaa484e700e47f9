"""The limits on routes and memory for methods that fill parts by sums alone: fill less, and then halve."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.hardware.constraints import Constraints
from torchhgp.scoring.assignments import without_gaps
from torchhgp.scoring.counts import score
from torchhgp.scoring.validity import most_route_entries

# It returns each node's part, and keeps every limit but `max_routes`, `max_parts` and perhaps `max_memory`.
Filling = Callable[[Bundles, Constraints], np.ndarray]

MOST_REFILLS = 3
REFILL_MARGIN = 1.02  # smaller parts have shorter rows, and so take a little more for each weight


def filled_within_counts(fill: Filling, bundles: Bundles, constraints: Constraints) -> np.ndarray:
    """Part ids with no gaps. They keep the limits on a part, unless a node breaks one even by itself.

    Where most of the full parts take more memory than was estimated, halving them all would waste cores. So
    `fill` then runs again with less memory, and the result with the fewest parts is kept.
    """
    found = []
    lowered = constraints
    for _ in range(1 + MOST_REFILLS):
        used, parts = without_gaps(fill(bundles, lowered))
        found.append(_halved_until_within(parts, bundles, constraints))
        if constraints.max_memory is None or lowered.max_memory is None:
            break
        fullness = score(bundles, parts, len(used), constraints).counts("max_memory") / constraints.max_memory
        if not (fullness > 1).any():
            break
        factor = REFILL_MARGIN * float(np.median(fullness[fullness > 1]))
        lowered = replace(constraints, max_memory=max(int(lowered.max_memory / factor), 1))
    return min(found, key=lambda parts: parts.max(initial=0))


def _halved_until_within(parts: np.ndarray, bundles: Bundles, constraints: Constraints) -> np.ndarray:
    while constraints.max_routes is not None or constraints.max_memory is not None:
        counts = np.bincount(parts)
        scored = score(bundles, parts, len(counts), constraints)
        is_over = most_route_entries(scored, constraints) > constraints.capacity("max_routes")
        if constraints.max_memory is not None:
            is_over |= scored.counts("max_memory") > constraints.max_memory
        # A part of one node cannot be halved, and halving the others only adds to its routes.
        is_stuck = (counts == 1) & (scored.counts("max_routes") > constraints.capacity("max_routes"))
        if is_stuck.any() or not (is_over & (counts > 1)).any():
            break
        parts = without_gaps(_halved(parts, is_over))[1]
    return parts


def _halved(parts: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
    """Part ids, with gaps, in which the later half of each chosen part is a part of its own."""
    counts = np.bincount(parts)
    ranks = np.empty_like(parts)  # of the nodes, when sorted by part and then by id
    ranks[parts.argsort(kind="stable")] = np.arange(len(parts))
    middles = counts.cumsum() - counts // 2
    moves = is_chosen[parts] & (ranks >= middles[parts])
    return np.where(moves, 2 * parts + 1, 2 * parts)
