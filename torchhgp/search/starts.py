"""Where a search starts: from matching, from growth, or from the user's own assignment."""

import os
from dataclasses import replace

from torch import Tensor

from torchhgp.coarsening.contraction import contract
from torchhgp.coarsening.growth import grow
from torchhgp.coarsening.pairing import largest_rated
from torchhgp.context import Context
from torchhgp.level import Level, Parts, node_count, part_groups
from torchhgp.options import Options
from torchhgp.refinement.annealing import measure
from torchhgp.refinement.repair import repair
from torchhgp.search.multilevel import Solution, hierarchy, refine, uncoarsen


def from_scratch(level: Level[Tensor], options: Options, context: Context) -> Solution:
    if options.grown is None:
        return by_matching(level, options, context)
    with context.monitor.phase("growth", node_count(level), "node"):
        parts, connectivity, order = grow(level, largest_rated(level, context), context)
    ranks = context.ids(len(order))
    with context.monitor.phase("renumber"):
        if not os.environ.get("X"):
            ranks = ranks.scatter(0, order.long(), ranks)
            level = contract(level, ranks, len(ranks), context.kernels)
            parts = Parts(parts.ids.index_select(0, order), parts.total)
    if os.environ.get("GROW") == "2":
        best = from_parts(level, parts, options, context)
    elif os.environ.get("GROW"):
        with context.monitor.phase("refinement"):
            best = Solution(parts, connectivity)
            if options.grown.sweeps:
                best = refine(level, best, 1, options.grown, context)
    else:
        best = min((by_matching(level, options, context.branch(attempt)) for attempt in range(options.attempts)), key=Solution.rank)
    return Solution(Parts(ranks, len(ranks)).through(best.parts), best.connectivity)


def by_matching(level: Level[Tensor], options: Options, context: Context) -> Solution:
    steps = hierarchy(level, options, context)
    total = steps[-1].clusters.total
    return uncoarsen(steps, Parts(context.ids(total), total), options, context)


def from_parts(level: Level[Tensor], parts: Parts, options: Options, context: Context) -> Solution:
    """Repair `parts`, coarsen within them, and refine. Valid parts never get worse."""
    loads, connectivity = measure(level, parts, context)
    if bool((loads > context.numbers(context.limits)).any()):
        with context.monitor.phase("refinement"):
            parts, _ = repair(level, parts, loads, connectivity, context)
    steps = hierarchy(level._replace(groups=parts.ids.long()), options, context)
    last, groups = steps[-1], part_groups(level, parts)
    coarsest = Parts(part_groups(last.level, last.clusters).int(), parts.total)
    steps = [step._replace(level=step.level._replace(groups=groups[step.level.groups])) for step in steps]
    return uncoarsen(steps, coarsest, options, context)
