"""Growth: fill one part at a time with the node that has most of its inbound edges there already.

It runs on the host for either device. O(Σ |bundle| × the parts that it reaches).
"""

from typing import NamedTuple

from torch import Tensor

from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.kernels.level import Level, Parts, node_count, pin_count
from torchhgp.kernels.transfers import fetched
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.context import Context
from torchhgp.search.initial.fronts import Grower
from torchhgp.search.refinement.annealing import Solution

# Where over this share of the first part's pins bring a bundle of their own, the graph has little locality.
# Then an edge that stays within a part saves as much as a shared one, and a node with few edges is no better
# a pick than others. Together that takes 0.6% off random graphs, and would add 10% or more to reservoirs.
SCATTERED = 0.5
CACHED_PINS = 1 << 18  # a smaller level stays in the processor's cache in any order


class Grown(NamedTuple):
    parts: Parts
    connectivity: int
    order: Tensor  # the nodes part by part, as they were placed


def grow(level: Level[Tensor], largest: int, context: Context) -> Grown:
    """Valid parts. Bundles of more than `largest` pins count toward the limits, but pull no one."""
    grower = Grower(host(fetched(level)), context.limits, largest, context.seed)
    context.monitor.advance(grower.round())
    if grower.unshared() > SCATTERED:
        grower.allow_for_scatter()
    while grower.placed < node_count(level):
        context.monitor.advance(grower.round())
    ids, order = (tensor(each).to(context.device) for each in grower.result())
    return Grown(Parts(ids, grower.parts), grower.connectivity(), order)


def in_growth_order(
    level: Level[Tensor], largest: int, context: Context
) -> tuple[Level[Tensor], Parts, Solution]:
    """The level with its nodes in the order of their growth, each node's new id, and the grown parts.

    Neighbours then lie close in memory, whatever order the user's ids were in.
    """
    with context.monitor.phase("growth", node_count(level), "node"):
        parts, connectivity, order = grow(level, largest, context)
        ids = context.ids(len(order))
        if pin_count(level) <= CACHED_PINS:
            return level, Parts(ids, len(ids)), Solution(parts, connectivity)
        ranks = Parts(ids.scatter(0, order.long(), ids), len(order))
        grown = Solution(Parts(order, len(order)).through(parts), connectivity)
        return contract(level, *ranks, context.kernels), ranks, grown
