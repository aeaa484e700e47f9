"""The passes after the first: more from scratch, their recombination, or with no levels more annealing.

What two good partitions both keep together makes a good cluster. On circuits and depthwise networks,
two passes and one recombination end 3 to 5% below a single pass.
"""

import torch
from torch import Tensor

from torchhgp.kernels.level import Level, part_groups
from torchhgp.search.coarsening.hierarchy import coarsen
from torchhgp.search.context import Context
from torchhgp.search.fullness import FULL, fullness_of, spare_parts
from torchhgp.search.initial.starts import initial_parts
from torchhgp.search.plan import Plan
from torchhgp.search.preparation.prepared import Prepared
from torchhgp.search.refinement.annealing import measure
from torchhgp.search.refinement.outcomes import refine
from torchhgp.search.refinement.uncoarsening import uncoarsen
from torchhgp.search.solution import Solution, best_first, best_of

LEAST_TRIAL_GAIN = 0.003  # after trials that gain less, the long run would gain under 1%


def one_pass(
    prepared: Prepared,
    plan: Plan,
    context: Context,
    within: Solution | None = None,
    also_within: Solution | None = None,
) -> Solution:
    """Up and down the levels. A pass `within` a solution is a V-cycle, which starts from that solution."""
    hierarchy = coarsen(prepared.level, plan.coarsening, context, within, also_within)
    starts = initial_parts(hierarchy, plan, context, given=within, grown=prepared.grown)
    return uncoarsen(hierarchy, starts, plan, context, rival=prepared.grown)


def further_passes(prepared: Prepared, first: Solution, plan: Plan, context: Context) -> Solution:
    """The best of `first` and of all other passes in the plan."""
    found = [first]
    if prepared.start:
        found = [best_of([first, prepared.start])]
    else:
        for turn in range(1, plan.fresh_passes):
            found.append(one_pass(prepared, plan, context.branch("start", turn)))
    best = _recombined(prepared, found, plan, context)
    if prepared.grown and not plan.num_parts and not plan.preset.is_paper and _keeps_loads(prepared, context):
        best = best_of([best, prepared.grown])  # on a star or a complete layer, growth is the better
    return _rerun(prepared, best, plan, context)


def _keeps_loads(prepared: Prepared, context: Context) -> bool:
    """Whether the grown parts keep the latest estimates of the counted limits, which came after them."""
    if not prepared.counted.columns or prepared.grown is None:
        return True
    loads = measure(prepared.level, prepared.grown.parts, context).loads
    return bool((loads <= context.numbers(context.limits)).all())


def _recombined(prepared: Prepared, found: list[Solution], plan: Plan, context: Context) -> Solution:
    """V-cycles recombine the best solution with each of the others in turn, until none of them helps."""
    best, *others = best_first(found)
    idle_cycles = 0
    for turn in range(plan.v_cycles):
        if best.connectivity == 0 or idle_cycles >= max(len(others), 1):
            break
        other = others[turn % len(others)] if others else None
        cycled = one_pass(prepared, plan, context.branch("cross", turn), within=best, also_within=other)
        idle_cycles = 0 if cycled.rank() < best.rank() else idle_cycles + 1
        best = best_of([best, cycled])
    return best


def _rerun(prepared: Prepared, best: Solution, plan: Plan, context: Context) -> Solution:
    """Anneal the only level again, if the runs so far have gained enough on their start."""
    start = prepared.start or prepared.grown
    for turn, annealing in enumerate(plan.reruns):
        if start and best.connectivity >= (1 - LEAST_TRIAL_GAIN) * start.connectivity:
            break
        merged = _with_one_part_fewer(prepared.level, best, context)
        best = best_of([best, refine(prepared.level, merged, annealing, context.branch("rerun", turn))])
    return best


def _with_one_part_fewer(level: Level[Tensor], solution: Solution, context: Context) -> Solution:
    """Merge two of the emptiest parts if there is half a part of room in all. They may break a limit then.

    Full parts that tile a reservoir leave a few half empty, and no run dissolves those by itself.
    """
    parts = solution.parts
    loads = measure(level, parts, context).loads
    spare, next_fuller = spare_parts(part_groups(level, parts), loads, context)
    room = int((FULL - fullness_of(loads, context)).sum())
    if not len(spare) or room < FULL // 2 or solution.connectivity == 0:
        return solution
    ids = torch.where(parts.ids == spare[0], next_fuller[0], parts.ids)
    return solution._replace(parts=context.without_gaps(ids, parts.total))
