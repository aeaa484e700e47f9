"""Regular tiles as a rival to the multilevel search. Where windows are small, no search finds their order."""

import numpy as np

from torchhgp.scoring.counts import score
from torchhgp.scoring.validity import usages
from torchhgp.search.blocks.choice import Chooser
from torchhgp.search.preparation.groups import split_by_group
from torchhgp.search.problem import Problem

LEAST_NODES = 100_000  # on a smaller network the search does as well, in less time than choosing tiles takes
LEAST_GAIN = 0.02  # the estimate of tiles is rough, and repairing them costs a little
MOST_OVER_SHARE = 0.1  # repairing more of the tiles destroys their order


def can_be_tiled(problem: Problem) -> bool:
    has_other_starts = problem.start is not None or problem.blocks is not None or problem.fixed is not None
    is_large = len(problem.groups) >= LEAST_NODES
    return problem.has_shapes and is_large and not has_other_starts and not problem.least_parts


def tiles_below(problem: Problem, connectivity: float) -> np.ndarray | None:
    """Each node's tile, if tiles promise less than this connectivity. A few may break a limit."""
    packets, stacks = Chooser(problem, {}, spread=False).cheapest_stacks()
    if packets >= (1 - LEAST_GAIN) * connectivity:
        return None
    tiles = split_by_group(stacks, problem.groups)
    count = int(tiles.max()) + 1
    scored = score(problem.graph, tiles, count, problem.constraints)
    are_over = [each.counts > each.capacity for each in usages(scored, problem.constraints)]
    return tiles if np.any(are_over, axis=0).sum() <= MOST_OVER_SHARE * count else None
