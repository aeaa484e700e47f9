"""Keeping `max_routes`. A move changes the routes of third parts, so no move can check them.

While destinations stay about where they are, though, routes are nearly a sum over nodes. So the search
runs again with each node's last count as one more load, until a recount finds no part over.
"""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from torchhgp.coarsening.contraction import contract
from torchhgp.coarsening.packing import match_pairs, pack
from torchhgp.context import Context
from torchhgp.errors import InfeasibleError
from torchhgp.level import Level, Parts
from torchhgp.refinement.repair import halve
from torchhgp.search.routes import Routes

ROUNDS = 8
FRESH_ROUNDS = 2  # only these may start from nothing; later ones are gentle, so that the counts stay true
FEW = 4  # with one part in this many over, or fewer, every round is gentle
MARGIN = 64  # each round leaves one more in this many routes unused, for counts that grow


def within_routes(
    search: Callable[[Level[Tensor], Parts | None, Context, bool], Parts],
    level: Level[Tensor],
    start: Parts | None,
    routes: Routes,
    limit: int,
    context: Context,
) -> Parts:
    """`search` takes a level, its start or None, a context, and whether to go gently."""
    parts, estimates = search(level, start, context, False), torch.zeros_like(level.groups)
    for round_ in range(ROUNDS):
        over = int((routes.of_parts(parts) > limit).sum())
        if not over:
            return parts
        aim = limit - limit * (round_ + 1) // MARGIN
        counts = routes.of_nodes(parts)
        estimates = counts if round_ < FRESH_ROUNDS else torch.maximum(counts, estimates)
        gently = round_ >= FRESH_ROUNDS or FEW * over <= parts.total
        loaded, limited = _with_load(level, estimates.clamp(max=aim), aim, context.branch("routes", round_))
        parts = search(loaded, parts if gently or start else None, limited, gently)
    return _split(parts, routes, limit, context)


def _with_load(
    level: Level[Tensor], load: Tensor, limit: int, context: Context
) -> tuple[Level[Tensor], Context]:
    sums = torch.cat([level.sums, load[:, None]], dim=1)
    return level._replace(sums=sums), replace(context, limits=(*context.limits, limit))


def _split(parts: Parts, routes: Routes, limit: int, context: Context) -> Parts:
    """Halve each part that is over, and recount, which ends at single nodes at the latest."""
    while bool((over := (counts := routes.of_parts(parts)) > limit).any()):
        halved = halve(parts, over, context)
        if halved.total == parts.total:
            node = int((counts[parts.ids]).argmax())
            raise InfeasibleError(
                f"Found no partition within max_routes={limit:,}: in the best one, node {node} alone has "
                f"{int(counts.max()):,} routes. It is not proven that none exists. Raise max_routes, or "
                "raise the other limits so that its destinations lie in fewer parts."
            )
        parts = halved
    return parts


def pack_within_routes(
    level: Level[Tensor], parts: Parts, routes: Routes, limit: int, context: Context
) -> Parts:
    """Packing under an exact count. A merge never raises a third part's routes, and may lower them."""
    while True:
        counts, coarse = routes.of_parts(parts), contract(level, *parts, context.kernels)
        merged = pack(*_with_load(coarse, counts, limit, context))
        if merged.total == parts.total:
            first, second, saved = routes.savings(parts)
            loads, limits = context.kernels.node_loads(coarse), context.numbers(context.limits)
            fitting = counts[first] + counts[second] - saved <= limit
            fitting &= context.kernels.pairs_fit(coarse, loads, limits, first, second)
            if not bool(fitting.any()):
                return parts
            merged = match_pairs(first[fitting], second[fitting], parts.total, context)
        parts = parts.through(merged)
