"""The search in blocks: try plans of shapes in turn, each with the usual search on its blocks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InfeasibleError
from torchhgp.kernels.level import Parts
from torchhgp.search.blocks.choice import MOST_BLOCKS, BlockPlan, Chooser
from torchhgp.search.blocks.shapes import Shapes
from torchhgp.search.connectivity import scored
from torchhgp.search.context import Context
from torchhgp.search.pipeline import search
from torchhgp.search.preparation.fixed import least_parts, over_blocks, with_fixed_moved
from torchhgp.search.preparation.groups import split_by_group
from torchhgp.search.preparation.twins import renumbered
from torchhgp.search.presets import Preset
from torchhgp.search.problem import Problem
from torchhgp.search.solution import Solution, best_of

Objective = Callable[[Problem, Preset, Context], Parts]


class InBlocks(NamedTuple):
    solution: Solution
    shapes: Shapes


def search_in_blocks(
    problem: Problem, given: Shapes, objective: Objective, preset: Preset, context: Context
) -> InBlocks:
    """The first plan that ends valid with few blocks a part, or else the best of those that were tried."""
    is_for_time = problem.objective == "time"
    with context.monitor.phase("choosing blocks"):
        chooser = Chooser(problem, given, spread=is_for_time)

    found: list[InBlocks] = []
    refusal = None
    for plan in chooser.plans(even=is_for_time or problem.num_parts is not None):
        if plan.is_fine and any(not each.solution.violation for each in found):
            break
        try:
            tiled = in_given_blocks(problem, plan.blocks)
        except InfeasibleError as error:
            refusal = error
            continue
        solution = _best_for_plan(tiled, plan, objective, preset, context)
        found.append(InBlocks(solution, plan.shapes))
        has_few_blocks = plan.blocks.max() < MOST_BLOCKS * solution.parts.total
        if not solution.violation and (plan.is_fine or has_few_blocks):
            return found[-1]
    if refusal and not found:
        raise refusal
    return min(found, key=lambda each: each.solution.rank())


def in_given_blocks(problem: Problem, blocks: np.ndarray) -> Problem:
    """The problem in these blocks. Raises `InfeasibleError` if they rule out `fixed` or `num_parts`."""
    fixed = over_blocks(problem.fixed, blocks)
    least_parts(problem.graph, problem.constraints, problem.num_parts, fixed, problem.groups, blocks)
    start = None if problem.start is None else _by_majority(problem.start, blocks)
    return problem.in_blocks(blocks, fixed).starting_from(start)


def _best_for_plan(
    tiled: Problem, plan: BlockPlan, objective: Objective, preset: Preset, context: Context
) -> Solution:
    """Without a given start, the plan's stacks of blocks are a second start."""
    found = [objective(tiled, preset, context)]
    if plan.stacks is not None and tiled.start is None:
        start = split_by_group(with_fixed_moved(plan.stacks, tiled.fixed), tiled.groups)
        found.append(search(tiled.starting_from(start), preset, context))
    return best_of(scored(tiled, parts, context) for parts in found)


def _by_majority(start: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Parts in which each block goes where most of its nodes were."""
    total = start.max() + 1
    pairs, counts = np.unique(blocks * total + start, return_counts=True)
    pair_blocks, pair_parts = np.divmod(pairs, total)
    order = np.lexsort((counts, pair_blocks))
    is_last_of_block = np.diff(pair_blocks[order], append=-1) != 0
    return renumbered(pair_parts[order][is_last_of_block])[blocks]
