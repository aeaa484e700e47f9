"""Keeping `max_routes`. A move changes the routes of third parts, so no move can check them.

While destinations stay about where they are, though, routes are nearly a sum over nodes. So each node's last
count is one more column of loads, which annealing prices like any other, and which each round corrects.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from torchhgp.errors import InfeasibleError
from torchhgp.kernels.level import Level, Parts
from torchhgp.scoring.counts import score
from torchhgp.search.balanced.splitting import with_at_least
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.context import Context
from torchhgp.search.limits.packing import match_pairs, no_fewer, pack, pack_nodes
from torchhgp.search.limits.route_counts import Routes
from torchhgp.search.limits.route_shares import WHOLE, route_shares
from torchhgp.search.multilevel import refine, repair
from torchhgp.search.options import Annealing, Options
from torchhgp.search.problem import Problem
from torchhgp.search.refinement.annealing import Solution, measure
from torchhgp.search.refinement.rebalancing import halve

# The first rounds anneal, and so make room in full parts. They are cool, so that the counts stay true.
CORRECTIONS = [
    Annealing(sweeps, temperature=temperature, cooling=4, slack=0.1, edge_floor=0.3)
    for sweeps, temperature in ((24, 0.1), (12, 0.05))
]
ROUNDS = 10
MARGIN = 128  # each round leaves one more in this many routes unused, for counts that grow
FAR_OVER = 20  # where the routes over the limit would fill one part in this many, the search starts again


class Loaded(NamedTuple):
    """A level, and a context with a limit for each of its columns."""

    level: Level[Tensor]
    context: Context


class RouteLimit:
    """The limit on one level. Where it is not set, it always holds and changes nothing."""

    def __init__(self, problem: Problem, level: Level[Tensor], options: Options, context: Context) -> None:
        self._level, self._options, self._context = level, options, context
        self._limit = problem.constraints.capacity("max_routes")
        self._routes = Routes(problem.graph, context) if problem.constraints.max_routes else None
        self._summed = [column for column, name in enumerate(problem.limits) if name in problem.sums]
        self._packs = options.pack or problem.constraints.max_parts is not None

    def holds(self, parts: Parts) -> bool:
        return self._routes is None or not bool((self._routes.of_parts(parts) > self._limit).any())

    def rank(self, parts: Parts) -> tuple[bool, int]:
        return not self.holds(parts), parts.total

    def loaded(self, parts: Parts | None, turn: int = 0) -> Loaded:
        """The level with each node's routes among `parts` as one more load."""
        if self._routes is None or parts is None:
            return Loaded(self._level, self._context)
        aim = self._limit - self._limit * (turn + 1) // MARGIN
        counts = self._routes.of_nodes(parts).clamp(max=aim)
        return _with_load(self._level, counts, aim, self._context.branch("routes", turn))

    def restart(self, parts: Parts) -> Loaded | None:
        """The level for a search from scratch, if `parts` are too far over for corrections."""
        if self._routes is None:
            return None
        counts = self._routes.of_parts(parts)
        if int((counts - self._limit).clamp(min=0).sum()) * FAR_OVER <= self._limit * parts.total:
            return None
        aim, of_nodes = self._limit - self._limit // MARGIN, self._routes.of_nodes(parts)
        shares = route_shares(self._level, parts, of_nodes, aim, self._summed, self._context)
        return _with_load(self._level, shares, WHOLE, self._context.branch("routes"))

    def corrected(self, parts: Parts, turn: int) -> Parts:
        """One round. Later ones only shed nodes, unless that could open more parts than there may be."""
        level, context = self.loaded(parts, turn)
        start = Solution(parts, measure(level, parts, context).connectivity)
        if turn < len(CORRECTIONS) or parts.total == context.most_parts:
            parts = refine(level, start, 1, CORRECTIONS[turn % len(CORRECTIONS)], context).parts
        parts = repair(level, parts, context).parts
        return with_at_least(level, parts, context.least_parts, self._options, context)

    def split(self, parts: Parts) -> Parts:
        """Halve each part that is over, and recount, until none is or only single nodes are."""
        while self._routes and bool((over := self._routes.of_parts(parts) > self._limit).any()):
            if (halved := halve(parts, over, self._context)).total == parts.total:
                break
            parts = halved
        return parts

    def pack(self, parts: Parts) -> Parts:
        if not self._packs:
            return parts
        if self._routes is None:
            return pack(self._level, parts, self._context)
        with self._context.monitor.phase("packing"):
            return _pack(self._level, parts, self._routes, self._limit, self._context)


def route_refusal(problem: Problem, parts: Parts) -> InfeasibleError | None:
    """The error for parts that break the limit, even though they were split."""
    if (limit := problem.constraints.max_routes) is None:
        return None
    ids = parts.ids.cpu().numpy()
    counts = score(problem.graph, ids, parts.total).counts("max_routes")
    if counts.max() <= limit:
        return None
    alone = "alone" if (ids == counts.argmax()).sum() == 1 else "with the nodes that must stay with it"
    return InfeasibleError(
        f"Found no partition within max_routes={limit:,}: in the best one, node {counts[ids].argmax()} "
        f"{alone} has {counts.max():,} routes. It is not proven that none exists. Raise max_routes, or raise "
        "the other limits so that its destinations lie in fewer parts."
    )


def _with_load(level: Level[Tensor], load: Tensor, limit: int, context: Context) -> Loaded:
    sums = torch.cat([level.sums, load[:, None]], dim=1)
    return Loaded(level._replace(sums=sums), replace(context, limits=(*context.limits, limit)))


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
