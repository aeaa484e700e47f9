"""Fewer parts at the cost of more connectivity: dissolve the emptiest, and let prices make room."""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from torchhgp.kernels.level import SIZE, Level, Parts, node_count, part_groups, pin_count, total_weight
from torchhgp.kernels.schedule import NEVER_VALID
from torchhgp.search.context import Context
from torchhgp.search.fullness import FULL, fullness_of, spare_parts
from torchhgp.search.refinement.annealing import LEAST_WEIGHT, anneal, looks_for, measure
from torchhgp.search.refinement.filling import fill_by_size
from torchhgp.search.schedules import Annealing
from torchhgp.search.structure import work

MOST_DISSOLVED_SHARE = 1 / 12  # of the parts, in one try
HOPELESS_OVERLOAD = 0.1  # of a part: longer tries remove no more than this
TINY_PINS = 10_000  # on a smaller level every try is cheap, even a hopeless one
LEAST_CUTS = 1 / 16  # of each edge, as the scale of heat and prices: even with none at stake, nodes must move

# Where a try to dissolve one part fails, longer ones follow, each hotter than the last by a factor.
LONGER_TRIES = 2
HEAT_FACTOR = 4
MOST_TRY_WORK = 50_000_000  # so only small graphs get them, and large ones get a shorter first try
LEAST_TRY_SWEEPS = 20
MOST_TRY_SWEEPS_A_NODE = 10


class _Try(NamedTuple):
    parts: Parts | None  # None if it failed
    overload: float = 0  # then, how many parts the overload that was left would fill


def reduce_parts(level: Level[Tensor], parts: Parts, annealing: Annealing, context: Context) -> Parts:
    """Parts that are few enough, or else the fewest reached. After a failure it dissolves fewer at once."""
    tries = _tries(level, annealing)
    count = int(MOST_DISSOLVED_SHARE * parts.total) + 1
    failures = 0
    with context.monitor.phase("reducing parts", unit="try"):
        while parts.total > context.most_parts and failures < len(tries):
            context = context.branch("dissolve")
            count = min(count, parts.total - context.most_parts)
            fewer, overload = _dissolve(level, parts, count, tries[failures], context)
            context.monitor.advance()
            if fewer is not None:
                parts = fewer
                failures = 0
            elif overload == math.inf:
                break
            elif count > 1:
                count = max(min(count // 2, count - math.ceil(overload)), 1)
            elif overload > HOPELESS_OVERLOAD and pin_count(level) >= TINY_PINS:
                break
            else:
                failures += 1
    return parts


def _tries(level: Level[Tensor], first: Annealing) -> list[Annealing]:
    """The runs that may try in turn to dissolve the same part."""
    sweeps = min(MOST_TRY_WORK // work(level), MOST_TRY_SWEEPS_A_NODE * node_count(level))
    if sweeps <= first.sweeps:
        affordable = max(MOST_TRY_WORK // work(level), LEAST_TRY_SWEEPS)
        return [replace(first, sweeps=min(first.sweeps, affordable))]
    temperatures = [first.temperature * HEAT_FACTOR**turn for turn in range(1, LONGER_TRIES + 1)]
    return [first, *(replace(first, sweeps=sweeps, temperature=each) for each in temperatures)]


def _dissolve(level: Level[Tensor], parts: Parts, count: int, annealing: Annealing, context: Context) -> _Try:
    """Deal the nodes of the `count` emptiest parts out to the others, and anneal until the limits hold."""
    loads, connectivity = measure(level, parts, context)
    groups = part_groups(level, parts)
    spare, _ = spare_parts(groups, loads, context)
    if not len(spare):
        return _Try(None, math.inf)

    is_staying = torch.ones_like(groups, dtype=torch.bool)
    is_staying[spare[:count]] = False
    staying = is_staying.nonzero().flatten()
    is_moving = ~is_staying[parts.ids]
    rooms = context.limits[SIZE] - loads[staying, SIZE]
    places = fill_by_size(level.sums[is_moving, SIZE], level.groups[is_moving], rooms, groups[staying])
    ids = parts.ids.clone()
    ids[is_moving] = staying[places].int()
    overfull = context.without_gaps(ids, parts.total)

    scale = max(connectivity, LEAST_CUTS * total_weight(level), LEAST_WEIGHT)
    end = anneal(level, overfull, scale, replace(annealing, looks=looks_for(level, connectivity)), context)
    if int(end.connectivities[1]) < NEVER_VALID:
        return _Try(context.without_gaps(end.best_parts, overfull.total))
    overloads = (fullness_of(end.loads, context) - FULL).clamp(min=0)
    return _Try(None, int(overloads.sum()) / FULL)
