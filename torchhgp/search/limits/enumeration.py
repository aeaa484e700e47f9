"""Branch and bound over all partitions of a tiny graph, for limits that the search has failed to meet.

Where few partitions are valid, no sequence of good moves leads to one. Every count only rises as nodes are
placed, so a branch ends at the first limit that it breaks. Sets of edges are the bits of integers.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.bundling import destination_rows, source_rows
from torchhgp.graph.storage.rows import HostRows
from torchhgp.kernels.level import Parts
from torchhgp.search.context import Context
from torchhgp.search.preparation.finest import fixed_point
from torchhgp.search.problem import Problem
from torchhgp.search.uploads import upload

MOST_STEPS = 30_000  # a few tenths of a second; enough for all partitions of nine nodes
MOST_NODES = 40  # on a larger graph, those steps would cover too little of the tree
MOST_EDGES = 400  # the time of a step grows with the edges


class _NodeSet(NamedTuple):
    """One node, or the nodes of a part."""

    group: int
    inbound: int  # a set of edges
    outbound: int  # a set of edges
    sums: tuple[int, ...]

    @property
    def incident(self) -> int:
        return self.inbound | self.outbound

    def joined(self, other: "_NodeSet") -> "_NodeSet":
        sums = tuple(map(sum, zip(self.sums, other.sums)))
        return _NodeSet(self.group, self.inbound | other.inbound, self.outbound | other.outbound, sums)


def by_enumeration(problem: Problem, context: Context) -> Parts | None:
    """The best valid parts that a bounded number of steps finds, or None."""
    if len(problem.groups) > MOST_NODES or len(problem.graph.weights) > MOST_EDGES:
        return None
    search = _BranchAndBound(problem, context)
    search.descend([], [], 0)
    if search.best is None:
        return None
    ids = np.empty(len(search.order), np.int32)
    ids[search.order] = search.best
    return Parts(upload(ids, context), max(search.best) + 1)


class _BranchAndBound:
    """A depth-first search that places the nodes in `order`. `best` has their parts, in that order."""

    def __init__(self, problem: Problem, context: Context) -> None:
        graph = problem.graph
        summed = [name for name in problem.limits if name in problem.sums]
        inbound = _edge_sets(destination_rows(graph), len(problem.groups))
        outbound = _edge_sets(source_rows(graph), len(problem.groups))
        self._nodes = []
        for node, group in enumerate(problem.groups.tolist()):
            sums = tuple(int(problem.sums[name][node]) for name in summed)
            self._nodes.append(_NodeSet(group, inbound[node], outbound[node], sums))
        self._weights = fixed_point(graph.weights).tolist()
        self._sum_limits = [problem.limits[name] for name in summed]
        self._max_inbound = problem.constraints.capacity("max_inbound")
        self._max_outbound = problem.constraints.capacity("max_outbound")
        self._max_incident = problem.constraints.capacity("max_incident")
        self._max_routes = problem.constraints.capacity("max_routes")
        self._context = context
        self._steps = 0
        self._least_cost = np.inf
        self.order = _connected_order([node.incident for node in self._nodes])
        self.best: list[int] | None = None

    def descend(self, ids: list[int], parts: list[_NodeSet], cost: int) -> None:
        """Try the next node in each of `parts` and in a new one, the cheapest first.

        `ids` has the parts of the nodes placed so far. `cost` is the weight of each part's edges, summed.
        """
        unplaced = len(self.order) - len(ids)
        if len(parts) + unplaced < self._context.least_parts:
            return
        if not unplaced:
            self.best = ids
            self._least_cost = cost
            return
        node = self._nodes[self.order[len(ids)]]
        targets = list(parts)
        if len(parts) < self._context.most_parts:
            targets.append(_NodeSet(node.group, 0, 0, (0,) * len(node.sums)))
        choices = [
            (self._weight_of(node.incident & ~part.incident), target)
            for target, part in enumerate(targets)
            if part.group == node.group
        ]
        for added, target in sorted(choices):
            if cost + added >= self._least_cost or self._steps >= MOST_STEPS:
                return
            self._steps += 1
            joined = targets[target].joined(node)
            after = [*parts[:target], joined, *parts[target + 1 :]]
            if self._fits(joined) and self._within_routes(after, joined):
                self.descend([*ids, target], after, cost + added)

    def _weight_of(self, edges: int) -> int:
        total = 0
        while edges:
            edge = edges.bit_length() - 1
            total += self._weights[edge]
            edges ^= 1 << edge
        return total

    def _fits(self, part: _NodeSet) -> bool:
        return (
            all(load <= limit for load, limit in zip(part.sums, self._sum_limits))
            and part.inbound.bit_count() <= self._max_inbound
            and part.outbound.bit_count() <= self._max_outbound
            and part.incident.bit_count() <= self._max_incident
        )

    def _within_routes(self, parts: list[_NodeSet], changed: _NodeSet) -> bool:
        """Only the part that has `changed`, and those that send to it, can have gained routes."""
        for sender in parts:
            if sender is changed or sender.outbound & changed.inbound:
                routes = sum((sender.outbound & receiver.inbound).bit_count() for receiver in parts)
                if routes > self._max_routes:
                    return False
        return True


def _edge_sets(pins: HostRows, num_nodes: int) -> list[int]:
    """For each node, the set of edges whose row in `pins` lists it."""
    sets = [0] * num_nodes
    for edge in range(len(pins.offsets) - 1):
        for node in pins.ids[pins.offsets[edge] : pins.offsets[edge + 1]].tolist():
            sets[node] |= 1 << edge
    return sets


def _connected_order(incident: list[int]) -> list[int]:
    """An order in which each node shares the most edges with those before it, so dead ends show early."""
    order = []
    seen = 0
    left = list(range(len(incident)))
    while left:
        keys = [((incident[node] & seen).bit_count(), incident[node].bit_count()) for node in left]
        node = left.pop(keys.index(max(keys)))
        order.append(node)
        seen |= incident[node]
    return order
