"""Several multilevel passes: some from scratch, and then the best one crossed with each of the others.

What two good partitions both keep together makes a good cluster. Crossing took 5% more off circuits and
depthwise networks than the best of as many passes from scratch.
"""

from torch import Tensor

from torchhgp.context import Context
from torchhgp.level import Level, node_count, pin_count
from torchhgp.options import Options
from torchhgp.search.multilevel import Solution, cycle, from_matching

SPARSE = 6  # pins a node. Below this, luck in coarsening decides more than annealing can undo.
FRESH = 0.34  # the fraction of passes that start from scratch


def pass_count(level: Level[Tensor], options: Options) -> int:
    return options.sparse_passes if pin_count(level) < SPARSE * node_count(level) else options.passes


def evolve(
    level: Level[Tensor], given: Solution | None, passes: int, options: Options, context: Context
) -> Solution:
    """The best that `passes` passes find. It is no worse than `given`."""
    found = [given] if given else []
    fresh = min(int(FRESH * passes) + 1, passes)
    for turn in range(passes):
        if found and found[0].connectivity == 0:
            break
        if turn < fresh:
            found.append(from_matching(level, options, context.branch("pass", turn)))
            found.sort(key=Solution.rank)
        else:
            other = found[1 + (turn - fresh) % (len(found) - 1)] if len(found) > 1 else found[0]
            found[0] = cycle(level, found[0].parts, other.parts, options, context.branch("pass", turn))
    return found[0]
