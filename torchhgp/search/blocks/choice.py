"""Choosing the shape of each population's blocks, from the limits and the estimated packets."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.scoring.feasibility import fewest_parts
from torchhgp.scoring.needs import node_needs, node_shares
from torchhgp.scoring.node_loads import inbound_weight
from torchhgp.search.blocks.fitting import overloads
from torchhgp.search.blocks.shapes import Shape, Shapes, block_ids
from torchhgp.search.blocks.stacks import MOST_DEPTH, Span, Tiling, cheapest_tiling, stack_ids, stack_options
from torchhgp.search.problem import Problem

MOST_BLOCKS = 3  # the mean number of blocks in a part that the documentation promises
PART_PRICE = 0.25  # a tiling that takes 4% more parts must save 1% of the packets
# The prices of a block that are tried in turn, as shares of a part's packets. Higher ones give fewer.
BLOCK_PRICES = (0.001, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.25, 0.5, 1, 4)
MOST_COARSE_PLANS = 3  # each plan costs up to two searches
BLOCKS_SHRINK = 0.95  # a further coarse plan aims at this share of the last one's blocks a part
# The shares of a part that a block of each fine plan may take. The last admits only single nodes.
FINE_SHARES = (1 / 2, 1 / 4, 1 / 16, 1 / 128, -1)


class BlockPlan(NamedTuple):
    """One division of the nodes into blocks, each of which fits a part."""

    shapes: Shapes
    blocks: np.ndarray  # each node's block
    stacks: np.ndarray | None  # each node's stack, as a start for the search; None if no layers are stacked
    is_fine: bool  # whether blocks were kept small, to meet a number of parts that large ones cannot


class _TilingRules(NamedTuple):
    """The settings under which the cheapest tiling is sought."""

    most_share: float  # of a part, for one stack
    most_depth: int  # layers in a stack
    block_price: float


class Chooser:
    """Proposes the plans of blocks for one problem. Populations with a `given` shape keep it."""

    def __init__(self, problem: Problem, given: Shapes, spread: bool) -> None:
        """With `spread`, blocks are sized for parts that divide the network evenly among all cores."""
        self._problem = problem
        self._given = given
        self._needs = node_needs(problem.graph, problem.constraints)
        self._layers = {name: each for name, each in problem.populations.items() if each.nodes}
        self._options = stack_options(problem, self._layers, given, self._node_shares(spread))
        # The most nodes in a block of each layer. It falls where the exact check finds a block too large.
        self._most_nodes = np.full(len(self._layers), np.inf)
        self._fitting_by_share: dict[float, tuple[dict[Span, np.ndarray], float]] = {}

    def plans(self, even: bool) -> Iterator[BlockPlan]:
        """The plans to try in turn: coarse ones with ever fewer blocks, and then ever finer ones.

        Where parts must be `even`, only the fine plans are given.
        """
        seen: list[list[Shape]] = []
        for rules in self._rules_in_turn(even):
            shapes = self._tiling(rules).shapes
            if shapes not in seen:
                seen.append(shapes)
                yield self._fitted_plan(rules)

    def cheapest_stacks(self) -> tuple[float, np.ndarray]:
        """The estimated packets of the best tiling with any number of blocks, and each node's stack in it."""
        tiling = self._tiling(_TilingRules(1, MOST_DEPTH, BLOCK_PRICES[0]))
        return tiling.packets, stack_ids(tiling, list(self._layers.values()), len(self._problem.groups))

    def _rules_in_turn(self, even: bool) -> Iterator[_TilingRules]:
        blocks_per_part = float(MOST_BLOCKS)
        for _ in range(0 if even else MOST_COARSE_PLANS):
            candidates = [self._rules_within(blocks_per_part, depth) for depth in range(MOST_DEPTH, 1, -1)]
            rules = min(candidates, key=self._cost)
            tiling = self._tiling(rules)
            blocks_per_part = BLOCKS_SHRINK * tiling.blocks / np.ceil(max(tiling.parts, 1))
            yield rules
        for share in FINE_SHARES:
            yield _TilingRules(share, 1, BLOCK_PRICES[-1])

    def _rules_within(self, blocks_per_part: float, most_depth: int) -> _TilingRules:
        """The rules with the lowest price that leaves at most so many blocks a part, or with the highest."""
        for block_price in BLOCK_PRICES:
            rules = _TilingRules(1, most_depth, block_price)
            tiling = self._tiling(rules)
            if tiling.blocks <= blocks_per_part * np.ceil(tiling.parts):
                break
        return rules

    def _cost(self, rules: _TilingRules) -> float:
        tiling = self._tiling(rules)
        return tiling.packets * tiling.parts**PART_PRICE

    def _fitted_plan(self, rules: _TilingRules) -> BlockPlan:
        """Estimates may be too low, so layers whose blocks do not fit get smaller ones, until all fit."""
        problem = self._problem
        names = list(self._layers)
        while True:
            tiling = self._tiling(rules)
            shapes = {name: (1,) * len(each.shape) for name, each in problem.populations.items()}
            shapes |= dict(zip(names, tiling.shapes)) | self._given
            blocks = block_ids(problem.populations, shapes, len(problem.groups))
            factors = overloads(problem, shapes, blocks, self._given, self._needs)
            if not factors:
                break
            for name, factor in factors.items():
                self._most_nodes[names.index(name)] = np.prod(shapes[name]) / factor
            self._fitting_by_share.clear()
        stacks = None
        if len(tiling.runs) < len(names):
            stacks = stack_ids(tiling, list(self._layers.values()), len(blocks))
        return BlockPlan(shapes, blocks, stacks, is_fine=rules.most_share < 1)

    def _tiling(self, rules: _TilingRules) -> Tiling:
        """The tiling with the least sum of packets and of the prices of its parts and blocks."""
        if rules.most_share not in self._fitting_by_share:
            self._fitting_by_share[rules.most_share] = self._fitting(rules.most_share)
        packets, packets_per_part = self._fitting_by_share[rules.most_share]
        costs = {}
        for first, stop in packets:
            if stop - first <= rules.most_depth:
                run = self._options[first, stop]
                prices = PART_PRICE * run.parts + rules.block_price * run.blocks
                costs[first, stop] = packets[first, stop] + packets_per_part * prices
        return cheapest_tiling(self._options, costs)

    def _fitting(self, most_share: float) -> tuple[dict[Span, np.ndarray], float]:
        """The packets of each way to tile each run, infinite where a stack would not fit.

        The second value is the unit of prices: the packets of a full part in the tiling that has fewest.
        """
        constraints = self._problem.constraints
        most_inbound = min(constraints.capacity("max_inbound"), constraints.capacity("max_incident"))
        packets = {}
        for (first, stop), run in self._options.items():
            fits = (run.share <= most_share) & (run.inbound <= most_inbound)
            fits &= (run.block_nodes <= self._most_nodes[first:stop, None]).all(0)
            if stop - first == 1:  # every layer must keep a shape, so its smallest is always allowed
                fits |= run.block_nodes[0] == run.block_nodes[0].min()
            if fits.any():
                packets[first, stop] = np.where(fits, run.packets, np.inf)
        tiling = cheapest_tiling(self._options, packets)
        packets_per_part = tiling.packets / max(tiling.full_parts, 1)
        return packets, packets_per_part if packets_per_part > 0 else 1

    def _node_shares(self, spread: bool) -> np.ndarray:
        """The share of a part that each node takes, by the tightest limit that is a sum over nodes."""
        graph = self._problem.graph
        constraints = self._problem.constraints
        shares = [node_shares(graph, constraints, self._needs)]
        if spread and constraints.chip:
            chips = constraints.chips_for(fewest_parts(graph, constraints)) or 1
            cores = constraints.max_parts or chips * (constraints.chip.cores or 1)
            shares.append(even_shares(graph, cores))
        return np.max(shares, 0)


def even_shares(graph: Bundles, cores: int) -> np.ndarray:
    """The share of a part that each node takes, if so many parts divide the neurons and the work evenly."""
    shares = np.zeros(len(graph.node_sizes))
    for loads in (graph.node_sizes, inbound_weight(graph)):
        if loads.any():
            shares = np.maximum(shares, loads * cores / loads.sum())
    return shares
