"""The search, from a problem to a part for each node."""

import torch
from torch import Tensor

from torchhgp.errors import InfeasibleError
from torchhgp.kernels.level import Level, Parts
from torchhgp.search.balanced.passes import balanced
from torchhgp.search.balanced.splitting import with_at_least
from torchhgp.search.context import Context
from torchhgp.search.initial.growth import in_growth_order
from torchhgp.search.limits.packing import pack
from torchhgp.search.limits.part_count import full_starts, reduce_parts
from torchhgp.search.limits.routes import RouteLimit
from torchhgp.search.options import Options
from torchhgp.search.passes import from_parts, from_scratch
from torchhgp.search.preparation.clusters import clustered
from torchhgp.search.preparation.finest import finest_level, upload
from torchhgp.search.preparation.isolated import with_isolated, without_isolated
from torchhgp.search.problem import Problem
from torchhgp.search.strategy import choose_strategy, largest_rated


@torch.inference_mode()  # small levels spend much of their time in torch's dispatch
def search(problem: Problem, start: Parts | None, options: Options, context: Context) -> Parts:
    """Parts that keep every limit but perhaps `max_parts`. No part of `start` may mix groups."""
    coarse, clusters, exact = clustered(problem, start and start.ids.cpu().numpy())
    if clusters is None:
        return _search(problem, start, options, context)
    ids = Parts(upload(clusters.astype("int32"), context), len(coarse.groups))
    start = start and context.without_gaps(
        start.ids.new_zeros(ids.total).scatter_reduce_(0, ids.ids.long(), start.ids, "amax"), start.total
    )
    parts = ids.through(_search(coarse, start, options, context))
    return parts if exact else only_pack(problem, parts, options, context)


def _search(problem: Problem, start: Parts | None, options: Options, context: Context) -> Parts:
    level = finest_level(problem, context)
    if problem.constraints.max_routes is None:
        return _within_max_parts(level, start, options, context)
    for equal in (False, True):
        each = finest_level(problem.with_equal_weights(), context) if equal else level
        routes, start = RouteLimit(problem, each, context), None if equal else start
        parts = _within_max_parts(each, start, options, context)
        while again := routes.next_round(parts, start is None, options):
            parts = _within_max_parts(*again)
        try:
            parts = routes.split(parts)
            break
        except InfeasibleError:
            if equal:
                raise
    return routes.pack(level, parts) if options.pack or problem.constraints.max_parts else parts


def _within_max_parts(level: Level[Tensor], start: Parts | None, options: Options, context: Context) -> Parts:
    connected = without_isolated(level, start, context)
    parts = with_isolated(
        level, connected, _partition(connected.level, connected.start, options, context), context
    )
    parts = pack(level, parts, context) if options.pack else parts
    if parts.total <= context.most_parts:
        return with_at_least(level, parts, context.least_parts, options, context)
    with context.monitor.phase("reducing parts", unit="try"):
        for full in full_starts(level, parts, context):
            parts = min(parts, reduce_parts(level, full, context), key=lambda each: each.total)
            if parts.total <= context.most_parts:
                parts = pack(level, _partition(level, parts, options, context), context)
                return with_at_least(level, parts, context.least_parts, options, context)
    return parts


def _partition(level: Level[Tensor], start: Parts | None, options: Options, context: Context) -> Parts:
    if context.least_parts == context.most_parts and (parts := balanced(level, start, options, context)):
        return parts
    if start is not None:
        return from_parts(level, start, options, context).parts
    if options.grown is None:
        return from_scratch(level, None, choose_strategy(level, None, options, context), context).parts
    level, ranks, grown = in_growth_order(level, largest_rated(level, context), context)
    strategy = choose_strategy(level, grown.connectivity, options, context)
    return ranks.through(from_scratch(level, grown, strategy, context).parts)


@torch.inference_mode()
def only_pack(problem: Problem, valid: Parts, options: Options, context: Context) -> Parts:
    if not options.pack and problem.constraints.max_parts is None:
        return valid
    problem, alone = problem.contracted(valid.ids.cpu().numpy()), Parts(context.ids(valid.total), valid.total)
    level = finest_level(problem, context)
    if problem.constraints.max_routes is None:
        return valid.through(pack(level, alone, context))
    return valid.through(RouteLimit(problem, level, context).pack(level, alone))
