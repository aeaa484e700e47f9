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
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.context import Context
from torchhgp.search.limits.packing import match_pairs, no_fewer, pack, pack_nodes
from torchhgp.search.limits.route_counts import Routes
from torchhgp.search.limits.route_shares import WHOLE, route_shares
from torchhgp.search.multilevel import refine
from torchhgp.search.options import Options
from torchhgp.search.problem import Problem
from torchhgp.search.refinement.annealing import Solution, measure
from torchhgp.search.refinement.rebalancing import halve
from torchhgp.search.strategy import choose_strategy, correction_for, gentle

CORRECTIONS = 5
MOST_LOSS = 1.02  # a correction that adds more to the parts or the connectivity has scattered nodes
ROUNDS = 8
FRESH_ROUNDS = 2  # only these may start from nothing; later ones are gentle
MARGIN = 128  # a correction leaves one in this many routes unused, and each round two more
# Parts are far over if one in FEW is over, and their excess would fill one in FAR_OVER; or one in VERY_FAR.
FEW, FAR_OVER, VERY_FAR = 4, 50, 20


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
        self._estimates = level.groups[:0]
        self._packs = options.pack or problem.constraints.max_parts is not None

    def holds(self, parts: Parts) -> bool:
        return not self._excess(parts)[0]

    def rank(self, parts: Parts) -> tuple[bool, int]:
        return not self.holds(parts), parts.total

    def loaded(self, parts: Parts | None) -> Loaded:
        """The level with each node's routes among `parts` as one more load."""
        if self._routes is None or parts is None:
            return Loaded(self._level, self._context)
        aim, self._context = self._limit - self._limit // MARGIN, self._context.branch("routes")
        return _with_load(self._level, self._routes.of_nodes(parts).clamp(max=aim), aim, self._context)

    def are_far_over(self, parts: Parts) -> bool:
        over, excess = self._excess(parts)
        room = self._limit * parts.total
        return excess * VERY_FAR > room or (FEW * over > parts.total and excess * FAR_OVER > room)

    def corrected(self, parts: Parts) -> Parts:
        """Anneal and recount, while that brings parts nearer to the limit at little cost."""
        if not (excess := self._excess(parts)[1]) or self.are_far_over(parts):
            return parts
        connectivity, total = measure(self._level, parts, self._context).connectivity, parts.total
        strategy = choose_strategy(self._level, connectivity, self._options, self._context)
        for turn in range(CORRECTIONS):
            level, context = self.loaded(parts)
            found = refine(level, Solution(parts, connectivity), 1, correction_for(strategy, turn), context)
            after = self.pack(found.parts) if found.parts.total > total else found.parts
            left = self._excess(after)[1]
            within = context.least_parts <= after.total <= MOST_LOSS * total + 1
            if not within or found.connectivity > MOST_LOSS * connectivity or left > 2 * excess:
                break
            if not left:
                return self.pack(after)
            parts, excess = after, left
        return parts

    def next_round(self, parts: Parts, turn: int, may_restart: bool) -> tuple[Loaded, Parts | None, Options]:
        """One more search: from scratch if `parts` are far over, and otherwise a gentle one from them."""
        assert self._routes is not None
        aim, counts = self._limit - 2 * self._limit * (turn + 1) // MARGIN, self._routes.of_nodes(parts)
        level, context = self._level, self._context.branch("routes", turn)
        self._estimates = counts if turn < FRESH_ROUNDS else torch.maximum(counts, self._estimates)
        many = FEW * self._excess(parts)[0] > parts.total
        if may_restart and turn < FRESH_ROUNDS and (many or self.are_far_over(parts)):
            shares = route_shares(level, parts, counts, aim, self._summed, context)
            return _with_load(level, shares, WHOLE, context), None, self._options
        return _with_load(level, self._estimates.clamp(max=aim), aim, context), parts, gentle(self._options)

    def _excess(self, parts: Parts) -> tuple[int, int]:
        """How many parts are over, and by how many routes in all."""
        if self._routes is None:
            return 0, 0
        excess = (self._routes.of_parts(parts) - self._limit).clamp(min=0)
        return int(excess.count_nonzero()), int(excess.sum())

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
