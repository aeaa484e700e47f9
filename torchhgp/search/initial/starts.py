"""The initial parts of a pass, on the coarsest level."""

from torchhgp.kernels.level import node_count
from torchhgp.search.coarsening.hierarchy import Hierarchy, on_coarsest
from torchhgp.search.context import Context
from torchhgp.search.initial.shares import equal_shares
from torchhgp.search.plan import Plan
from torchhgp.search.refinement.annealing import measure
from torchhgp.search.solution import Solution, solution_of

# Each copy of a start with a given number of parts is annealed with a seed of its own.
COPIES = 4


def initial_parts(
    hierarchy: Hierarchy,
    plan: Plan,
    context: Context,
    given: Solution | None = None,
    grown: Solution | None = None,
) -> list[Solution]:
    """The solutions that uncoarsening starts from. `given` and `grown` are on the finest level."""
    if given:
        return [given._replace(parts=on_coarsest(hierarchy, given.parts))]

    coarsest = hierarchy[-1].level
    if plan.num_parts:
        with context.monitor.phase("initial partitions"):
            parts = equal_shares(coarsest, plan.num_parts, context)
            start = Solution(parts, measure(coarsest, parts, context).connectivity)
        return [start] * COPIES

    if grown and plan.coarsening is None:
        return [grown]

    # As in the paper, coarsening has gone on until each node fills a part.
    parts = context.each_alone(node_count(coarsest))
    return [solution_of(parts, measure(coarsest, parts, context).connectivity, context)]
