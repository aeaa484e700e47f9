"""The search for a given number of parts: multilevel runs from many starts, and their recombination."""

import math

from torch import Tensor

from torchhgp.kernels.level import Level, Parts, node_count, part_groups
from torchhgp.search.balanced.coarsening import coarsen
from torchhgp.search.balanced.plan import Plan, choose_plan
from torchhgp.search.balanced.refinement import Attempt, attempt_of, refined, relaxed
from torchhgp.search.coarsening.hierarchy import Step
from torchhgp.search.context import Context
from torchhgp.search.initial.shares import equal_shares, group_needs, groups_of_parts
from torchhgp.search.options import Options
from torchhgp.search.strategy import work

ROOMY = 1.25  # where one part fewer would still have this many times the room needed, the count is no limit


def balanced(level: Level[Tensor], start: Parts | None, options: Options, context: Context) -> Parts | None:
    """Valid parts, at most `context.most_parts`. None if it finds none, or the free search suits better."""
    count, needs = context.most_parts, group_needs(level, context)
    if options.annealing is None or max(needs) <= 1 or ROOMY * sum(needs) <= count - len(needs):
        return None
    if sum(max(math.ceil(need), 1) for need in needs) > count:
        return None
    plan = choose_plan(level, options, context)
    if start is not None and start.total == count:
        found = refined(level, [attempt_of(level, start, context)], plan, context)
    else:
        found = [
            _from_scratch(level, count, plan, context.branch("start", turn)) for turn in range(plan.passes)
        ]
    best = _recombined(level, found, plan.cycles, plan, context, True)
    return None if best.over else context.without_gaps(*best.parts)


def _from_scratch(level: Level[Tensor], count: int, plan: Plan, context: Context) -> Attempt:
    """The fine levels are dear, and differ little from run to run. So coarser hierarchies share them."""
    enough = max(node_count(level) // plan.fork, plan.nodes_a_part * count)
    *steps, (fork, _) = coarsen(level, enough, plan, context)
    found = []
    for turn in range(plan.branches):
        branch = context.branch("branch", turn)
        coarser = coarsen(fork, plan.fewest_a_part * count, plan, branch)
        found.append(_uncoarsen(coarser, count, None, plan, branch, not steps))
    best = _recombined(fork, found, plan.crossings, plan, context, not steps)
    return _uncoarsen(steps, count, best, plan, context, True)


def _uncoarsen(
    steps: list[Step], count: int, start: Attempt | None, plan: Plan, context: Context, exact: bool
) -> Attempt:
    """Each level takes the better half of the attempts on. It empties `steps`, to free them.

    With no `start`, each of the coarsest levels adds starts of its own: which of them shows the best cuts
    depends on the graph.
    """
    attempts = [start] if start else []
    while steps:
        (level, clusters), context = steps.pop(), context.branch("finer")
        within = context if exact and not steps else relaxed(level, count, plan, context)
        kept = attempts[: (len(attempts) + 1) // 2 if work(level) <= plan.small_work else 1]
        kept = [each._replace(parts=clusters.through(each.parts)) for each in kept]
        attempts = refined(level, kept, plan, within) if kept else []
        if not kept or (not start and node_count(level) <= plan.nodes_a_part * count):
            attempts = sorted(attempts + _starts(level, count, plan, within), key=Attempt.rank)
    return attempts[0]


def _starts(level: Level[Tensor], count: int, plan: Plan, context: Context) -> list[Attempt]:
    with context.monitor.phase("initial partitions"):
        groups, largest = groups_of_parts(level, count, context), plan.coarsening.largest
        turns = range(plan.starts if work(level) <= plan.small_work else 1)
        starts = [equal_shares(level, groups, largest, context.branch(turn)) for turn in turns]
        return refined(level, [attempt_of(level, each, context) for each in starts], plan, context, True)


def _recombined(
    level: Level[Tensor], found: list[Attempt], cycles: int, plan: Plan, context: Context, exact: bool
) -> Attempt:
    """V-cycles on the best attempt, with clusters that straddle neither its parts nor another's."""
    best, *others = sorted(found, key=Attempt.rank)
    for turn in range(cycles):
        if best.rank() > (0, 0):
            other = others[turn % len(others)] if others else best
            again = _v_cycle(level, best, other.parts, plan, context.branch("cross", turn), exact)
            best = min(best, again, key=Attempt.rank)
    return best


def _v_cycle(
    level: Level[Tensor], best: Attempt, others: Parts, plan: Plan, context: Context, exact: bool
) -> Attempt:
    count = best.parts.total
    overlay, pieces = (best.parts.ids.long() * others.total + others.ids).unique(return_inverse=True)
    steps = coarsen(level._replace(groups=pieces), plan.fewest_a_part * count, plan, context)
    homes = overlay // others.total
    groups = part_groups(level, best.parts)[homes]
    start = best._replace(parts=Parts(homes[steps[-1].level.groups].int(), count))
    steps = [step._replace(level=step.level._replace(groups=groups[step.level.groups])) for step in steps]
    return _uncoarsen(steps, count, start, plan, context, exact)
