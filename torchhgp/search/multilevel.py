"""The paper's figure 1: coarsen, take the coarsest nodes as parts, then refine on the way back."""

import itertools
from dataclasses import replace
from typing import NamedTuple

from torch import Tensor

from torchhgp.coarsening.hierarchy import Step, coarsen
from torchhgp.context import Context
from torchhgp.level import Level, Parts, node_count, pin_count
from torchhgp.options import Annealing, Options
from torchhgp.refinement.annealing import anneal, measure
from torchhgp.refinement.prefix import refine_by_prefix
from torchhgp.refinement.repair import settle

NODE_WORK = 10  # a visit to a node takes about as long as this many pins
MOST_SWEEPS_A_NODE = 2  # tiny levels have few states to visit


class Solution(NamedTuple):
    """Valid parts."""

    parts: Parts
    connectivity: int

    def rank(self) -> tuple[int, int]:
        return self.connectivity, self.parts.total


def work(level: Level[Tensor]) -> int:
    return pin_count(level) + NODE_WORK * node_count(level)


def hierarchy(level: Level[Tensor], options: Options, context: Context) -> list[Step]:
    """The levels worth refining, finest first, each with its clusters in the next one kept."""
    spacing = options.annealing.spacing if options.annealing else 0
    steps: list[Step] = []
    with context.monitor.phase("coarsening"):
        for step in coarsen(level, options.coarsening, context):
            if steps and node_count(step.level) * spacing > node_count(steps[-1].level):
                steps[-1] = Step(steps[-1].level, steps[-1].clusters.through(step.clusters))
            else:
                steps.append(step)
    return steps


def uncoarsen(steps: list[Step], parts: Parts, options: Options, context: Context) -> Solution:
    """Refine valid `parts` of the last step's clusters at every level. It empties `steps`, to free them."""
    finest, connectivity = work(steps[0].level), None
    with context.monitor.phase("refinement", len(steps)):
        while steps:
            level, clusters = steps.pop()
            parts, context = clusters.through(parts), context.branch("finer")
            if options.prefix_rounds:
                parts = context.without_gaps(
                    refine_by_prefix(level, *parts, options.prefix_rounds, context), parts.total
                )
            if options.annealing and (not steps or node_count(level) >= 1.5 * parts.total):
                if connectivity is None:
                    connectivity = measure(level, parts, context).connectivity
                boost = min((finest / work(level)) ** options.annealing.bexp, options.annealing.boost)
                o = replace(
                    options.annealing,
                    heat=options.annealing.heat * (work(level) / finest) ** options.annealing.texp,
                )
                parts, connectivity = refine(level, Solution(parts, connectivity), boost, o, context)
            context.monitor.advance()
        return Solution(
            parts, measure(level, parts, context).connectivity if connectivity is None else connectivity
        )


def refine(
    level: Level[Tensor], start: Solution, boost: float, options: Annealing, context: Context
) -> Solution:
    """Anneal one level. The result is never worse."""
    if start.connectivity == 0:
        return start
    sweeps = min(int(options.sweeps * boost), max(options.sweeps, MOST_SWEEPS_A_NODE * node_count(level)))
    state = anneal(level, start.parts, start.connectivity, sweeps, options, context)
    return Solution(*settle(level, state, start.parts.total, context))
