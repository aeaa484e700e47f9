"""What one search is asked: a graph, its groups, and its limits as columns of integer loads."""

import copy

import numpy as np

from torchhgp.bundles import Bundles
from torchhgp.constraints import PART_LIMITS, Constraints, Kind
from torchhgp.kernels.level import INBOUND
from torchhgp.scoring.node_loads import whole_loads


class Problem:
    """Attributes:
    groups: each node's, numbered from 0 with no gaps.
    limits: the limit of each column of loads, by name. After size and inbound edges, which every level has,
        come only those that could bind. None is above the whole graph's load, which keeps products with
        prices within 64 bits.
    sums: each node's load, for the columns that are sums over nodes.
    """

    def __init__(self, graph: Bundles, constraints: Constraints, groups: np.ndarray | None = None) -> None:
        self.graph, self.constraints = graph, constraints
        self.groups = np.zeros(len(graph.node_sizes), np.int64) if groups is None else groups
        self.limits: dict[str, int] = {}
        self.sums: dict[str, np.ndarray] = {}
        for row, (name, limit) in enumerate(PART_LIMITS.items()):
            if row > INBOUND and (limit.kind is Kind.ROUTES or name not in constraints.limits()):
                continue
            capacity, total = constraints.capacity(name), len(graph.weights)
            if limit.kind is Kind.SUM:
                self.sums[name], capacity = whole_loads(graph, constraints, name)
                total = int(self.sums[name].sum())
            if row <= INBOUND or capacity < total:
                self.limits[name] = max(1, min(capacity, total))

    def with_equal_weights(self) -> "Problem":
        """The same limits, with every edge as costly as any other."""
        equal = copy.copy(self)
        equal.graph = self.graph._replace(weights=np.ones_like(self.graph.weights))
        return equal
