"""All the passes that a strategy asks for: multilevel runs and their recombination, or annealing alone.

What two good partitions both keep together makes a good cluster. On circuits and depthwise networks,
two passes and one recombination end 3 to 5% below a single pass.
"""

from dataclasses import replace

import torch
from torch import Tensor

from torchhgp.kernels.level import Level, Parts, part_groups
from torchhgp.search.context import Context
from torchhgp.search.fullness import FULL, fullness_of, spare_parts
from torchhgp.search.multilevel import from_matching, refine, repair, v_cycle
from torchhgp.search.options import Annealing, Options
from torchhgp.search.refinement.annealing import Solution, measure
from torchhgp.search.strategy import IDLE_PASSES, Strategy, choose_strategy


def from_scratch(
    level: Level[Tensor], grown: Solution | None, strategy: Strategy, context: Context
) -> Solution:
    options = strategy.options
    if grown and not strategy.matching:
        return _annealed(level, grown, strategy, context)
    turns = range(strategy.fresh_passes)
    found = [from_matching(level, strategy, context.branch("start", turn)) for turn in turns]
    best = _recombined(level, found, strategy, context)
    if grown and options.grown and (effort := strategy.second_effort(grown.connectivity, best.connectivity)):
        return min(best, refine(level, grown, effort, options.grown, context), key=Solution.rank)
    return best


def from_parts(level: Level[Tensor], parts: Parts, options: Options, context: Context) -> Solution:
    """Repair `parts`, coarsen within them, and refine. Valid parts never get worse."""
    best = repair(level, parts, context)
    strategy = choose_strategy(level, best.connectivity, options, context)
    if not strategy.matching:
        best = _annealed(
            level, best, replace(strategy, options=replace(strategy.options, trials=())), context
        )
        strategy = choose_strategy(level, best.connectivity, options, context)
    if not strategy.matching:
        return best
    return _recombined(level, [v_cycle(level, best.parts, best.parts, strategy, context)], strategy, context)


def _annealed(level: Level[Tensor], start: Solution, strategy: Strategy, context: Context) -> Solution:
    """The runs on a start whose edges spread too widely for levels, until they prove futile."""
    best, options = start, strategy.options.grown
    for turn, effort in enumerate(strategy.efforts):
        assert options
        if not turn:
            best = refine(level, best, effort, options, context)
        elif not strategy.is_futile(start.connectivity, best.connectivity):
            best = _with_one_part_fewer(level, best, effort, options, context.branch("rerun", turn - 1))
    return best


def _recombined(
    level: Level[Tensor], found: list[Solution], strategy: Strategy, context: Context
) -> Solution:
    """The passes that are left recombine the best one with each of the others."""
    best, *others = sorted(found, key=Solution.rank)
    idle = 0
    for turn in range(strategy.options.passes - len(found)):
        other = others[turn % len(others)] if others else best
        if best.connectivity and idle < max(IDLE_PASSES, len(others)):
            before = best.connectivity
            best = v_cycle(level, best.parts, other.parts, strategy, context.branch("cross", turn))
            idle = (idle + 1) * (best.connectivity >= before)
    return best


def _with_one_part_fewer(
    level: Level[Tensor], best: Solution, effort: float, options: Annealing, context: Context
) -> Solution:
    """Anneal again, with two of the emptiest parts as one if much room is left. The result is never worse.

    Full parts that tile a reservoir leave a few half empty, and no run dissolves those by itself.
    """
    loads = measure(level, best.parts, context).loads
    spare, fuller = spare_parts(part_groups(level, best.parts), loads, context)
    if not len(spare) or int((FULL - fullness_of(loads, context)).sum()) < FULL // 2 or not best.connectivity:
        return refine(level, best, effort, options, context)
    ids = torch.where(best.parts.ids == spare[0], fuller[0], best.parts.ids)
    merged = best._replace(parts=context.without_gaps(ids, best.parts.total))
    return min(best, refine(level, merged, effort, options, context), key=Solution.rank)
