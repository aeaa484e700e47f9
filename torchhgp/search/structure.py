"""What a plan is made from: a few measures of a graph's finest level."""

from typing import NamedTuple

from torch import Tensor

from torchhgp.kernels.level import SIZE, Level, node_count, pin_count
from torchhgp.search.context import Context

NODE_WORK = 10  # a visit to a node takes about as long as this many pins

# A bundle with more pins than this many parts hold is cut anyway, and rating it takes quadratic time.
RATED_PARTS = 4
ALWAYS_RATED_PINS = 4096  # under a small `max_size`, that rule would leave nothing to rate
NEVER_RATED_PINS = 20_000  # under a large one, it would let ratings take minutes


class Structure(NamedTuple):
    """The measures of one level.

    Attributes:
        work: about the time of one sweep, in pins.
        degree: the mean number of pins a node.
        inbound_degree: the mean number of inbound bundles a node.
        has_sources: whether any edge has a direction. The nets of a circuit have none.
        widest_bundle: the most destinations of any bundle.
        largest_rated: the most pins that a bundle may have and still count in ratings.
        num_parts: about how many parts the result will have; 0 if no start tells.
        is_balanced: whether exactly `num_parts` are asked for, and they will be nearly full.
        reach: the connectivity of grown parts for each unit of weight: how often they cut an edge.
        scatter: that reach for each destination of an edge. It is about 0.1 in a reservoir, and near 1 in a
            graph with no locality.
        has_channel_runs: whether the nodes are runs of channels, and not single neurons.
        is_layered: whether the graph comes with the shapes of convolutional layers.
    """

    work: int
    degree: float
    inbound_degree: float
    has_sources: bool
    widest_bundle: int
    largest_rated: int
    num_parts: int = 0
    is_balanced: bool = False
    reach: float = 0
    scatter: float = 0
    has_channel_runs: bool = False
    is_layered: bool = False


def work(level: Level[Tensor]) -> int:
    """About the time of one sweep over the level, in pins."""
    return pin_count(level) + NODE_WORK * node_count(level)


def largest_rated(level: Level[Tensor], context: Context) -> int:
    """The most pins that a bundle may have and still count in ratings."""
    total_size = max(int(level.sums[:, SIZE].sum()), 1)
    nodes_a_part = context.limits[SIZE] * node_count(level) // total_size
    return min(max(RATED_PARTS * nodes_a_part, ALWAYS_RATED_PINS), NEVER_RATED_PINS)
