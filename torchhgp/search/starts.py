"""Where a search starts: from matching, from growth, or from the user's own assignment."""

import os
from dataclasses import replace

from torch import Tensor

from torchhgp.coarsening.growth import grow
from torchhgp.coarsening.pairing import largest_rated
from torchhgp.context import Context
from torchhgp.level import Level, Parts, node_count, part_groups
from torchhgp.options import Options
from torchhgp.refinement.annealing import measure
from torchhgp.refinement.repair import repair
from torchhgp.search.multilevel import Solution, hierarchy, refine, uncoarsen


def from_scratch(level: Level[Tensor], options: Options, context: Context) -> Solution:
    if os.environ.get("GROW"):
        return by_growth(level, options, context)
    return min(
        (by_matching(level, options, context.branch(attempt)) for attempt in range(options.attempts)),
        key=Solution.rank,
    )


def by_growth(level: Level[Tensor], options: Options, context: Context) -> Solution:
    with context.monitor.phase("growth", node_count(level), "node"):
        start = Solution(*grow(level, largest_rated(level, context), context))
    with context.monitor.phase("refinement"):
        return refine(level, start, 1, options.grown, context) if options.grown.sweeps else start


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
