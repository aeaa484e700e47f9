"""Several multilevel passes: some from scratch, and then the best one crossed with each of the others.

What two good partitions both keep together makes a good cluster. On a circuit and a depthwise network,
two passes and one crossing ended 3 to 5% below a single pass.
"""

from dataclasses import replace

from torch import Tensor

from torchhgp.context import Context
from torchhgp.level import Level, Parts, node_count, pin_count
from torchhgp.options import Options
from torchhgp.search.multilevel import Solution, cycle, from_matching, work

SPARSE = 6  # pins a node. Below this, luck in coarsening decides more than annealing can undo.
MOST_WORK = 2_000_000  # larger graphs get fewer extra passes: over many parts, luck evens out
FRESH = 0.34  # the fraction of passes that start from scratch


def evolve(level: Level[Tensor], given: Parts | None, options: Options, context: Context) -> Solution:
    """The best that the preset's passes find. With valid parts `given`, all of them refine those."""
    passes = options.passes
    if pin_count(level) < SPARSE * node_count(level):
        passes = max(passes, int(options.sparse_passes * min(1, MOST_WORK / work(level))))
        options = replace(options, annealing=options.sparse or options.annealing, crowded=None)
    if given is None:
        starts = range(min(int(FRESH * passes) + 1, passes))
        found = [from_matching(level, options, context.branch("start", turn)) for turn in starts]
    else:
        found = [cycle(level, given, given, options, context)]
    best, *others = sorted(found, key=Solution.rank)
    for turn in range(passes - len(found)):
        other = others[turn % len(others)] if others else best
        if best.connectivity:
            best = cycle(level, best.parts, other.parts, options, context.branch("cross", turn))
    return best
