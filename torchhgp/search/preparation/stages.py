"""A stage is a problem that the kernels can take, with its start and its settings."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from torchhgp.kernels.level import Parts
from torchhgp.search.context import Context
from torchhgp.search.options import Annealing, Options
from torchhgp.search.preparation.clusters import clustered
from torchhgp.search.preparation.finest import upload
from torchhgp.search.preparation.tiles import tiles_of
from torchhgp.search.problem import Problem

# Levels of clusters get so many times the sweeps, as long as that times their pins is within the work.
CLUSTER_EFFORT, CLUSTER_WORK = 4, 12_000_000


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
        options = for_clusters(options, len(coarse.graph.destinations))
    nodes = Parts(upload(clusters.astype(np.int32), context), len(coarse.groups))
    return Stage(coarse, start, options, nodes, exact, tiles is None)


def for_clusters(options: Options, pins: int) -> Options:
    """Clusters of channels are few, and afford longer runs. Many parts of them need more slack to trade."""
    factor = min(CLUSTER_EFFORT, CLUSTER_WORK / max(pins, 1))
    if factor <= 1:
        return options
    few, many = (
        each and replace(each, sweeps=round(factor * each.sweeps))
        for each in (options.annealing, options.many_parts)
    )
    many = many and replace(
        many,
        looks=2 * many.looks,
        temperature=0.8 * many.temperature,
        cooling=3.5 * many.cooling,
        slack=0.5,
        strict=0.2,
    )
    return replace(options, annealing=few, many_parts=many)


def for_polishing(options: Options) -> Options:
    """One cool run over the finest level, which leaves most nodes where they are."""
    sweeps = (options.annealing or Annealing(8)).sweeps
    return replace(
        options,
        widest=0,
        grown=Annealing(
            2 * sweeps, temperature=0.2, cooling=5, slack=0.04, strict=0.25, edge_floor=2, looks=2
        ),
    )
