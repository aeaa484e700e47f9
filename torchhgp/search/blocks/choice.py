"""Choosing each population's shape of block, by the limits and the traffic."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.bundling import memberships
from torchhgp.hardware.constraints import PART_LIMITS
from torchhgp.scoring.feasibility import fewest_parts
from torchhgp.scoring.needs import node_needs
from torchhgp.scoring.node_loads import inbound_weight
from torchhgp.search.blocks.estimates import layers_of
from torchhgp.search.blocks.fitting import overloads
from torchhgp.search.blocks.shapes import Shape, Shapes, block_ids
from torchhgp.search.blocks.stacks import (
    DEEPEST,
    Tilings,
    cheapest_plan,
    shapes_of,
    single_shapes,
    stack_ids,
    stacked_shapes,
    tilings,
)
from torchhgp.search.problem import Problem

MOST_BLOCKS = 3  # a part, on average
PART_COST = 0.25  # a plan that takes 4% more parts must save 1% of the packets
BLOCK_COSTS = (0.001, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.25, 0.5, 1, 4)  # as shares of a part's packets
MOST_PLANS, FEWER = 3, 0.95  # each further plan aims at this share of the last one's blocks a part
FINE_SHARES = (1 / 2, 1 / 4, 1 / 16, 1 / 128, -1)  # of a part; only single nodes are allowed at the last
TYPICAL = 0.75  # the quantile of a layer's loads that stands for all; the border's are lower


class Aim(NamedTuple):
    share: float  # of a part, that a block or a stack may take
    deepest: int  # layers in a stack
    block_cost: float


class Plan(NamedTuple):
    shapes: Shapes
    blocks: np.ndarray  # of each node
    stacks: np.ndarray | None  # of each node, if there are any: a start for the search
    is_fine: bool  # with small blocks, for a number of parts that large ones cannot meet


class Chooser:
    def __init__(self, problem: Problem, given: Shapes, spread: bool) -> None:
        """With `spread`, a part takes only its share of the neurons and of the work on all cores."""
        graph, self._problem, self._given = problem.graph, problem, given
        self._needs = node_needs(graph, problem.constraints)
        filled = {name: each for name, each in problem.populations.items() if each.nodes}
        layers = layers_of(graph, filled.values(), problem.groups)
        loads = self._node_shares(spread)
        shares = [float(np.quantile(loads[each.start : each.stop], TYPICAL)) for each in filled.values()]
        self._names, sent = list(filled), _sent_between(problem, [each.start for each in filled.values()])
        self._most_nodes = np.full(len(layers), np.inf)
        self._allowed: dict[float, tuple[dict[tuple[int, int], np.ndarray], float]] = {}
        self._ways: dict[tuple[int, int], Tilings] = {}
        for last, (name, layer) in enumerate(zip(self._names, layers)):
            own = (
                np.minimum([given[name]], layer.whole).astype(np.int64)
                if name in given
                else single_shapes(layer)
            )
            for first in range(last, max(last - DEEPEST, -1), -1):
                span = slice(first, last + 1)
                saved = np.triu(sent[span, span], 1).sum(1)
                # An edge from outside that reaches several of them, as a window and a skip do, arrives once.
                common = (sent[:first, span].sum(1) - sent[:first, span].max(1)).sum()
                shapes = [own] if first == last else stacked_shapes(layers[span], own)
                if (
                    not shapes
                    or not len(shapes[0])
                    or (first < last and (self._names[first] in given or not saved[0]))
                ):
                    break
                self._ways[first, last + 1] = tilings(
                    layers[span], shapes, shares[span], saved.sum() + common
                )

    def plans(self, even: bool) -> Iterator[Plan]:
        """First the cheapest that should have few enough blocks, then some with fewer, and then finer ones.

        Parts that must be `even` start with the finer ones, which go on down to single nodes.
        """
        tried: list[list[Shape]] = []
        most = float(MOST_BLOCKS)
        for _ in range(0 if even else MOST_PLANS):
            aim = min((self._aim_within(most, deepest) for deepest in range(DEEPEST, 1, -1)), key=self._rank)
            plan = self._plan(aim)
            most = FEWER * _total(plan, "blocks") / np.ceil(max(_total(plan, "parts"), 1))
            if shapes_of(plan) not in tried:
                tried.append(shapes_of(plan))
                yield self._fitted(aim)
        for aim in (Aim(share, 1, BLOCK_COSTS[-1]) for share in FINE_SHARES):
            if (shapes := shapes_of(self._plan(aim))) not in tried:
                tried.append(shapes)
                yield self._fitted(aim)

    def _aim_within(self, most: float, deepest: int) -> Aim:
        """With the least cost of a block that leaves at most so many blocks a part."""
        for block_cost in BLOCK_COSTS:
            plan = self._plan(Aim(1, deepest, block_cost))
            if _total(plan, "blocks") <= most * np.ceil(_total(plan, "parts")):
                break
        return Aim(1, deepest, block_cost)

    def _rank(self, aim: Aim) -> float:
        plan = self._plan(aim)
        return _total(plan, "packets") * _total(plan, "parts") ** PART_COST

    def _fitted(self, aim: Aim) -> Plan:
        """Estimates may be low, so layers whose blocks do not fit get smaller ones, until all do."""
        problem, count = self._problem, len(self._problem.groups)
        while True:
            plan = self._plan(aim)
            shapes = {name: (1,) * len(each.shape) for name, each in problem.populations.items()}
            shapes |= dict(zip(self._names, shapes_of(plan))) | self._given
            blocks = block_ids(problem.populations, shapes, count)
            if not (over := overloads(problem, shapes, blocks, self._given, self._needs)):
                stacks = stack_ids(plan, [problem.populations[name] for name in self._names], count)
                return Plan(shapes, blocks, stacks if len(plan) < len(self._names) else None, aim.share < 1)
            for name, factor in over.items():
                self._most_nodes[self._names.index(name)] = np.prod(shapes[name]) / factor
            self._allowed.clear()

    def _plan(self, aim: Aim) -> list[tuple[Tilings, int]]:
        if aim.share not in self._allowed:
            self._allowed[aim.share] = self._fitting(aim.share)
        packets, a_part = self._allowed[aim.share]
        costs = {
            key: each + a_part * (PART_COST * self._ways[key].parts + aim.block_cost * self._ways[key].blocks)
            for key, each in packets.items()
            if key[1] - key[0] <= aim.deepest
        }
        return cheapest_plan(self._ways, costs)

    def _fitting(self, share: float) -> tuple[dict[tuple[int, int], np.ndarray], float]:
        """The packets of each way, infinite where it does not fit, and those of a full part."""
        most_inbound = min(map(self._problem.constraints.capacity, ("max_inbound", "max_incident")))
        packets = {}
        for (first, stop), each in self._ways.items():
            fits = (each.share <= share) & (each.inbound <= most_inbound)
            fits &= (np.array(each.nodes) <= self._most_nodes[first:stop, None]).all(0)
            fits |= (stop - first == 1) & (each.nodes[0] == each.nodes[0].min())
            if fits.any():
                packets[first, stop] = np.where(fits, each.packets, np.inf)
        plan = cheapest_plan(self._ways, packets)
        a_part = _total(plan, "packets") / max(
            sum(each.stacks[way] * each.share[way] for each, way in plan), 1
        )
        return packets, a_part if a_part > 0 else 1

    def _node_shares(self, spread: bool) -> np.ndarray:
        """Of a part, by the limits that nodes add up to."""
        graph, constraints = self._problem.graph, self._problem.constraints
        added = [name for name in self._needs if PART_LIMITS[name].adds_up]
        shares = [self._needs[name] / constraints.ceiling(name) for name in added]
        if spread and constraints.chip:
            chips = constraints.chips_for(fewest_parts(graph, constraints)) or 1
            cores = constraints.max_parts or chips * (constraints.chip.cores or 1)
            shares += [
                each * cores / each.sum() for each in (graph.node_sizes, inbound_weight(graph)) if each.any()
            ]
        return np.max([np.zeros(len(graph.node_sizes)), *shares], 0)


def _total(plan: list[tuple[Tilings, int]], name: str) -> float:
    return float(sum(getattr(each, name)[way] for each, way in plan))


def _sent_between(problem: Problem, starts: list[int]) -> np.ndarray:
    """[layers, layers]: the weight of the edges from one that reach another, by their bundles' two ends."""
    graph, count = problem.graph, len(starts)
    order = np.argsort(starts)
    layer = order[
        np.maximum(np.searchsorted(np.array(starts)[order], np.arange(len(problem.groups)), "right") - 1, 0)
    ]
    edges, bundles = memberships(graph)
    sends = (np.diff(graph.source_offsets)[edges] > 0) & (np.diff(graph.destination_offsets)[bundles] > 0)
    edges, bundles = edges[sends], bundles[sends]
    senders = layer[graph.sources[graph.source_offsets[edges]]] * count
    ends = (graph.destination_offsets[bundles], graph.destination_offsets[bundles + 1] - 1)
    sums = [
        np.bincount(senders + layer[graph.destinations[end]], graph.weights[edges], count**2) for end in ends
    ]
    return np.maximum(*sums).reshape(count, count)
