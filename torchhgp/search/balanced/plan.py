"""How much the search for a given number of parts does, by preset, graph and number of parts."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from torch import Tensor

from torchhgp.kernels.level import Level, node_count, pin_count, total_weight
from torchhgp.search.context import Context
from torchhgp.search.options import Annealing, Coarsening, Options
from torchhgp.search.strategy import MANY_PARTS, SPARSE, coarsening_for, work


class Clustering(NamedTuple):
    """How cautious coarsening picks its pairs."""

    power: int  # a rating is divided by each node's weight of edges, to this power ÷ 4
    spread: int  # a cluster has at most this many times the mean size on its level
    merging: float  # the share of nodes whose best pair is close enough to merge


# The hierarchy decides which cuts can be found, and no one setting is best on all circuits. So each pass
# takes the next of these. The first measured best alone, and the second is the quickest.
CLUSTERINGS = (
    Clustering(4, 15, 0.65),
    Clustering(5, 5, 0.7),
    Clustering(3, 5, 0.55),
    Clustering(4, 30, 0.65),
    Clustering(3, 15, 0.55),
    Clustering(5, 15, 0.65),
)
# Where nodes have many pins, plain matching (None) is quicker, and was up to 11% better on layered networks.
DENSE_CLUSTERINGS = (None, CLUSTERINGS[0], None, CLUSTERINGS[1])
SATURATED = 0.9  # edges that reach this share of all other parts are spread, however few these are
FALLING = 0.75  # the passes fall with this power of the parts: `quality` makes 14 on two, and 5 on 8
FEW_PARTS = 4  # up to here, a coarse level says little about which attempt will end best

# A temperature is in connectivity for each node at a border, or for a start, for each node.
LARGE = Annealing(sweeps=10, boost=20, slack=0.15, strict=0.1)
SMALL = Annealing(sweeps=100, temperature=1, slack=0.2, strict=0.05)
FIRST = Annealing(sweeps=200, cooling=5, slack=0.2, strict=0.05)


@dataclass(frozen=True)
class Plan:
    coarsening: Coarsening
    clusterings: tuple[Clustering | None, ...]  # for one pass after another
    dense: bool  # then grown parts of the finest level are a start too
    finest_work: int
    passes: int  # from scratch; none with many parts, where the free search is as good and much quicker
    cycles: int  # V-cycles that follow them
    starts: int  # on each of the coarsest levels
    large: Annealing  # for levels that the kernels anneal
    small: Annealing  # and for those that the host does
    first: Annealing  # from a start

    def for_pass(self, turn: int) -> "Plan":
        return replace(self, clusterings=self.clusterings[turn % len(self.clusterings) :])


def choose_plan(level: Level[Tensor], options: Options, context: Context, given: bool = False) -> Plan:
    """Chance evens out over many parts, so the passes fall with their number, and longer annealing pays."""
    count, dense = context.most_parts, pin_count(level) >= SPARSE * node_count(level)
    few, quick, thorough = count <= FEW_PARTS, options.sparse_passes == 1, options.passes > 1
    runs = max(round(options.sparse_passes / count**FALLING), 3 if thorough else 1)
    sweeps = 5 if few or quick else 25 if thorough else LARGE.sweeps
    small, first = (replace(each, sweeps=each.sweeps // 3) if quick else each for each in (SMALL, FIRST))
    return Plan(
        coarsening_for(level, options.coarsening, context),
        DENSE_CLUSTERINGS if dense else CLUSTERINGS,
        dense,
        work(level),
        passes=(runs - runs // 3) * (count < MANY_PARTS),
        cycles=max(runs // 3, given and not quick),
        starts=4 if count <= 2 * FEW_PARTS else 2,
        large=replace(LARGE, sweeps=sweeps),
        small=small,
        first=first,
    )


def is_spread(level: Level[Tensor], connectivity: int, options: Options, context: Context) -> bool:
    """Whether edges reach so many parts anyway that no cluster holds one, and levels are of no use."""
    return connectivity >= min(options.widest, SATURATED * (context.most_parts - 1)) * total_weight(level)
