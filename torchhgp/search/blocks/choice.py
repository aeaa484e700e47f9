"""Choosing each population's shape of block, by the limits and the traffic.

Large blocks have the least halo. Smaller ones let a block share its part with the one that feeds it, which
saves a packet for each of those neurons. About two blocks a part is best, and a few mixes near it are tried.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from torchhgp.constraints import PART_LIMITS, Kind, figure
from torchhgp.errors import InfeasibleError, InputError
from torchhgp.scoring.counts import score
from torchhgp.scoring.feasibility import fewest_parts
from torchhgp.scoring.needs import node_needs
from torchhgp.scoring.node_loads import inbound_weight
from torchhgp.scoring.passes import sum_by
from torchhgp.search.blocks.estimates import Estimates, Estimator
from torchhgp.search.blocks.shapes import Shape, Shapes, block_ids, tiling
from torchhgp.search.preparation.fixed import FREE
from torchhgp.search.problem import Problem

NODE_WORK, TRY_WORK = 200, 400_000  # in pins that a try contracts: a node's free search, and any try
OVERSIZE = 0.5  # what a block above its share is taken to cost, in packets for each of its neurons


class Mix(NamedTuple):
    """Shares of a part."""

    share: float  # of a block, unless a larger one is much cheaper
    source_share: float  # of a block that receives nothing, and so only fills what the others leave
    most: float = 1  # of any block


MIXES = (Mix(1 / 2, 0.3), Mix(0.38, 0.29), Mix(1 / 3, 1 / 3), Mix(1 / 2, 1 / 8), Mix(1 / 4, 1 / 4))


def mixes_for(problem: Problem) -> list[Mix]:
    """As many as take less time than one free search, which spends most of its time on nodes."""
    nodes, pins = len(problem.groups), len(problem.graph.destinations)
    return list(MIXES[: max(NODE_WORK * nodes // (TRY_WORK + pins), 1) if pins < 100 * nodes else 2])


def finer_mixes(first: float) -> Iterator[Mix]:
    """For a number of parts that large blocks cannot meet: down to single nodes, on any chip."""
    return (Mix(share, share, share) for share in first * 0.25 ** np.arange(12))


class Chooser:
    def __init__(self, problem: Problem, given: Shapes, spread: bool) -> None:
        """With `spread`, a part takes only its share of the neurons and of the work on all cores."""
        self._problem, self._given, constraints = problem, given, problem.constraints
        self._needs = {
            name: needs
            for name, needs in node_needs(problem.graph, constraints).items()
            if PART_LIMITS[name].kind is not Kind.DISTINCT
        }
        shares = [needs / constraints.ceiling(name) for name, needs in self._needs.items()]
        if spread and constraints.chip:
            chips = constraints.chips_for(fewest_parts(problem.graph, constraints)) or 1
            cores = constraints.max_parts or chips * (constraints.chip.cores or 1)
            loads = problem.graph.node_sizes, inbound_weight(problem.graph)
            shares += [each * cores / each.sum() for each in loads if each.any()]
        of_nodes, estimator = (
            np.max([np.zeros(len(problem.groups)), *shares], 0),
            Estimator(problem.graph, problem.groups),
        )
        self._open = {
            name: (estimator.of(each), float(np.quantile(of_nodes[each.start : each.stop], 0.75)))
            for name, each in problem.populations.items()
            if name not in given and each.stop > each.start
        }
        self._most_nodes = dict.fromkeys(self._open, np.inf)

    def choose(self, mix: Mix) -> tuple[Shapes, np.ndarray]:
        """Shapes whose blocks each fit a part, and each node's block."""
        populations = self._problem.populations
        while True:
            shapes = {
                name: self._given.get(name, (1,) * len(each.shape)) for name, each in populations.items()
            }
            shapes |= {name: self._best(name, mix) for name in self._open}
            blocks = block_ids(populations, shapes, len(self._problem.groups))
            overloads = self._overloads(shapes, blocks)
            if not overloads:
                return shapes, blocks
            for name, overload in overloads.items():
                self._most_nodes[name] = np.prod(shapes[name]) / overload

    def _best(self, name: str, mix: Mix) -> Shape:
        estimates, node_share = self._open[name]
        constraints, shares = self._problem.constraints, estimates.nodes * node_share * (1 - 1e-9)
        aim = mix.share if estimates.inbound.any() else mix.source_share
        fits = (shares <= (mix.most if estimates.inbound.any() else aim)) & (
            estimates.nodes <= self._most_nodes[name]
        )
        fits &= estimates.inbound * (1 - 1e-9) <= min(
            map(constraints.capacity, ("max_inbound", "max_incident"))
        )
        costs = _costs(estimates, len(self._problem.populations[name].nodes), shares, aim)
        costs = np.round(costs / max(np.abs(costs).max(), 1e-300), 9)
        shapes = estimates.shapes
        # Among equals: the fewest blocks, with whole channels, and as square as they can be.
        keys = (
            *shapes.T[::-1],
            shapes[:, 1:].sum(1),
            -shapes[:, :1].sum(1),
            estimates.blocks,
            costs,
            ~(fits | (estimates.nodes == 1)),
        )
        return tuple(shapes[np.lexsort(keys)[0]].tolist())

    def _overloads(self, shapes: Shapes, blocks: np.ndarray) -> dict[str, float]:
        """By what factor each population's blocks are too large, with every block in a part by itself."""
        problem, count = self._problem, int(blocks.max()) + 1
        alone, found = score(problem.graph, blocks, count), {}
        fullness = np.max(
            [
                np.zeros(count),
                *(
                    alone.counts(name) / problem.constraints.ceiling(name)
                    for name in problem.constraints.part_limits()
                ),
            ],
            0,
        )
        if problem.fixed is not None:
            fullness = np.maximum(fullness, 2 * _mixed(blocks, problem.fixed, problem.fixed != FREE))
        for name, (start, stop, _) in problem.populations.items():
            if name in self._given and stop > start:
                counts = {limit: alone.counts(limit) for limit in problem.constraints.part_limits()}
                if (
                    "max_routes" in counts
                ):  # blocks that share parts have fewer routes, so only the bound proves
                    counts["max_routes"] = sum_by(blocks, self._needs["max_routes"], count)
                self._require_fitting(
                    name, {limit: each[blocks[start:stop]].max() for limit, each in counts.items()}
                )
            elif np.prod(shapes[name]) > 1 and (worst := fullness[blocks[start:stop]].max()) > 1:
                found[name] = max(worst, 1 + 1e-6)
        return found

    def _require_fitting(self, name: str, counts: dict[str, float]) -> None:
        problem, (start, stop, whole) = self._problem, self._problem.populations[name]
        what, blocks = (
            f"A block of shape {self._given[name]} of population {name!r}",
            tiling(whole, self._given[name]),
        )
        for limit, count in counts.items():
            if count > problem.constraints.ceiling(limit):
                raise InfeasibleError(
                    f"{what} has {figure(count)} {PART_LIMITS[limit].chip_unit}, and a core takes "
                    f"{figure(problem.constraints.capacity(limit))} ({limit}). Give it a smaller shape, or none."
                )
        if _mixed(blocks, problem.groups[start:stop], np.ones(len(blocks), np.bool_)).any():
            raise InputError(f"{what} holds nodes of different groups. Give it a smaller shape, or none.")


def _costs(estimates: Estimates, neurons: int, shares: np.ndarray, aim: float) -> np.ndarray:
    """The packets that the population receives, less those that come from a block in the same part."""
    local = min(estimates.received.min(), estimates.rate * neurons)
    return estimates.received - local * (1 - np.maximum(shares, aim) - OVERSIZE * (shares > aim))


def _mixed(blocks: np.ndarray, labels: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Which blocks hold `chosen` nodes of different labels."""
    some = np.zeros(int(blocks.max()) + 1, np.int64)
    some[blocks[chosen]] = labels[chosen]
    return np.bincount(blocks, chosen & (some[blocks] != labels)) > 0
