"""The search, from a problem to a part for each node."""

import torch

from torchhgp.kernels.level import Parts
from torchhgp.search.balanced.passes import balanced
from torchhgp.search.balanced.splitting import with_at_least
from torchhgp.search.context import Context
from torchhgp.search.initial.growth import in_growth_order
from torchhgp.search.limits.enumeration import by_enumeration
from torchhgp.search.limits.exact_packing import only_pack
from torchhgp.search.limits.part_count import PartLimit, reduce_parts
from torchhgp.search.limits.routes import ROUNDS, Loaded, RouteLimit, route_refusal
from torchhgp.search.options import Options
from torchhgp.search.passes import from_parts, from_scratch
from torchhgp.search.preparation.finest import finest_level
from torchhgp.search.preparation.isolated import with_isolated, without_isolated
from torchhgp.search.preparation.stages import Stage, stage_for
from torchhgp.search.problem import Problem
from torchhgp.search.strategy import choose_strategy, for_polishing, largest_rated


@torch.inference_mode()  # small levels spend much of their time in torch's dispatch
def search(problem: Problem, start: Parts | None, options: Options, context: Context) -> Parts:
    """Parts that keep every limit but perhaps `max_parts`. No part of `start` may mix groups."""
    parts = _in_stages(problem, start, options, context)
    if route_refusal(problem, parts):  # light edges spread widely at no cost; with equal weights none does
        parts = _in_stages(problem.with_equal_weights(), None, options, context)
        if refusal := route_refusal(problem, parts):
            raise refusal
    return parts


def _in_stages(problem: Problem, start: Parts | None, options: Options, context: Context) -> Parts:
    stage = stage_for(problem, start, options, context)
    if not stage.is_last:
        stage = stage_for(problem, _within_limits(stage, context), for_polishing(options), context)
    parts = _within_limits(stage, context)
    return parts if stage.exact else only_pack(problem, parts, options, context)


def _within_limits(stage: Stage, context: Context) -> Parts:
    level = finest_level(stage.problem, context)
    routes = RouteLimit(stage.problem, level, stage.options, context)
    parts = _partition(routes.loaded(stage.start), stage.start, stage.options)
    if not stage.is_last:  # only single nodes can keep the limits closely
        parts = _partition(*routes.next_round(parts, 0, True)) if routes.are_far_over(parts) else parts
        return stage.spread(routes.pack(parts))
    parts = _within_routes(routes, parts, may_restart=not stage.start)
    max_parts = PartLimit(level, bool(stage.problem.constraints.max_routes), context)
    while start := max_parts.next_start(parts):
        loaded = routes.loaded(start)
        if (fewer := reduce_parts(loaded.level, start, loaded.context)).total <= context.most_parts:
            fewer = _partition(routes.loaded(fewer), fewer, stage.options)
        parts = min(parts, _within_routes(routes, fewer), key=routes.rank)
    if parts.total > context.most_parts or not routes.holds(parts):
        parts = by_enumeration(stage.problem, context) or parts
    return stage.spread(parts)


def _within_routes(routes: RouteLimit, parts: Parts, may_restart: bool = False) -> Parts:
    for turn in range(ROUNDS):
        if routes.holds(parts := routes.corrected(routes.pack(parts))):
            return parts
        parts = _partition(*routes.next_round(parts, turn, may_restart))
    return routes.pack(routes.split(parts))


def _partition(loaded: Loaded, start: Parts | None, options: Options) -> Parts:
    whole, context = loaded
    level, start, _ = connected = without_isolated(whole, start, context)
    if context.least_parts == context.most_parts and (found := balanced(level, start, options, context)):
        parts = found
    elif start:
        parts = from_parts(level, start, options, context).parts
    elif options.grown:
        level, ranks, grown = in_growth_order(level, largest_rated(level, context), context)
        strategy = choose_strategy(level, grown.connectivity, options, context)
        parts = ranks.through(from_scratch(level, grown, strategy, context).parts)
    else:
        parts = from_scratch(level, None, choose_strategy(level, None, options, context), context).parts
    return with_at_least(
        whole, with_isolated(whole, connected, parts, context), context.least_parts, options, context
    )
