"""From any assignment to a valid one, given that every node fits in a part alone."""

import numpy as np
import torch
from torch import Tensor

from torchhgp.kernels.level import Level, Parts, lengths, part_groups, pin_count
from torchhgp.kernels.schedule import NEVER_VALID
from torchhgp.search.context import Context
from torchhgp.search.refinement.annealing import FloatSchedule, Measured, Solution, measure, price_floors, run

# With prices that double each sweep, the nodes that are cheapest to move leave first.
SHEDDING_SWEEPS = 10
# A trial of a few sweeps comes first where ten would take long: on a large level, or after a shorter run on
# any but a small one. It is the last if it ends valid and has gained less than this share.
LARGE_PINS, SMALL_PINS = 4_000_000, 100_000
TRIAL_SWEEPS, WORTHWHILE = 4, 0.002
SPARE_PRICE = 16  # how much higher prices start, once no neighbour had room


def rebalance(
    level: Level[Tensor],
    parts: Parts,
    state: Measured,
    looks: int,
    context: Context,
    sweeps_before: int = SHEDDING_SWEEPS,
) -> Solution:
    """Parts over a limit shed nodes, first wherever there is room, then into a new part each.

    Whatever is over even then is halved until it is not. `sweeps_before` are those of the run that ended so.
    """
    limits, totals = context.numbers(context.limits), context.kernels.totals(level)
    loads, connectivity = state
    floors = price_floors(totals, connectivity)
    for sweeps, price, rise, with_spares in _runs(level, sweeps_before):
        zeros, before = np.zeros(sweeps), connectivity
        schedule = FloatSchedule(zeros, zeros, zeros + rise, zeros + 1, price * floors, looks)
        fallbacks, groups = context.ids(parts.total), part_groups(level, parts)
        if with_spares:
            over = (loads > limits).any(1).nonzero().flatten()
            spares = parts.total + context.ids(len(over))
            fallbacks, groups = (
                torch.cat([fallbacks.scatter(0, over, spares), spares]),
                torch.cat([groups, groups[over]]),
            )
        parts, context = Parts(parts.ids, len(groups)), context.branch("repair")
        after = run(level, parts, schedule, context, fallbacks, groups)
        connectivity, best = after.connectivities.tolist()
        if best < NEVER_VALID and not (sweeps == TRIAL_SWEEPS and best < (1 - WORTHWHILE) * before):
            return Solution(context.without_gaps(after.best_parts, parts.total), best)
        parts, loads = Parts(after.parts, parts.total), after.loads
    while bool((over := (loads > limits).any(1)).any()):
        parts = halve(parts, over, context)
        loads, connectivity = measure(level, parts, context)
    return Solution(context.without_gaps(*parts), connectivity)


def _runs(level: Level[Tensor], sweeps_before: int) -> list[tuple[int, int, int, bool]]:
    """The sweeps of each run, its first price in least prices, their rise, and whether it opens parts."""
    last = SHEDDING_SWEEPS, SPARE_PRICE, 2, True
    if pin_count(level) < (LARGE_PINS if sweeps_before >= SHEDDING_SWEEPS else SMALL_PINS):
        return [(SHEDDING_SWEEPS, 1, 2, False), last]
    return [(TRIAL_SWEEPS, 1, 8, False), (SHEDDING_SWEEPS - TRIAL_SWEEPS, SPARE_PRICE, 2, False), last]


def halve(parts: Parts, chosen: Tensor, context: Context) -> Parts:
    """Move the later half of the nodes of each `chosen` part to a new part."""
    members = context.kernels.group_by(*parts)
    owners = parts.ids.index_select(0, members.ids)
    middles = members.offsets[1:] - lengths(members) // 2
    leaving = chosen[owners] & (context.ids(len(owners)) >= middles[owners])
    new = parts.total + chosen.cumsum(0, dtype=torch.int32) - 1
    ids = torch.empty_like(owners).scatter_(0, members.ids.long(), torch.where(leaving, new[owners], owners))
    return context.without_gaps(ids, 2 * parts.total)
