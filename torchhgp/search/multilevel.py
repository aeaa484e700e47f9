"""The paper's figure 1: coarsen, take the coarsest nodes as parts, then refine on the way back."""

from typing import NamedTuple

from torch import Tensor

from torchhgp.coarsening.hierarchy import Step, coarsen
from torchhgp.context import Context
from torchhgp.level import Level, Parts, node_count, part_groups, pin_count
from torchhgp.options import Annealing, Options
from torchhgp.refinement.annealing import anneal, measure
from torchhgp.refinement.prefix import refine_by_prefix
from torchhgp.refinement.repair import settle

NODE_WORK = 10  # a visit to a node takes about as long as this many pins
FEWEST_A_PART = 3  # nodes; refining a coarser level gained nothing
CROWD = 80  # heat can rearrange fewer parts; among this many it melts more than the sweeps can restore
MANY_A_PART, IDLE = 8, 0.0005  # where a level this fine gains less than this, the next gets half the effort


class Solution(NamedTuple):
    """Valid parts."""

    parts: Parts
    connectivity: int

    def rank(self) -> tuple[int, int]:
        return self.connectivity, self.parts.total


def work(level: Level[Tensor]) -> int:
    return pin_count(level) + NODE_WORK * node_count(level)


def from_matching(level: Level[Tensor], options: Options, context: Context) -> Solution:
    steps = hierarchy(level, options, context)
    total = steps[-1].clusters.total
    return uncoarsen(steps, Parts(context.ids(total), total), options, context)


def cycle(level: Level[Tensor], parts: Parts, others: Parts, options: Options, context: Context) -> Solution:
    """Refine valid `parts` over new levels, whose clusters straddle neither these parts nor the `others`."""
    overlay, pieces = (parts.ids.long() * others.total + others.ids).unique(return_inverse=True)
    steps = hierarchy(level._replace(groups=pieces), options, context, FEWEST_A_PART * parts.total)
    homes = overlay // others.total
    coarsest = Parts(homes[part_groups(*steps[-1])].int(), parts.total)
    groups = part_groups(level, parts)[homes]
    steps = [step._replace(level=step.level._replace(groups=groups[step.level.groups])) for step in steps]
    return uncoarsen(steps, coarsest, options, context)


def hierarchy(level: Level[Tensor], options: Options, context: Context, enough: float = 0) -> list[Step]:
    """The levels worth refining, finest first, each with its clusters in the next one kept.

    Coarsening ends early once it is down to `enough` clusters.
    """
    spacing = options.annealing.spacing if options.annealing else 0
    steps: list[Step] = []
    with context.monitor.phase("coarsening"):
        for step in coarsen(level, options.coarsening, context):
            if steps and node_count(step.level) * spacing > node_count(steps[-1].level):
                steps[-1] = Step(steps[-1].level, steps[-1].clusters.through(step.clusters))
            else:
                steps.append(step)
            if step.clusters.total <= enough:
                break
    return steps


def uncoarsen(steps: list[Step], parts: Parts, options: Options, context: Context) -> Solution:
    """Refine valid `parts` of the last step's clusters at every level. It empties `steps`, to free them."""
    finest, connectivity, effort = max(work(steps[0].level), options.least_work), None, 1.0
    with context.monitor.phase("refinement", len(steps)):
        while steps:
            level, clusters = steps.pop()
            parts, context = clusters.through(parts), context.branch("finer")
            if options.prefix_rounds:
                moved = refine_by_prefix(level, *parts, options.prefix_rounds, context)
                parts = context.without_gaps(moved, parts.total)
            annealing = (options.crowded if parts.total >= CROWD else None) or options.annealing
            if annealing and (not steps or node_count(level) >= FEWEST_A_PART * parts.total):
                before = measure(level, parts, context).connectivity if connectivity is None else connectivity
                boost = effort * min(finest / work(level), annealing.boost)
                parts, connectivity = refine(level, Solution(parts, before), boost, annealing, context)
                idle = connectivity > (1 - IDLE) * before and node_count(level) >= MANY_A_PART * parts.total
                effort = effort / 2 if idle else 1.0
            context.monitor.advance()
        if connectivity is None:
            connectivity = measure(level, parts, context).connectivity
        return Solution(parts, connectivity)


def refine(
    level: Level[Tensor], start: Solution, boost: float, options: Annealing, context: Context
) -> Solution:
    """Anneal one level. The result is never worse."""
    if start.connectivity == 0:
        return start
    state = anneal(level, start.parts, start.connectivity, boost, options, context)
    return Solution(*settle(level, state, start.parts.total, context))
