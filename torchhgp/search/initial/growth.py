"""Growth: fill one part at a time with the node that has most of its inbound edges there already.

It runs on the host for either device. O(Σ |bundle| × the parts that it reaches).
"""

from typing import NamedTuple

from torch import Tensor

from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.kernels.level import Level, Parts, node_count
from torchhgp.kernels.transfers import fetched
from torchhgp.search.context import Context
from torchhgp.search.initial.fronts import Grower
from torchhgp.search.structure import largest_rated

# Where over this share of the first part's pins bring a bundle of their own, the graph has little locality.
# Then an edge that stays within a part saves as much as a shared one, and a node with few edges is no better
# a pick than others. Together that takes 0.6% off random graphs, and would add 10% or more to reservoirs.
SCATTERED_SHARE = 0.5


class Grown(NamedTuple):
    parts: Parts
    connectivity: int
    order: Tensor  # the nodes part by part, as they were placed


def grow(level: Level[Tensor], context: Context) -> Grown:
    """Valid parts. Bundles that are too large to rate count toward the limits, but attract no node."""
    grower = Grower(host(fetched(level)), context.limits, largest_rated(level, context), context.seed)
    context.monitor.advance(grower.round())
    if grower.unshared() > SCATTERED_SHARE:
        grower.allow_for_scatter()
    while grower.placed < node_count(level):
        context.monitor.advance(grower.round())
    ids, order = (tensor(each).to(context.device) for each in grower.result())
    return Grown(Parts(ids, grower.parts), grower.connectivity(), order)
