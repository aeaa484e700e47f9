"""The search for a given number of parts: multilevel runs from many starts, and their recombination."""

import math

from torch import Tensor

from torchhgp.kernels.level import Level, Parts, node_count, part_groups
from torchhgp.search.balanced.coarsening import coarsen
from torchhgp.search.balanced.plan import Plan, choose_plan, is_spread
from torchhgp.search.balanced.refinement import SMALL_WORK, Attempt, annealed_as_it_is, attempt_of, refined
from torchhgp.search.coarsening.hierarchy import Step
from torchhgp.search.context import Context
from torchhgp.search.initial.shares import equal_shares, group_needs
from torchhgp.search.options import Options
from torchhgp.search.strategy import FEWEST_A_PART, choose_strategy, work

ROOMY = 1.25  # where one part fewer would still have this many times the room needed, the count is no limit
STARTING_A_PART = 12  # nodes; on finer levels, new starts rarely beat those from above
KEPT = 0.65  # the share of attempts that go on to the next level


def balanced(level: Level[Tensor], start: Parts | None, options: Options, context: Context) -> Parts | None:
    """Valid parts, at most `context.most_parts`. None if it finds none, or the free search suits better."""
    count, needs = context.most_parts, group_needs(level, context)
    if options.annealing is None or max(needs) <= 1 or ROOMY * sum(needs) <= count - len(needs):
        return None
    if sum(max(math.ceil(need), 1) for need in needs) > count:
        return None
    start = start if start and start.total == count else None
    plan = choose_plan(level, options, context, given=bool(start))
    if not start and not plan.dense:
        best = _multilevel(level, None, plan, context)
    else:
        best = _with_flat_start(level, start, plan, options, context)
    return None if not best or best.penalty else context.without_gaps(*best.parts)


def _with_flat_start(
    level: Level[Tensor], start: Parts | None, plan: Plan, options: Options, context: Context
) -> Attempt | None:
    """Given or grown parts show how widely edges spread, and so whether levels are of any use."""
    with context.monitor.phase("initial partitions"):
        flat = attempt_of(
            level, start or equal_shares(level, context.most_parts, plan.coarsening.largest, context), context
        )
    strategy = choose_strategy(level, flat.connectivity, options, context)
    schedule, found = strategy.options.grown or plan.large, []
    if is_spread(level, flat.connectivity, options, context):
        found.append(flat := annealed_as_it_is(level, flat, sum(options.trials, 1), schedule, context))
        if is_spread(level, flat.connectivity, options, context):
            return flat
    if (best := _multilevel(level, flat if start else None, plan, context)) and not best.penalty:
        if not found and not start and (effort := strategy.second_effort(flat.connectivity, best.rank())):
            found.append(annealed_as_it_is(level, flat, effort, schedule, context))
        return min([best, *found], key=Attempt.rank)
    return None


def _multilevel(level: Level[Tensor], start: Attempt | None, plan: Plan, context: Context) -> Attempt | None:
    """Passes from scratch, or `start` refined. V-cycles then recombine the best with each of the others."""
    if not plan.passes:
        return None
    if start:
        found = refined(level, [start], plan, context, is_finest=True)
    else:
        turns = range(plan.passes)
        found = [_from_scratch(level, plan.for_pass(turn), context.branch("start", turn)) for turn in turns]
    best, *others = sorted(found, key=Attempt.rank)
    for turn in range(plan.cycles if best.rank() else 0):
        other = others[turn % len(others)] if others else best
        again = _v_cycle(level, best, other.parts, plan.for_pass(turn), context.branch("cross", turn))
        best = min(best, again, key=Attempt.rank)
    return best


def _from_scratch(level: Level[Tensor], plan: Plan, context: Context) -> Attempt:
    return _uncoarsen(coarsen(level, FEWEST_A_PART * context.most_parts, plan, context), None, plan, context)


def _v_cycle(level: Level[Tensor], best: Attempt, others: Parts, plan: Plan, context: Context) -> Attempt:
    """Refine `best` over new levels, whose clusters straddle neither its parts nor the `others`."""
    overlay, pieces = (best.parts.ids.long() * others.total + others.ids).unique(return_inverse=True)
    steps = coarsen(level._replace(groups=pieces), FEWEST_A_PART * best.parts.total, plan, context)
    homes = overlay // others.total
    start = best._replace(parts=best.parts._replace(ids=homes[steps[-1].level.groups].int()))
    groups = part_groups(level, best.parts)[homes]
    steps = [step._replace(level=step.level._replace(groups=groups[step.level.groups])) for step in steps]
    return _uncoarsen(steps, start, plan, context)


def _uncoarsen(steps: list[Step], start: Attempt | None, plan: Plan, context: Context) -> Attempt:
    """Each level takes the better attempts on. It empties `steps`, to free them.

    With no `start`, each of the coarsest levels adds starts of its own: which of them shows the best cuts
    depends on the graph.
    """
    attempts = [start] if start else []
    while steps:
        (level, clusters), context = steps.pop(), context.branch("finer")
        is_cheap = work(level) <= max(SMALL_WORK, plan.finest_work // 2)
        different = list({each.rank(): each for each in attempts}.values())
        kept = different[: math.ceil(KEPT * len(different)) if is_cheap else 1]
        kept = [each._replace(parts=clusters.through(each.parts)) for each in kept]
        attempts = refined(level, kept, plan, context, is_finest=not steps) if kept else []
        if not kept or (not start and node_count(level) <= STARTING_A_PART * context.most_parts):
            with context.monitor.phase("initial partitions"):
                shares = equal_shares(level, context.most_parts, plan.coarsening.largest, context)
                starts = [attempt_of(level, shares, context)] * (plan.starts if is_cheap else 1)
                attempts += refined(level, starts, plan, context, is_finest=not steps, first=True)
                attempts.sort(key=Attempt.rank)
    return attempts[0]
