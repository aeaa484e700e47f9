"""Branch and bound over all partitions of a tiny graph, for limits that the search has failed to meet.

Where few partitions are valid, no sequence of good moves leads to one. Every count only rises as nodes are
placed, so a branch ends at the first limit that it breaks. Sets of edges are the bits of integers.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.bundling import destination_rows, source_rows
from torchhgp.graph.storage.rows import Rows
from torchhgp.kernels.level import Parts
from torchhgp.search.context import Context
from torchhgp.search.preparation.finest import fixed_point, upload
from torchhgp.search.problem import Problem

MOST_NODES, MOST_EDGES = 40, 400
MOST_STEPS = 30_000  # a few tenths of a second; enough for all partitions of nine nodes


class _Part(NamedTuple):
    group: int
    inbound: int
    outbound: int
    sums: tuple[int, ...]


def by_enumeration(problem: Problem, context: Context) -> Parts | None:
    """The best valid parts that a bounded number of steps finds, or None."""
    if len(problem.groups) > MOST_NODES or len(problem.graph.weights) > MOST_EDGES:
        return None
    tree = _Tree(problem, context)
    tree.descend([], [], 0)
    if tree.best is None:
        return None
    ids = np.empty(len(tree.order), np.int32)
    ids[tree.order] = tree.best
    return Parts(upload(ids, context), max(tree.best) + 1)


class _Tree:
    def __init__(self, problem: Problem, context: Context) -> None:
        graph, count = problem.graph, len(problem.groups)
        summed = [name for name in problem.limits if name in problem.sums]
        inbound, outbound = _edges_of(destination_rows(graph), count), _edges_of(source_rows(graph), count)
        self.nodes = [
            _Part(
                int(group),
                inbound[node],
                outbound[node],
                tuple(int(problem.sums[name][node]) for name in summed),
            )
            for node, group in enumerate(problem.groups)
        ]
        self.order = _connected_order([one | other for one, other in zip(inbound, outbound)])
        self.weights, self.limits = (
            fixed_point(graph.weights).tolist(),
            [problem.limits[name] for name in summed],
        )
        names = "max_inbound", "max_outbound", "max_incident", "max_routes"
        self.inbound, self.outbound, self.incident, self.routes = map(problem.constraints.capacity, names)
        self.context, self.steps, self.least_cost = context, 0, np.inf
        self.best: list[int] | None = None

    def descend(self, ids: list[int], parts: list[_Part], cost: int) -> None:
        """Place the next node in each part in turn, the cheapest first."""
        if len(parts) + len(self.order) - len(ids) < self.context.least_parts:
            return
        if len(ids) == len(self.order):
            self.best, self.least_cost = ids, cost
            return
        node = self.nodes[self.order[len(ids)]]
        empty = [_Part(node.group, 0, 0, (0,) * len(node.sums))] * (len(parts) < self.context.most_parts)
        choices = [
            (self._added(part, node), at, part)
            for at, part in enumerate(parts + empty)
            if part.group == node.group
        ]
        for added, at, part in sorted(choices):
            if cost + added >= self.least_cost or self.steps >= MOST_STEPS:
                return
            self.steps += 1
            sums = tuple(map(sum, zip(part.sums, node.sums)))
            joined = _Part(node.group, part.inbound | node.inbound, part.outbound | node.outbound, sums)
            after = [*parts[:at], joined, *parts[at + 1 :]]
            if self._fits(joined) and self._within_routes(after, joined):
                self.descend([*ids, at], after, cost + added)

    def _added(self, part: _Part, node: _Part) -> int:
        new, total = (node.inbound | node.outbound) & ~(part.inbound | part.outbound), 0
        while new:
            total, new = total + self.weights[new.bit_length() - 1], new ^ (1 << new.bit_length() - 1)
        return total

    def _fits(self, part: _Part) -> bool:
        return (
            all(load <= limit for load, limit in zip(part.sums, self.limits))
            and part.inbound.bit_count() <= self.inbound
            and part.outbound.bit_count() <= self.outbound
            and (part.inbound | part.outbound).bit_count() <= self.incident
        )

    def _within_routes(self, parts: list[_Part], changed: _Part) -> bool:
        senders = (each for each in parts if each is changed or each.outbound & changed.inbound)
        return all(
            sum((each.outbound & other.inbound).bit_count() for other in parts) <= self.routes
            for each in senders
        )


def _edges_of(rows: Rows, count: int) -> list[int]:
    edges = [0] * count
    for edge, node in zip(
        np.arange(len(rows.offsets) - 1).repeat(np.diff(rows.offsets)).tolist(), rows.ids.tolist()
    ):
        edges[node] |= 1 << edge
    return edges


def _connected_order(edges: list[int]) -> list[int]:
    """Next comes the node that shares the most edges with those before it, so that dead ends show early."""
    order, seen, left = [], 0, list(range(len(edges)))
    while left:
        keys = [((edges[node] & seen).bit_count(), edges[node].bit_count()) for node in left]
        order.append(left.pop(keys.index(max(keys))))
        seen |= edges[order[-1]]
    return order
