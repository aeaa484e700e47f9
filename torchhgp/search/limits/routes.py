"""Keeping `max_routes`. A move changes the routes of third parts, so no move can check them.

While destinations stay about where they are, though, routes are nearly a sum over nodes. So the search
runs again with each node's last count as one more load, until a recount finds no part over.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from torchhgp.errors import InfeasibleError
from torchhgp.kernels.level import Level, Parts
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.context import Context
from torchhgp.search.limits.packing import match_pairs, no_fewer, pack_nodes
from torchhgp.search.limits.route_counts import Routes
from torchhgp.search.options import Options
from torchhgp.search.problem import Problem
from torchhgp.search.refinement.rebalancing import halve
from torchhgp.search.strategy import gentle

ROUNDS = 8
FRESH_ROUNDS = 2  # only these may start from nothing; later ones are gentle, so that the counts stay true
FEW = 4  # with one part in this many over, or fewer, every round is gentle
MARGIN = 64  # each round leaves one more in this many routes unused, for counts that grow


class Round(NamedTuple):
    """One more search."""

    level: Level[Tensor]
    start: Parts | None
    options: Options
    context: Context


class RouteLimit:
    """The rounds of one search under `max_routes`."""

    def __init__(self, problem: Problem, level: Level[Tensor], context: Context) -> None:
        self._routes, self._limit = Routes(problem.graph, context), problem.constraints.capacity("max_routes")
        self._level, self._context = level, context
        self._estimates, self._turn = torch.zeros_like(level.groups), 0

    def next_round(self, parts: Parts, may_restart: bool, options: Options) -> Round | None:
        """None once `parts` keep the limit, or the rounds are spent."""
        turn, over = self._turn, int((self._routes.of_parts(parts) > self._limit).sum())
        if not over or turn == ROUNDS:
            return None
        aim, counts = self._limit - self._limit * (turn + 1) // MARGIN, self._routes.of_nodes(parts)
        self._estimates = counts if turn < FRESH_ROUNDS else torch.maximum(counts, self._estimates)
        self._turn += 1
        gently = turn >= FRESH_ROUNDS or FEW * over <= parts.total
        level, context = _with_load(
            self._level, self._estimates.clamp(max=aim), aim, self._context.branch("routes", turn)
        )
        return Round(
            level,
            parts if gently or not may_restart else None,
            gentle(options) if gently else options,
            context,
        )

    def split(self, parts: Parts) -> Parts:
        return _split(parts, self._routes, self._limit, self._context)

    def pack(self, level: Level[Tensor], parts: Parts) -> Parts:
        with self._context.monitor.phase("packing"):
            return _pack(level, parts, self._routes, self._limit, self._context)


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


def _pack(level: Level[Tensor], parts: Parts, routes: Routes, limit: int, context: Context) -> Parts:
    """Packing under an exact count. A merge never raises a third part's routes, and may lower them."""
    while parts.total > context.least_parts:
        counts, coarse = routes.of_parts(parts), contract(level, *parts, context.kernels)
        merged = pack_nodes(*_with_load(coarse, counts, limit, context))
        if merged.total == parts.total:
            first, second, saved = routes.savings(parts)
            loads, limits = context.kernels.node_loads(coarse), context.numbers(context.limits)
            fitting = counts[first] + counts[second] - saved <= limit
            fitting &= context.kernels.pairs_fit(coarse, loads, limits, first, second)
            if not bool(fitting.any()):
                return parts
            merged = no_fewer(match_pairs(first[fitting], second[fitting], parts.total, context), context)
        parts = parts.through(merged)
    return parts
