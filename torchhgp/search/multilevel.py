"""One multilevel run, as in the paper's figure 1: coarsen, then refine on the way back."""

from torch import Tensor

from torchhgp.kernels.level import Level, Parts, part_groups
from torchhgp.kernels.schedule import NEVER_VALID, Annealed
from torchhgp.search.coarsening.hierarchy import Step, coarsen
from torchhgp.search.context import Context
from torchhgp.search.options import Annealing
from torchhgp.search.refinement.annealing import Measured, Solution, anneal, measure
from torchhgp.search.refinement.prefix import refine_by_prefix
from torchhgp.search.refinement.rebalancing import rebalance
from torchhgp.search.strategy import MANY_PARTS, Strategy, annealing_for, is_too_close, looks_for


def from_matching(level: Level[Tensor], strategy: Strategy, context: Context) -> Solution:
    """The coarsest nodes are the first parts."""
    steps = hierarchy(level, strategy, context)
    total = steps[-1].clusters.total
    return uncoarsen(steps, Parts(context.ids(total), total), strategy, context)


def v_cycle(
    level: Level[Tensor], parts: Parts, others: Parts, strategy: Strategy, context: Context
) -> Solution:
    """Refine valid `parts` over new levels, whose clusters straddle neither these parts nor the `others`."""
    overlay, pieces = (parts.ids.long() * others.total + others.ids).unique(return_inverse=True)
    steps = hierarchy(level._replace(groups=pieces), strategy, context, parts)
    homes = overlay // others.total
    coarsest = Parts(homes[part_groups(*steps[-1])].int(), parts.total)
    groups = part_groups(level, parts)[homes]
    steps = [step._replace(level=step.level._replace(groups=groups[step.level.groups])) for step in steps]
    return uncoarsen(steps, coarsest, strategy, context)


def hierarchy(
    level: Level[Tensor], strategy: Strategy, context: Context, parts: Parts | None = None
) -> list[Step]:
    """The levels worth refining, finest first, each with its clusters in the next one kept.

    Within `parts`, coarsening ends once few clusters a part are left, or it has become slow.
    """
    steps: list[Step] = []
    closest = min(strategy.spacing(0), strategy.spacing(MANY_PARTS))
    with context.monitor.phase("coarsening"):
        for step in coarsen(level, strategy.options.coarsening, context):
            _keep(steps, step, closest)
            if parts and strategy.is_coarse_enough(*step, parts):
                break
    spaced: list[Step] = []
    spacing = strategy.spacing((parts or steps[-1].clusters).total)
    for step in steps:
        _keep(spaced, step, spacing)
    return spaced


def _keep(steps: list[Step], step: Step, spacing: float) -> None:
    if steps and is_too_close(step.level, steps[-1].level, spacing):
        steps[-1] = Step(steps[-1].level, steps[-1].clusters.through(step.clusters))
    else:
        steps.append(step)


def uncoarsen(steps: list[Step], parts: Parts, strategy: Strategy, context: Context) -> Solution:
    """Refine valid `parts` of the last step's clusters at every level. It empties `steps`, to free them."""
    connectivity, share = None, 1.0
    with context.monitor.phase("refinement", len(steps)):
        while steps:
            level, clusters = steps.pop()
            parts, context = clusters.through(parts), context.branch("finer")
            if rounds := strategy.options.prefix_rounds:
                parts = context.without_gaps(refine_by_prefix(level, *parts, rounds, context), parts.total)
            if annealing := strategy.schedule(level, parts, is_finest=not steps):
                before = measure(level, parts, context).connectivity if connectivity is None else connectivity
                effort = share * strategy.effort(level, annealing)
                parts, connectivity = refine(level, Solution(parts, before), effort, annealing, context)
                share = strategy.next_share(level, parts, before, connectivity)
            context.monitor.advance()
        if connectivity is None:
            connectivity = measure(level, parts, context).connectivity
        return Solution(parts, connectivity)


def refine(
    level: Level[Tensor], start: Solution, effort: float, options: Annealing, context: Context
) -> Solution:
    """Anneal one level. From valid parts the result is never worse."""
    if start.connectivity == 0:
        return start
    with context.monitor.phase("refinement"):
        options = annealing_for(level, start.connectivity, effort, options)
        state = anneal(level, *start, options, context)
        return _best_valid(level, state, start.parts.total, options.sweeps, context)


def repair(level: Level[Tensor], parts: Parts, context: Context) -> Solution:
    """Valid parts near any `parts`, which stay as they are if they are valid."""
    state = measure(level, parts, context)
    if not bool((state.loads > context.numbers(context.limits)).any()):
        return Solution(parts, state.connectivity)
    with context.monitor.phase("refinement"):
        return rebalance(level, parts, state, looks_for(level, state.connectivity), context)


def _best_valid(
    level: Level[Tensor], state: Annealed[Tensor], total: int, sweeps: int, context: Context
) -> Solution:
    """The best valid state of a run over `total` parts, or its last one rebalanced."""
    last, best = state.connectivities.tolist()
    if last < best:
        parts, over = Parts(state.parts, total), Measured(state.loads, last)
        found = rebalance(level, parts, over, looks_for(level, last), context, sweeps)
        within = found.parts.total <= context.most_parts or total > context.most_parts
        if found.connectivity < best and (within or best == NEVER_VALID):
            return found
    return Solution(context.without_gaps(state.best_parts, total), best)
