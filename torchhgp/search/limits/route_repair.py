"""Bringing parts within `max_routes`. A move changes the routes of third parts, so no move can check them.

While destinations stay about where they are, though, routes are nearly a sum over nodes. So each node's last
count becomes one more column of loads, which annealing prices like any other, and each round counts again.
"""

import torch
from torch import Tensor

from torchhgp.kernels.level import Level, Parts
from torchhgp.search.context import Context
from torchhgp.search.limits.reruns import search_again
from torchhgp.search.limits.route_shares import WHOLE, route_shares
from torchhgp.search.limits.routes import Excess, RouteLimit, with_column
from torchhgp.search.plan import Plan, for_route_cycle
from torchhgp.search.preparation.prepared import Prepared
from torchhgp.search.refinement.annealing import measure
from torchhgp.search.refinement.outcomes import refine
from torchhgp.search.solution import Solution

ROUNDS = 8  # after these, the parts that are still over are halved
RESTARTING_ROUNDS = 2  # only the first rounds may start from scratch
CORRECTIONS = 5  # runs of annealing in a round, each after a new count
MOST_LOSS = 1.02  # a correction that multiplies the parts or the connectivity by more has scattered nodes
MARGIN = 1 / 128  # of the limit is left unused, since counts drift; each round leaves twice this more

# Moving single nodes cannot remove an excess of the first share of all routes, or of the second share where
# many parts are over.
FAR_OVER_SHARES = (0.05, 0.02)
MANY_OVER_SHARE = 0.25


def within_routes(
    prepared: Prepared,
    routes: RouteLimit,
    parts: Parts,
    plan: Plan,
    context: Context,
    may_restart: bool = False,
) -> Parts:
    """Packed parts that keep the limit, unless a node breaks it even in a part of its own."""
    estimates = None
    for turn in range(ROUNDS):
        parts = _corrected(routes, routes.pack(parts), plan, context.branch("corrections", turn))
        excess = routes.excess(parts)
        if not excess.routes:
            return parts

        context = context.branch("routes", turn)
        is_early = turn < RESTARTING_ROUNDS
        if may_restart and is_early and (is_far_over(excess) or excess.share_of_parts > MANY_OVER_SHARE):
            parts = restarted(prepared, routes, parts, plan, context, turn)
            continue
        # In later rounds a node keeps its highest count, so that parts cannot swing back and forth.
        counts = routes.of_nodes(parts)
        estimates = counts if estimates is None or is_early else torch.maximum(counts, estimates)
        aim = _aim(routes, 2 * (turn + 1))
        level, loaded = with_column(routes.level, estimates.clamp(max=aim), aim, context)
        parts = search_again(prepared, level, parts, for_route_cycle(plan), loaded)
    return routes.pack(routes.split(parts))


def restarted(
    prepared: Prepared, routes: RouteLimit, parts: Parts, plan: Plan, context: Context, turn: int = 0
) -> Parts:
    """A search from scratch, in which each node has about the routes that it has in `parts`."""
    problem = prepared.clustered.problem
    summed = [column for column, name in enumerate(problem.limits) if name in problem.sums]
    aim = _aim(routes, 2 * (turn + 1))
    shares = route_shares(routes.level, parts, routes.of_nodes(parts), aim, summed, context)
    level, loaded = with_column(routes.level, shares, WHOLE, context)
    return search_again(prepared, level, None, plan, loaded)


def with_routes(routes: RouteLimit, parts: Parts, context: Context) -> tuple[Level[Tensor], Context]:
    """The level with each node's routes in `parts` as one more load, if the limit is set; and its context."""
    if not routes.is_set:
        return routes.level, context
    aim = _aim(routes, 1)
    return with_column(routes.level, routes.of_nodes(parts).clamp(max=aim), aim, context)


def is_far_over(excess: Excess) -> bool:
    anywhere, where_many_are_over = FAR_OVER_SHARES
    least_share = where_many_are_over if excess.share_of_parts > MANY_OVER_SHARE else anywhere
    return excess.share_of_room > least_share


def _aim(routes: RouteLimit, margins: int) -> int:
    return routes.limit - int(margins * MARGIN * routes.limit)


def _corrected(routes: RouteLimit, parts: Parts, plan: Plan, context: Context) -> Parts:
    """Anneal and count again, while that brings the parts nearer to the limit at little cost."""
    excess = routes.excess(parts)
    if not excess.routes or is_far_over(excess):
        return parts
    connectivity = measure(routes.level, parts, context).connectivity
    total = parts.total
    for turn in range(CORRECTIONS):
        level, loaded = with_routes(routes, parts, context.branch(turn))
        found = refine(level, Solution(parts, connectivity), plan.preset.schedules.route_correction, loaded)
        moved = routes.pack(found.parts) if found.parts.total > total else found.parts
        left = routes.excess(moved)
        has_suitable_count = context.least_parts <= moved.total <= MOST_LOSS * total + 1
        is_cheap = found.connectivity <= MOST_LOSS * connectivity
        if not has_suitable_count or not is_cheap or left.routes > 2 * excess.routes:
            break
        if not left.routes:
            return routes.pack(moved)
        parts, excess = moved, left
    return parts
