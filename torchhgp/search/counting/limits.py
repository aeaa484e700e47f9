"""The counted limits of one search. Each has a column of loads, which holds an estimate for each node.

A move changes the routes of third parts, and the length of other nodes' rows of weights. So no move can check
these limits. But while nodes stay about where they are, both are nearly sums over nodes. The search therefore
treats a node's last count as its load, like any other, and counts again afterwards.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchhgp.kernels.level import Level, Parts
from torchhgp.search.context import Context
from torchhgp.search.counting.memory import MemoryLoads
from torchhgp.search.counting.routes import RouteLoads
from torchhgp.search.problem import Problem


class Count(NamedTuple):
    """The true loads of one partition, with a column for each counted limit."""

    of_parts: Tensor
    of_nodes: Tensor  # cut off at the limit, so that every node fits a part alone
    limits: Tensor

    @property
    def is_over(self) -> Tensor:
        """For each part."""
        return (self.of_parts > self.limits).any(1)

    def excess(self) -> float:
        """How many parts the loads beyond the limits would fill."""
        beyond = (self.of_parts - self.limits).clamp(min=0).sum(0).tolist()
        return sum(amount / limit for amount, limit in zip(beyond, self.limits.tolist()))


class CountedLimits:
    """Where the problem has none, they always hold and cost nothing.

    Attributes:
        columns: of the level's loads, one for each counted limit.
        routes: the counter of routes, which come first; None if they have no limit that could bind.
    """

    def __init__(
        self, problem: Problem, original: Problem, clusters: np.ndarray | None, context: Context
    ) -> None:
        """`problem` is `original` on these `clusters` of its nodes, or is itself the original."""
        self._counters: list[RouteLoads | MemoryLoads] = []
        names = []
        self.routes = None
        if "max_routes" in problem.limits:
            self.routes = RouteLoads(problem, context)
            self._counters.append(self.routes)
            names.append("max_routes")
        self.has_memory = "max_memory" in problem.limits and not problem.constraints.memory.is_additive
        if self.has_memory:
            self._counters.append(MemoryLoads(original, clusters, problem.sums["max_memory"], context))
            names.append("max_memory")
        self.columns = [list(problem.limits).index(name) for name in names]
        self._limits = [problem.limits[name] for name in names]
        self._context = context
        self._last: tuple[Parts, Count] | None = None

    def count(self, parts: Parts) -> Count:
        """Successive phases ask about the same parts, so the last answer is kept."""
        if self._last is None or self._last[0].ids is not parts.ids:
            of_parts, of_nodes = zip(*(counter.count(parts) for counter in self._counters))
            limits = self._context.numbers(self._limits)
            self._last = (
                parts,
                Count(torch.stack(of_parts, 1), torch.stack(of_nodes, 1).minimum(limits), limits),
            )
        return self._last[1]

    def hold(self, parts: Parts) -> bool:
        return not self.columns or not bool(self.count(parts).is_over.any())

    def with_loads(self, level: Level[Tensor], loads: Tensor) -> Level[Tensor]:
        """The level with these loads [nodes, counted limits] in their columns."""
        sums = level.sums.clone()
        sums[:, self.columns] = loads
        return level._replace(sums=sums)
