"""Preparation: from a problem to the level that coarsening starts on, and the way back from that level."""

from typing import NamedTuple

from torch import Tensor

from torchhgp.kernels.level import Level, Parts, node_count, pin_count
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.context import Context
from torchhgp.search.initial.growth import grow
from torchhgp.search.preparation.clusters import Clustered, clustered
from torchhgp.search.preparation.finest import finest_level
from torchhgp.search.preparation.isolated import isolated_nodes, with_isolated, without_isolated
from torchhgp.search.presets import Preset
from torchhgp.search.problem import Problem
from torchhgp.search.refinement.rebalancing import repair
from torchhgp.search.solution import Solution, solution_of
from torchhgp.search.uploads import upload_parts

CACHED_PINS = 1 << 18  # a smaller level stays in the processor's cache, whatever the order of its nodes


class Prepared(NamedTuple):
    """The finest level of a search.

    Attributes:
        whole: the level with all nodes of `clustered.problem`.
        level: `whole` without its isolated nodes, and perhaps in another order.
        is_isolated: for each node of `whole`; None if none is.
        new_ids: the id in `level` of each connected node; None if their order is the same.
        start: the given parts of `level`, repaired so that they keep the limits.
        grown: parts of `level` from growth. They show how widely edges spread, and may be the start.
    """

    clustered: Clustered
    whole: Level[Tensor]
    level: Level[Tensor]
    is_isolated: Tensor | None
    new_ids: Parts | None = None
    start: Solution | None = None
    grown: Solution | None = None

    def on_whole(self, parts: Parts, context: Context) -> Parts:
        """Parts of `level` as parts of `whole`."""
        if self.new_ids:
            parts = self.new_ids.through(parts)
        if self.is_isolated is None:
            return parts
        return with_isolated(self.whole, self.is_isolated, parts, context)


def prepare(problem: Problem, preset: Preset, context: Context) -> Prepared:
    with context.monitor.phase("preparation"):
        nodes = clustered(problem, with_pruned_runs=problem.start is None and not preset.is_paper)
    whole = finest_level(nodes.problem, context)
    start = None if nodes.problem.start is None else upload_parts(nodes.problem.start, context)
    return prepare_level(nodes, whole, start, preset, context)


def prepare_level(
    nodes: Clustered, whole: Level[Tensor], start: Parts | None, preset: Preset, context: Context
) -> Prepared:
    """The steps that follow the making of the finest level. A search that runs again repeats only these."""
    is_isolated = isolated_nodes(whole)
    level = whole
    if is_isolated is not None:
        level = without_isolated(whole, is_isolated, context)
        start = start and context.without_gaps(start.ids[~is_isolated], start.total)

    prepared = Prepared(nodes, whole, level, is_isolated)
    if start:
        return prepared._replace(start=repair(level, start, context))
    if preset.is_paper:
        return prepared
    with context.monitor.phase("growth", node_count(level), "node"):
        return _with_grown_parts(prepared, context)


def _with_grown_parts(prepared: Prepared, context: Context) -> Prepared:
    """A large level's nodes also take the order of their growth.

    Neighbours then lie close in memory, whatever order the user's ids were in.
    """
    parts, connectivity, order = grow(prepared.level, context)
    if pin_count(prepared.level) > CACHED_PINS:
        ids = context.ids(len(order))
        new_ids = Parts(ids.scatter(0, order.long(), ids), len(order))
        level = contract(prepared.level, *new_ids, context.kernels)
        prepared = prepared._replace(level=level, new_ids=new_ids)
        parts = Parts(parts.ids.index_select(0, order), parts.total)
    return prepared._replace(grown=solution_of(parts, connectivity, context))
