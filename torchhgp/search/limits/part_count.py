"""Fewer parts at the cost of more connectivity: dissolve the emptiest, and let prices make room."""

import math

import numpy as np
import torch
from torch import Tensor

from torchhgp.kernels.level import SIZE, Level, Parts, node_count, part_groups, pin_count
from torchhgp.kernels.schedule import NEVER_VALID
from torchhgp.search.context import Context
from torchhgp.search.fullness import FULL, fullness_of, spare_parts
from torchhgp.search.initial.growth import grow
from torchhgp.search.limits.packing import pack
from torchhgp.search.refinement.annealing import MOST_TEMPERATURE, FloatSchedule, measure, price_floors, run
from torchhgp.search.refinement.filling import fill_by_size
from torchhgp.search.strategy import largest_rated, looks_for, reducing_sweeps

FIRST_STEP = 12  # at most one part in this many is dissolved at once
HOPELESS = 0.1  # of a part: longer tries get rid of no more overload than this
FEW_PINS = 10_000  # on a smaller level every try is cheap


class PartLimit:
    """The starts from which to reduce the parts of one level."""

    def __init__(self, level: Level[Tensor], recounts: bool, context: Context) -> None:
        """`recounts` says that some load falls with the number of parts, as routes do."""
        self._level, self._recounts, self._context = level, recounts, context
        self._totals: list[int] = []
        self._grown = False

    def next_start(self, parts: Parts) -> Parts | None:
        """The parts found, again while that helps, and then grown ones, which are worse but often fuller."""
        level, context, totals = self._level, self._context, self._totals
        if parts.total <= context.most_parts:
            return None
        totals.append(parts.total)
        if len(totals) == 1 or (self._recounts and totals[-1] < totals[-2]):
            return parts
        if self._grown:
            return None
        self._grown = True
        grown = pack(level, grow(level, largest_rated(level, context), context).parts, context)
        return grown if grown.total <= totals[0] or pin_count(level) < FEW_PINS else None


def reduce_parts(level: Level[Tensor], parts: Parts, context: Context) -> Parts:
    """Parts that are few enough, or else the fewest reached. After a failure it dissolves fewer at once."""
    most, step, failures = context.most_parts, parts.total // FIRST_STEP + 1, 0
    sweeps = reducing_sweeps(level)
    with context.monitor.phase("reducing parts", unit="try"):
        while parts.total > most and failures < len(sweeps):
            context = context.branch("squeeze")
            step = min(step, parts.total - most)
            fewer, overload = _dissolve(level, parts, step, sweeps[failures], 4.0**failures, context)
            context.monitor.advance()
            if fewer is not None:
                parts, failures = fewer, 0
            elif step > 1:
                step = max(min(step // 2, step - math.ceil(overload)), 1)
            elif overload > HOPELESS and pin_count(level) >= FEW_PINS:
                break
            else:
                failures += 1
    return parts


def _dissolve(
    level: Level[Tensor], parts: Parts, count: int, sweeps: int, temperature: float, context: Context
) -> tuple[Parts | None, float]:
    """The parts without `count` of them. After a failure, how many parts the overload left would fill."""
    loads, connectivity = measure(level, parts, context)
    groups = part_groups(level, parts)
    spare, _ = spare_parts(groups, loads, context)
    if not len(spare):
        return None, math.inf
    staying = torch.ones_like(groups, dtype=torch.bool)
    staying[spare[:count]] = False
    kept, leaving, ids = staying.nonzero().flatten(), ~staying[parts.ids], parts.ids.clone()
    rooms = context.limits[SIZE] - loads[kept, SIZE]
    ids[leaving] = kept[
        fill_by_size(level.sums[leaving, SIZE], level.groups[leaving], rooms, groups[kept])
    ].int()
    overfull = context.without_gaps(ids, parts.total)

    # Even with no connectivity at stake, nodes need some noise and prices some height to find a packing.
    totals = context.kernels.totals(level)
    weight = totals.weight
    scale, looks = max(connectivity, weight // 16, 1 << 20), looks_for(level, connectivity)
    time = np.linspace(0, 1, sweeps)
    temperatures = (
        temperature * min(scale, max(MOST_TEMPERATURE * weight, 1 << 20)) / node_count(level) * 30**-time
    )
    rises, falls = np.where(time < 0.9, 1.25, 2.0), np.full(sweeps, 1 / 1.05)
    schedule = FloatSchedule(
        temperatures, 1.0 * (time < 0.9), rises, falls, price_floors(totals, 2 * scale), looks
    )
    state = run(level, overfull, schedule, context)
    if int(state.connectivities[1]) == NEVER_VALID:
        return None, int((fullness_of(state.loads, context) - FULL).clamp(min=0).sum()) / FULL
    return context.without_gaps(state.best_parts, overfull.total), 0
