"""Ever larger clusters of neighbours within the parts of a start, which the search moves as one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from torchhgp.hardware.constraints import Constraints
from torchhgp.kernels.level import node_count
from torchhgp.search.coarsening.hierarchy import coarsen
from torchhgp.search.context import Context
from torchhgp.search.preparation.clusters import clustered
from torchhgp.search.preparation.finest import finest_level
from torchhgp.search.presets import DEFAULT
from torchhgp.search.problem import Problem
from torchhgp.search.strategy import coarsening_for

CLUSTERS_A_PART = 3  # no cluster takes more than one in this many of a part's even share of the time
SPACING = 3  # a level is kept once it has this many times fewer nodes than the last one kept
LARGEST = 1 << 20  # the size of such a cluster, in the whole numbers that coarsening takes


class Clusters(NamedTuple):
    ids: np.ndarray  # of each of the problem's nodes
    total: int
    pins: int  # about as many as a level of them has


def nested_clusters(
    problem: Problem, start: np.ndarray, times: np.ndarray, num_parts: int, context: Context
) -> list[Clusters]:
    """Finest first. Each lies within a part of `start`, so it keeps the limits.

    A block, or the fixed nodes of one id, lie in one cluster. `times` is each node's mean time a step, which
    stands in for its size.
    """
    sizes = np.ceil(times / (times.sum() or 1) * (LARGEST * CLUSTERS_A_PART * num_parts)).clip(1, LARGEST)
    graph = problem.graph._replace(node_sizes=sizes.astype(np.int64))
    timed = Problem(
        graph, Constraints(max_size=LARGEST), start.astype(np.int64), problem.blocks, problem.fixed
    )
    context = replace(context, limits=tuple(timed.limits.values()))
    timed, finest, _ = clustered(timed, None)
    ids, level = np.arange(len(start)) if finest is None else finest, finest_level(timed, context)
    found = [Clusters(ids, node_count(level), len(timed.graph.destinations))]
    for step in coarsen(level, coarsening_for(level, DEFAULT.coarsening, context), context):
        last = Clusters(ids, node_count(step.level), len(step.level.destinations.ids))
        if last.total * SPACING <= found[-1].total:
            found.append(last)
        ids = step.clusters.ids.cpu().numpy()[ids]
    return [*found, last] if 2 * last.total <= found[-1].total else found
