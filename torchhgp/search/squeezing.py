"""Fewer parts at the cost of more connectivity: dissolve the emptiest, and let prices make room."""

import numpy as np
import torch
from torch import Tensor

from torchhgp.coarsening.packing import FULL, by_fullness, fullness_of
from torchhgp.context import Context
from torchhgp.kernels.schedule import NEVER_VALID
from torchhgp.level import SIZE, Level, Parts, node_count, part_groups
from torchhgp.options import Annealing
from torchhgp.refinement.annealing import HOTTEST, Climate, anneal, looks_for, measure, price_floors, run
from torchhgp.refinement.pouring import pour
from torchhgp.refinement.repair import settle
from torchhgp.search.multilevel import Solution, refine, work

SWEEPS = 60
PATIENT_WORK = 50_000_000  # what a last try may spend on more sweeps, as `work` counts it
SWEEPS_A_NODE = 10
FIRST_STEP = 12  # at most one part in this many is dissolved at once
LAST_TRIES = 3


def squeeze(level: Level[Tensor], parts: Parts, context: Context) -> Parts:
    """Valid parts: few enough, or else the fewest reached. After a failure it dissolves half as many."""
    most, step, failures = context.most_parts, parts.total // FIRST_STEP + 1, 0
    patient = min(PATIENT_WORK // work(level), SWEEPS_A_NODE * node_count(level))
    while parts.total > most and failures < (LAST_TRIES if patient > SWEEPS else 1):
        context = context.branch("squeeze")
        sweeps = max(patient, SWEEPS) if failures else SWEEPS
        step = min(step, parts.total - most)
        fewer = _dissolve(level, parts, step, sweeps, 4.0**failures, context)
        context.monitor.advance()
        if fewer is not None:
            parts, failures = fewer, 0
        elif step > 1:
            step //= 2
        else:
            failures += 1
    return parts


def rerun(
    level: Level[Tensor], best: Solution, boost: float, options: Annealing, context: Context
) -> Solution:
    """Anneal again, with two of the emptiest parts as one if much room is left. The result is never worse.

    Full parts that tile a reservoir leave a few half empty, and no run dissolves those by itself.
    """
    loads = measure(level, best.parts, context).loads
    spare, fuller = _spare_parts(part_groups(level, best.parts), loads, context)
    if not len(spare) or int((FULL - fullness_of(loads, context)).sum()) < FULL // 2 or not best.connectivity:
        return refine(level, best, boost, options, context)
    ids = torch.where(best.parts.ids == spare[0], fuller[0], best.parts.ids)
    crowded = context.without_gaps(ids, best.parts.total)
    state = anneal(level, crowded, best.connectivity, boost, options, context)
    return min(best, Solution(*settle(level, state, crowded.total, context)), key=Solution.rank)


def _spare_parts(groups: Tensor, loads: Tensor, context: Context) -> tuple[Tensor, Tensor]:
    """All but each group's fullest part, the emptiest first, and the next fuller one of each one's group."""
    fullness = fullness_of(loads, context)
    order = by_fullness(groups, fullness, torch.ones_like(groups, dtype=torch.bool))
    places = (groups[order[:-1]] == groups[order[1:]]).nonzero().flatten()
    places = places[fullness[order[places]].argsort(stable=True)]
    return order[places], order[places + 1]


def _dissolve(
    level: Level[Tensor], parts: Parts, count: int, sweeps: int, heat: float, context: Context
) -> Parts | None:
    loads, connectivity = measure(level, parts, context)
    groups = part_groups(level, parts)
    spare, _ = _spare_parts(groups, loads, context)
    if not len(spare):
        return None
    staying = torch.ones_like(groups, dtype=torch.bool)
    staying[spare[:count]] = False
    kept, leaving, ids = staying.nonzero().flatten(), ~staying[parts.ids], parts.ids.clone()
    rooms = context.limits[SIZE] - loads[kept, SIZE]
    ids[leaving] = kept[pour(level.sums[leaving, SIZE], level.groups[leaving], rooms, groups[kept])].int()
    crowded = context.without_gaps(ids, parts.total)

    # Even with no connectivity at stake, nodes need some heat and prices some height to find a packing.
    totals = context.kernels.totals(level)
    weight = totals.weight
    scale, looks = max(connectivity, weight // 16, 1 << 20), looks_for(connectivity / max(weight, 1))
    time = np.linspace(0, 1, sweeps)
    temperatures = heat * min(scale, max(HOTTEST * weight, 1 << 20)) / node_count(level) * 30**-time
    rises, falls = np.where(time < 0.9, 1.25, 2.0), np.full(sweeps, 1 / 1.05)
    climate = Climate(temperatures, 1.0 * (time < 0.9), rises, falls, price_floors(totals, 2 * scale), looks)
    state = run(level, crowded, climate, context)
    if int(state.connectivities[1]) == NEVER_VALID:
        return None
    return context.without_gaps(state.best_parts, crowded.total)
