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


def uncoarsen(hierarchy: Hierarchy, starts: list[Solution], plan: Plan, context: Context) -> Solution:
    """The best solution on the finest level. This empties `hierarchy`, to free each level in turn."""
    solutions = starts
    with context.monitor.phase("refinement", len(hierarchy)):
        while hierarchy:
            level, clusters = hierarchy.pop()
            context = context.branch("finer")
            if work(level) > max(SMALL_WORK, plan.finest_work // 2):
                solutions = solutions[:1]  # only cheap levels afford several
            solutions = [each._replace(parts=clusters.through(each.parts)) for each in solutions]
            solutions = _refine_level(level, solutions, plan, context, is_finest=not hierarchy)
            solutions = _survivors(solutions)
            context.monitor.advance()
    return solutions[0]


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
