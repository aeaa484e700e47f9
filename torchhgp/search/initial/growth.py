"""Growth: fill one part at a time with the node that has most of its inbound edges there already.

It is sequential, so it runs on the host for either device. O(Σ |bundle| × the parts that it reaches).
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchhgp.kernels.cpu.arrays import host, tensor
from torchhgp.kernels.host.growth import COST, PARTS, PLACED, grow_parts, start_growth, without_idle_buckets
from torchhgp.kernels.level import Level, Parts, lengths, node_count
from torchhgp.runtime.threads import LARGEST_CHUNK
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.context import Context
from torchhgp.search.refinement.annealing import Solution

FIRST_BUDGET = 2_000_000  # pins visited before the queue adapts to the graph


class Grown(NamedTuple):
    parts: Parts
    connectivity: int
    order: Tensor  # the nodes as they were placed


def grow(level: Level[Tensor], largest: int, context: Context) -> Grown:
    """Valid parts. Bundles of more than `largest` pins count toward the limits, but pull no one."""
    arrays, limits = host(_on_host(level)), np.array(context.limits)
    nodes, weights = len(arrays.groups), arrays.weights[: level.first_tally]
    rated = (lengths(level.destinations) <= largest).cpu().numpy()
    cells, queue, growth = start_growth(arrays, rated, context.seed)
    budget = FIRST_BUDGET
    while (before := int(growth.status[PLACED])) < nodes:
        grow_parts(arrays, limits, cells, queue, growth, np.empty_like(limits), budget)
        if budget == FIRST_BUDGET:
            queue, budget = without_idle_buckets(queue), LARGEST_CHUNK
        context.monitor.advance(int(growth.status[PLACED]) - before)
    parts = Parts(tensor(growth.parts).to(context.device), int(growth.status[PARTS]))
    return Grown(parts, int(growth.status[COST] - weights.sum()), tensor(growth.placed).to(context.device))


def _on_host(value: Any) -> Any:
    if isinstance(value, torch.Tensor):
        return value.cpu()
    return type(value)(*map(_on_host, value)) if isinstance(value, tuple) else value


def in_growth_order(
    level: Level[Tensor], largest: int, context: Context
) -> tuple[Level[Tensor], Parts, Solution]:
    """The level with its nodes in the order of their growth, each node's new id, and the grown parts.

    Neighbours then lie close in memory, whatever order the user's ids were in.
    """
    with context.monitor.phase("growth", node_count(level), "node"):
        parts, connectivity, order = grow(level, largest, context)
        ids = context.ids(len(order))
        ranks = Parts(ids.scatter(0, order.long(), ids), len(order))
        grown = Solution(Parts(order, len(order)).through(parts), connectivity)
        return contract(level, *ranks, context.kernels), ranks, grown
