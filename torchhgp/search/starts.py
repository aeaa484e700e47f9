"""Where a search starts: from matching, from growth, or from the user's own assignment."""

from torch import Tensor

from torchhgp.coarsening.contraction import contract
from torchhgp.coarsening.growth import grow
from torchhgp.coarsening.pairing import largest_rated
from torchhgp.context import Context
from torchhgp.level import Level, Parts, node_count, total_weight
from torchhgp.options import Options
from torchhgp.refinement.annealing import measure
from torchhgp.refinement.repair import repair
from torchhgp.search.evolution import evolve
from torchhgp.search.multilevel import Solution, refine
from torchhgp.search.squeezing import rerun

# Annealing takes up to this much off grown parts, wherever their edges do not spread widely.
HOPE = 0.15
SECOND_EFFORT = 0.15  # the share of their sweeps that they get then, as a second try


def from_scratch(level: Level[Tensor], options: Options, context: Context) -> Solution:
    """Growth is cheap, and shows what kind of graph this is. Matching follows unless edges spread widely.

    Where every edge reaches many parts anyway, no cluster holds one, and rating takes long for nothing.
    """
    if options.grown is None:
        return evolve(level, None, options, context)
    with context.monitor.phase("growth", node_count(level), "node"):
        level, ranks, grown = _grown(level, context)
    if grown.connectivity >= options.widest * total_weight(level):
        with context.monitor.phase("refinement"):
            first, *later = (*options.trials, 1.0)
            best = refine(level, grown, first, options.grown, context)
            for turn, effort in enumerate(later):
                best = rerun(level, best, effort, options.grown, context.branch("rerun", turn))
    else:
        best = evolve(level, None, options, context)
        if grown.connectivity * (1 - HOPE) <= best.connectivity:
            with context.monitor.phase("refinement"):
                best = min(
                    best, refine(level, grown, SECOND_EFFORT, options.grown, context), key=Solution.rank
                )
    return best._replace(parts=ranks.through(best.parts))


def _grown(level: Level[Tensor], context: Context) -> tuple[Level[Tensor], Parts, Solution]:
    """The level with its nodes in the order of their growth, each node's new id, and the grown parts.

    Neighbours then lie close in memory, whatever order the user's ids were in.
    """
    parts, connectivity, order = grow(level, largest_rated(level, context), context)
    ids = context.ids(len(order))
    ranks = Parts(ids.scatter(0, order.long(), ids), len(order))
    grown = Solution(Parts(order, len(order)).through(parts), connectivity)
    return contract(level, *ranks, context.kernels), ranks, grown


def from_parts(level: Level[Tensor], parts: Parts, options: Options, context: Context) -> Solution:
    """Repair `parts`, coarsen within them, and refine. Valid parts never get worse."""
    loads, connectivity = measure(level, parts, context)
    if bool((loads > context.numbers(context.limits)).any()):
        with context.monitor.phase("refinement"):
            parts, connectivity = repair(level, parts, loads, connectivity, context)
    if options.grown and connectivity >= options.widest * total_weight(level):
        with context.monitor.phase("refinement"):
            parts, connectivity = refine(level, Solution(parts, connectivity), 1, options.grown, context)
        if connectivity >= options.widest * total_weight(level):
            return Solution(parts, connectivity)
    return evolve(level, parts, options, context)
