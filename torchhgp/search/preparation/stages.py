"""A stage is a problem that the kernels can take, with its start and its settings."""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.level import Parts
from torchhgp.search.context import Context
from torchhgp.search.options import Options
from torchhgp.search.preparation.clusters import clustered
from torchhgp.search.preparation.finest import upload
from torchhgp.search.preparation.tiles import tiles_of
from torchhgp.search.problem import Problem
from torchhgp.search.strategy import for_clusters


class Stage(NamedTuple):
    problem: Problem
    start: Parts | None
    options: Options
    clusters: Parts | None  # the original nodes, divided into this problem's
    exact: bool  # otherwise it counts too much, and parts that it keeps apart may fit together
    is_last: bool

    def spread(self, parts: Parts) -> Parts:
        """The parts of the original nodes."""
        return self.clusters.through(parts) if self.clusters else parts


def stage_for(problem: Problem, start: Parts | None, options: Options, context: Context) -> Stage:
    """From scratch, pruned layers start as tiles, and another stage must refine their nodes."""
    with context.monitor.phase("preparation"):
        tiles = tiles_of(problem) if start is None and options.annealing else None
        coarse, clusters, exact = clustered(problem, start.ids.cpu().numpy() if start else None, tiles)
    if clusters is None:
        return Stage(problem, start, options, None, True, True)
    if start:
        ids = np.zeros(len(coarse.groups), np.int32)
        ids[clusters] = start.ids.cpu().numpy()
        start = context.without_gaps(upload(ids, context), start.total)
    if tiles is not None or (problem.blocks is None and len(problem.graph.extra_edges)):
        options = for_clusters(options, len(coarse.graph.destinations), tiles is not None)
    nodes = Parts(upload(clusters.astype(np.int32), context), len(coarse.groups))
    return Stage(coarse, start, options, nodes, exact, tiles is None)
