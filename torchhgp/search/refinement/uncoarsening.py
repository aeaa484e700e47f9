"""Uncoarsening: carry solutions from the coarsest level to the finest, and refine them on each."""

import math

from torch import Tensor

from torchhgp.kernels.level import Level, node_count
from torchhgp.search.coarsening.hierarchy import LEAST_NODES_A_PART, Hierarchy
from torchhgp.search.context import Context
from torchhgp.search.plan import Plan
from torchhgp.search.refinement.annealing import anneal, fitted, measure
from torchhgp.search.refinement.outcomes import priced_outcome, refine, valid_outcome
from torchhgp.search.refinement.prefix import refine_by_prefix
from torchhgp.search.refinement.small_levels import SMALL_WORK, anneal_on_host, is_small
from torchhgp.search.schedules import Annealing
from torchhgp.search.solution import Solution, best_first, solution_of
from torchhgp.search.structure import work

SURVIVING_SHARE = 0.65  # of several solutions go on to the next level; with one, circuits end 1.5% worse

# Layered networks gain on coarse levels, where a node has all channels of a position. So costly levels are
# left as they are once a level gains almost nothing, if it has many nodes a part or is far behind the rival.
COSTLY_WORK = 1_000_000
LEAST_GAIN = 0.001
MANY_NODES_A_PART = 16
FAR_BEHIND = 1.05


def uncoarsen(
    hierarchy: Hierarchy, starts: list[Solution], plan: Plan, context: Context, rival: Solution | None = None
) -> Solution:
    """The best solution on the finest level. This empties `hierarchy`, to free each level in turn.

    A `rival` is a solution that is at hand already. It only helps to tell when refinement is futile.
    """
    solutions = starts
    may_stop = not plan.num_parts and not plan.preset.is_paper  # balanced parts need the finest level
    is_futile = False
    with context.monitor.phase("refinement", len(hierarchy)):
        while hierarchy:
            level, clusters = hierarchy.pop()
            context = context.branch("finer")
            if work(level) > max(SMALL_WORK, plan.finest_work // 2):
                solutions = solutions[:1]  # only cheap levels afford several
            solutions = [each._replace(parts=clusters.through(each.parts)) for each in solutions]
            if not is_futile or work(level) <= COSTLY_WORK:
                refined = _survivors(_refine_level(level, solutions, plan, context, is_finest=not hierarchy))
                is_futile = may_stop and _is_futile(level, solutions[0], refined[0], rival)
                solutions = refined
            context.monitor.advance()
    return solutions[0]


def _is_futile(level: Level[Tensor], before: Solution, after: Solution, rival: Solution | None) -> bool:
    """Whether finer levels would gain nothing either, or too little to matter."""
    nodes_a_part = node_count(level) / after.parts.total
    if nodes_a_part < LEAST_NODES_A_PART or after.connectivity < (1 - LEAST_GAIN) * before.connectivity:
        return False
    is_far_behind = rival is not None and after.connectivity > FAR_BEHIND * rival.connectivity
    return nodes_a_part >= MANY_NODES_A_PART or (is_far_behind and work(level) > COSTLY_WORK)


def _survivors(solutions: list[Solution]) -> list[Solution]:
    """The better ones, the best first. Two of equal rank are most likely the same, and count as one."""
    distinct = list({each.rank(): each for each in best_first(solutions)}.values())
    return distinct[: math.ceil(SURVIVING_SHARE * len(distinct))]


def _refine_level(
    level: Level[Tensor], solutions: list[Solution], plan: Plan, context: Context, is_finest: bool
) -> list[Solution]:
    if plan.preset.is_paper:
        return [_refine_as_in_paper(level, each, plan.preset.prefix_rounds, context) for each in solutions]
    if plan.annealing is None:
        return solutions
    if plan.num_parts:
        return _refine_balanced(level, solutions, plan.annealing, plan, context, is_finest)
    if not is_finest and node_count(level) < LEAST_NODES_A_PART * solutions[0].parts.total:
        return solutions
    effort = _effort(level, plan.annealing, plan)
    return [refine(level, each, plan.annealing, context, effort) for each in solutions]


def _effort(level: Level[Tensor], annealing: Annealing, plan: Plan) -> float:
    """Coarse levels are cheap and matter most, so each gets about the finest level's work."""
    return min(plan.finest_work / work(level), annealing.boost)


def _refine_balanced(
    level: Level[Tensor],
    solutions: list[Solution],
    annealing: Annealing,
    plan: Plan,
    context: Context,
    is_finest: bool,
) -> list[Solution]:
    """Anneal with a given number of parts. Only the finest level must end within the limits."""
    if is_small(level, solutions[0].parts.total):
        annealing = plan.preset.schedules.balanced_small
        ends = anneal_on_host(level, solutions, annealing, context)
    else:
        annealing = fitted(annealing, level, solutions[0].connectivity, _effort(level, annealing, plan))
        ends = [
            anneal(level, each.parts, each.connectivity, annealing, context.branch(turn))
            for turn, each in enumerate(solutions)
        ]
    if is_finest:
        return [valid_outcome(level, end, context) for end in ends]
    return [priced_outcome(level, end, annealing, context) for end in ends]


def _refine_as_in_paper(level: Level[Tensor], start: Solution, rounds: int, context: Context) -> Solution:
    ids = refine_by_prefix(level, *start.parts, rounds, context)
    parts = context.without_gaps(ids, start.parts.total)
    return solution_of(parts, measure(level, parts, context).connectivity, context)
