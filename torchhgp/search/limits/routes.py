"""`max_routes` on one level: how far parts are over it, and packing and splitting that keep it."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from torchhgp.kernels.level import Level, Parts
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.context import Context
from torchhgp.search.limits.packing import match_pairs, no_fewer, pack_nodes, pack_parts
from torchhgp.search.limits.route_counts import Routes
from torchhgp.search.problem import Problem
from torchhgp.search.refinement.rebalancing import halve


class Excess(NamedTuple):
    """How far parts are over the limit."""

    routes: int = 0  # beyond the limit, in all parts together
    share_of_parts: float = 0  # that are over
    share_of_room: float = 0  # those routes, for each that all parts may have


class RouteLimit:
    """Where the problem does not set the limit, it always holds and changes nothing."""

    def __init__(self, problem: Problem, level: Level[Tensor], context: Context) -> None:
        self.level = level
        self.limit = problem.constraints.capacity("max_routes")
        self._routes = Routes(problem.graph, context) if problem.constraints.max_routes else None
        self._context = context

    @property
    def is_set(self) -> bool:
        return self._routes is not None

    def of_nodes(self, parts: Parts) -> Tensor:
        """Each node's routes, while all nodes are in these parts."""
        assert self._routes is not None
        return self._routes.of_nodes(parts)

    def excess(self, parts: Parts) -> Excess:
        if self._routes is None:
            return Excess()
        beyond = (self._routes.of_parts(parts) - self.limit).clamp(min=0)
        routes, over = torch.stack([beyond.sum(), beyond.count_nonzero()]).tolist()
        return Excess(routes, over / parts.total, routes / (self.limit * parts.total))

    def holds(self, parts: Parts) -> bool:
        return self.excess(parts).routes == 0

    def split(self, parts: Parts) -> Parts:
        """Halve each part that is over, and count again, until none is over or only single nodes are."""
        while self._routes is not None:
            halved = halve(parts, self._routes.of_parts(parts) > self.limit, self._context)
            if halved.total == parts.total:
                break
            parts = halved
        return parts

    def pack(self, parts: Parts) -> Parts:
        """Merge parts until no two fit. A merge never raises a third part's routes, and may lower them."""
        if self._routes is None:
            return pack_parts(self.level, parts, self._context)
        with self._context.monitor.phase("packing"):
            while parts.total > self._context.least_parts:
                merged = self._merges(parts, self._routes)
                if merged.total == parts.total:
                    break
                parts = parts.through(merged)
        return parts

    def _merges(self, parts: Parts, routes: Routes) -> Parts:
        """Clusters of parts that fit together, by the sum of their routes or else by an exact count."""
        context = self._context
        counts = routes.of_parts(parts)
        coarse = contract(self.level, *parts, context.kernels)
        merged = pack_nodes(*with_column(coarse, counts, self.limit, context))
        if merged.total < parts.total:
            return merged

        first, second, saved = routes.savings(parts)
        loads = context.kernels.node_loads(coarse)
        fits = counts[first] + counts[second] - saved <= self.limit
        fits &= context.kernels.pairs_fit(coarse, loads, context.numbers(context.limits), first, second)
        if not bool(fits.any()):
            return merged
        return no_fewer(match_pairs(first[fits], second[fits], parts.total, context), context)


def with_column(
    level: Level[Tensor], loads: Tensor, limit: int, context: Context
) -> tuple[Level[Tensor], Context]:
    """The level with one more sum over nodes, and a context with its limit."""
    sums = torch.cat([level.sums, loads[:, None]], dim=1)
    return level._replace(sums=sums), replace(context, limits=(*context.limits, limit))
