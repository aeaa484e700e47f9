"""Preparation: from a problem to the level that coarsening starts on, with a start or with grown parts."""

from torchhgp.kernels.level import Parts, node_count, pin_count, total_weight
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.context import Context
from torchhgp.search.counting.limits import CountedLimits
from torchhgp.search.initial.growth import grow
from torchhgp.search.preparation.clusters import clustered
from torchhgp.search.preparation.estimates import LEVELS_MARGIN, with_estimates
from torchhgp.search.preparation.finest import finest_level
from torchhgp.search.preparation.isolated import connected_nodes, without_isolated
from torchhgp.search.preparation.prepared import Prepared
from torchhgp.search.presets import Preset
from torchhgp.search.problem import Problem
from torchhgp.search.solution import solution_of
from torchhgp.search.uploads import upload_parts

CACHED_PINS = 1 << 18  # a smaller level stays in the processor's cache, whatever the order of its nodes


def prepare(problem: Problem, preset: Preset, context: Context) -> Prepared:
    with context.monitor.phase("preparation"):
        nodes = clustered(problem, with_pruned_runs=problem.start is None and not preset.is_paper)
        counted = CountedLimits(nodes.problem, problem, nodes.clusters, context)
        whole = finest_level(nodes.problem, context)
        connected = connected_nodes(whole)
        level = whole if connected is None else without_isolated(whole, connected, context)
    prepared = Prepared(nodes, counted, whole, level, connected)

    if nodes.problem.start is not None:
        return prepared.starting_from(upload_parts(nodes.problem.start, context), context)
    if preset.is_paper and not counted.has_memory:
        return prepared
    with context.monitor.phase("growth", node_count(level), "node"):
        prepared = _with_grown_parts(prepared, context)
    if not counted.has_memory:
        return prepared

    # Routes get no estimate yet: a search reaches so many fewer parts than growth that it would mislead.
    assert prepared.grown
    has_levels = prepared.grown.connectivity < preset.most_reach * total_weight(level)
    return with_estimates(prepared, 0, LEVELS_MARGIN if has_levels else 0, context)


def _with_grown_parts(prepared: Prepared, context: Context) -> Prepared:
    """A large level's nodes also take the order of their growth.

    Neighbours then lie close in memory, whatever order the user's ids were in.
    """
    parts, connectivity, order = grow(prepared.level, context)
    if pin_count(prepared.level) > CACHED_PINS:
        ids = context.ids(len(order))
        order = order.long()
        level = contract(prepared.level, ids.scatter(0, order, ids), len(order), context.kernels)
        whole_ids = order if prepared.whole_ids is None else prepared.whole_ids[order]
        prepared = prepared._replace(level=level, whole_ids=whole_ids)
        parts = Parts(parts.ids.index_select(0, order), parts.total)
    return prepared._replace(grown=solution_of(parts, connectivity, context))
