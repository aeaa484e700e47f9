"""The last two phases: enforce the limits that no single move can check, and pack the parts."""

from torchhgp.kernels.level import Parts, pin_count
from torchhgp.search.context import Context
from torchhgp.search.initial.growth import grow
from torchhgp.search.limits.enumeration import by_enumeration
from torchhgp.search.limits.packing import pack_parts
from torchhgp.search.limits.part_count import TINY_PINS, reduce_parts
from torchhgp.search.limits.reruns import completed, search_again
from torchhgp.search.limits.route_repair import is_far_over, restarted, with_routes, within_routes
from torchhgp.search.limits.routes import RouteLimit
from torchhgp.search.plan import Plan
from torchhgp.search.preparation.finest import finest_level
from torchhgp.search.preparation.prepared import Prepared
from torchhgp.search.problem import Problem
from torchhgp.search.uploads import upload_parts


def enforce_limits(prepared: Prepared, parts: Parts, plan: Plan, context: Context) -> Parts:
    """Parts of `prepared.whole`: enough of them, and if possible within `max_routes` and `max_parts`."""
    parts = completed(prepared, parts, plan, context)
    routes = RouteLimit(prepared.clustered.problem, prepared.whole, context)

    if prepared.clustered.needs_polishing:
        # Only single nodes can keep these limits closely, so here it is enough to come near.
        if is_far_over(routes.excess(parts)):
            return restarted(prepared, routes, parts, plan, context.branch("routes"))
        return parts

    if _are_valid(parts, routes, context):
        return parts
    parts = within_routes(prepared, routes, parts, plan, context, may_restart=prepared.start is None)
    if parts.total > context.most_parts:
        parts = _within_max_parts(prepared, routes, parts, plan, context)
    if _are_valid(parts, routes, context):
        return parts
    return by_enumeration(prepared.clustered.problem, context) or parts


def pack(prepared: Prepared, parts: Parts, plan: Plan, context: Context) -> Parts:
    """Merge parts until no two fit together. The result has a part for each of the original nodes."""
    clustered = prepared.clustered
    packs = not plan.preset.is_paper
    if packs:
        parts = RouteLimit(clustered.problem, prepared.whole, context).pack(parts)
    if clustered.clusters is not None:
        parts = upload_parts(clustered.clusters, context).through(parts)
    if not clustered.is_exact and (packs or parts.total > context.most_parts):
        parts = pack_exactly(clustered.original, parts, context)
    return parts


def pack_exactly(problem: Problem, parts: Parts, context: Context) -> Parts:
    """Packing on the exact graph of the parts, which is small however many skips the problem has."""
    of_parts = problem.contracted(parts.ids.cpu().numpy())
    routes = RouteLimit(of_parts, finest_level(of_parts, context), context)
    return parts.through(routes.pack(context.each_alone(parts.total)))


def _are_valid(parts: Parts, routes: RouteLimit, context: Context) -> bool:
    return parts.total <= context.most_parts and routes.holds(parts)


def _within_max_parts(
    prepared: Prepared, routes: RouteLimit, parts: Parts, plan: Plan, context: Context
) -> Parts:
    """Reduce the parts that were found, and failing that grown ones, which are worse but often fuller."""
    first_total = parts.total

    def better(best: Parts, start: Parts) -> Parts:
        fewer = _reduced(prepared, routes, start, plan, context.branch("reduce", best.total, start.total))
        return min(best, fewer, key=lambda each: (not routes.holds(each), each.total))

    while parts.total > context.most_parts:
        total = parts.total
        parts = better(parts, parts)
        # Fewer parts have fewer routes, so under that limit a second try may get further.
        if not routes.is_set or parts.total >= total:
            break

    if parts.total > context.most_parts:
        grown = pack_parts(prepared.whole, grow(prepared.whole, context).parts, context)
        if grown.total <= first_total or pin_count(prepared.whole) < TINY_PINS:
            parts = better(parts, grown)
    return parts


def _reduced(prepared: Prepared, routes: RouteLimit, start: Parts, plan: Plan, context: Context) -> Parts:
    """Dissolve parts. If enough of them go, a further search wins back some of the connectivity."""
    level, loaded = with_routes(routes, start, context)
    parts = reduce_parts(level, start, plan.preset.schedules.dissolving, loaded)
    if parts.total <= context.most_parts:
        level, loaded = with_routes(routes, parts, context)
        parts = search_again(prepared, level, parts, plan, loaded)
    return within_routes(prepared, routes, parts, plan, context)
