"""What one search is asked: a graph, its groups, and its limits as columns of integer loads."""

import copy
from collections.abc import Mapping

import numpy as np

from torchhgp.graph.bundles import Bundles, Population
from torchhgp.graph.storage.quotient import contracted
from torchhgp.hardware.constraints import PART_LIMITS, Constraints, Kind
from torchhgp.kernels.level import INBOUND
from torchhgp.scoring.node_loads import whole_loads
from torchhgp.scoring.passes import sum_by

FREE = -1  # in place of a part's id, for a node that is not fixed
# The load of an id, and the limit. Under a limit of 1, annealing would give every column a slack of half.
ID_LOAD = 1 << 10


class Problem:
    """The table of limits, applied to one graph.

    Attributes:
        groups: each node's, numbered from 0 with no gaps.
        limits: the limit of each column of loads, by name. After size and inbound edges, which every level
            has, come only those that could bind. None is far above the whole graph's load, which keeps
            products with prices within 64 bits.
        sums: each node's load, for the columns that are sums over nodes.
        blocks: None, or each node's, numbered from 0 with no gaps. A block lies in one group and one part.
        fixed: None, or the id of each node's part, or -1. The search returns parts that are not yet `named`.
    """

    def __init__(
        self,
        graph: Bundles,
        constraints: Constraints,
        groups: np.ndarray | None = None,
        blocks: np.ndarray | None = None,
        fixed: np.ndarray | None = None,
        populations: Mapping[str, Population] | None = None,
    ) -> None:
        self.graph, self.constraints, self.blocks, self.fixed = graph, constraints, blocks, fixed
        self.groups = np.zeros(len(graph.node_sizes), np.int64) if groups is None else groups
        self.populations = populations or {}
        self.limits: dict[str, int] = {}
        self.sums: dict[str, np.ndarray] = {}
        for row, (name, limit) in enumerate(PART_LIMITS.items()):
            if row > INBOUND and (limit.kind is Kind.ROUTES or name not in constraints.limits()):
                continue
            capacity, total = constraints.capacity(name), len(graph.weights)
            if limit.kind is Kind.SUM:
                self.sums[name], capacity = whole_loads(graph, constraints, name)
                total = int(self.sums[name].sum())
            if capacity < total:
                self.limits[name] = capacity
            elif row <= INBOUND:  # the search may count an extra bundle as an edge
                self.limits[name] = max(1, total + len(graph.extra_edges) * (row == INBOUND))
        if fixed is not None and (loads := _id_loads(fixed)).sum() > ID_LOAD:
            self.sums["fixed"], self.limits["fixed"] = loads, ID_LOAD

    def contracted(self, clusters: np.ndarray, most_pins: float = np.inf) -> "Problem":
        """The problem whose nodes are these clusters, each within one group. See `quotient.contracted`."""
        count, coarse = int(clusters.max()) + 1, copy.copy(self)
        coarse.graph = contracted(self.graph, clusters, count, most_pins)
        coarse.blocks, coarse.fixed, coarse.populations = None, None, {}
        coarse.sums = {name: sum_by(clusters, loads, count) for name, loads in self.sums.items()}
        coarse.groups = np.zeros(count, np.int64)
        coarse.groups[clusters] = self.groups
        return coarse

    def in_blocks(self, blocks: np.ndarray, fixed: np.ndarray | None) -> "Problem":
        """`fixed` holds whole blocks, under the same ids."""
        tiled = copy.copy(self)
        tiled.blocks, tiled.fixed = blocks, fixed
        return tiled

    def with_equal_weights(self) -> "Problem":
        """The same limits, with every edge as costly as any other."""
        equal = copy.copy(self)
        equal.graph = self.graph._replace(weights=np.ones_like(self.graph.weights))
        return equal


def _id_loads(fixed: np.ndarray) -> np.ndarray:
    """The column that keeps ids apart, under the limit `ID_LOAD`: the first node of each has its load."""
    ids, firsts = np.unique(fixed, return_index=True)
    loads = np.zeros(len(fixed), np.int64)
    loads[firsts[ids != FREE]] = ID_LOAD
    return loads
