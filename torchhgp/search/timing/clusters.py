"""Ever larger clusters of neighbours within the parts of a start, which the search moves as one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from torchhgp.hardware.constraints import Constraints
from torchhgp.kernels.level import node_count
from torchhgp.search.coarsening.hierarchy import coarsen
from torchhgp.search.context import Context
from torchhgp.search.plan import coarsening_for
from torchhgp.search.preparation.clusters import clustered
from torchhgp.search.preparation.finest import finest_level
from torchhgp.search.preparation.measures import structure_of_level
from torchhgp.search.presets import DEFAULT
from torchhgp.search.problem import Problem

CLUSTERS_A_PART = 3  # no cluster takes more than one in this many of a part's even share of the time
FULL_SIZE = 1 << 20  # the size of such a cluster, in the whole numbers that coarsening takes


class NodeClusters(NamedTuple):
    ids: np.ndarray  # the cluster of each of the problem's nodes
    total: int
    pins: int  # about as many as a level of them has


def nested_clusters(
    problem: Problem, start: np.ndarray, shares: np.ndarray, spacing: float, context: Context
) -> list[NodeClusters]:
    """The finest first. Each cluster lies within a part of `start`, so it keeps the limits.

    A block, or the fixed nodes of one id, lie in one cluster. `shares` has each node's mean time a step, as a
    share of what a part has in a perfect balance. That stands in for its size.
    """
    sizes = np.ceil(shares * CLUSTERS_A_PART * FULL_SIZE).clip(1, FULL_SIZE).astype(np.int64)
    by_time = Problem(
        problem.graph._replace(node_sizes=sizes),
        Constraints(max_size=FULL_SIZE),
        groups=start.astype(np.int64),
        blocks=problem.blocks,
        fixed=problem.fixed,
    )
    context = replace(context, limits=tuple(by_time.limits.values()))
    nodes = clustered(by_time)
    finest = finest_level(nodes.problem, context)
    coarsening = replace(coarsening_for(DEFAULT, structure_of_level(finest, context)), spacing=spacing)

    ids = np.arange(len(start)) if nodes.clusters is None else nodes.clusters
    nested = []
    for level, clusters in coarsen(finest, coarsening, context):
        nested.append(NodeClusters(ids, node_count(level), len(level.destinations.ids)))
        ids = clusters.ids.cpu().numpy()[ids]
    # A hierarchy keeps its coarsest level, even if that is so like the next that it is not worth a run.
    if len(nested) > 1 and 2 * nested[-1].total > nested[-2].total:
        nested.pop()
    return nested
