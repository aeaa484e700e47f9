"""From any assignment to a valid one, given that every node fits in a part alone."""

import numpy as np
import torch
from torch import Tensor

from torchhgp.context import Context
from torchhgp.kernels.schedule import NEVER_VALID, Annealed
from torchhgp.level import Level, Parts, lengths, part_groups
from torchhgp.refinement.annealing import Climate, looks_for, measure, price_floors, run

# With prices that double each sweep, the nodes that are cheapest to move leave first.
SHEDDING_SWEEPS = 10
SPARE_PRICE = 16  # how much higher prices start, once no neighbour had room


def settle(level: Level[Tensor], state: Annealed[Tensor], total: int, context: Context) -> tuple[Parts, int]:
    """The best valid outcome of a run over `total` parts, and its connectivity."""
    last, best = state.connectivities.tolist()
    if last < best:
        parts, connectivity = repair(level, Parts(state.parts, total), state.loads, last, context)
        if connectivity < best and (parts.total <= context.most_parts or total > context.most_parts):
            return parts, connectivity
    return context.without_gaps(state.best_parts, total), best


def repair(
    level: Level[Tensor], parts: Parts, loads: Tensor, connectivity: int, context: Context
) -> tuple[Parts, int]:
    """Parts over a limit shed nodes, first wherever there is room, then into a new part each.

    Whatever is over even then is halved until it is not.
    """
    limits, totals = context.numbers(context.limits), context.kernels.totals(level)
    floors, looks = price_floors(totals, connectivity), looks_for(connectivity / max(totals.weight, 1))
    zeros, rises = np.zeros(SHEDDING_SWEEPS), np.full(SHEDDING_SWEEPS, 2.0)
    climate = Climate(zeros, zeros, rises, np.ones(SHEDDING_SWEEPS), floors, looks)
    for with_spares in (False, True):
        refuges, groups = context.ids(parts.total), part_groups(level, parts)
        if with_spares:
            climate = climate._replace(floors=SPARE_PRICE * floors)
            over = (loads > limits).any(1).nonzero().flatten()
            spares = parts.total + context.ids(len(over))
            refuges, groups = (
                torch.cat([refuges.scatter(0, over, spares), spares]),
                torch.cat([groups, groups[over]]),
            )
        parts, context = Parts(parts.ids, len(groups)), context.branch("repair")
        state = run(level, parts, climate, context, refuges, groups)
        if (best := int(state.connectivities[1])) < NEVER_VALID:
            return context.without_gaps(state.best_parts, parts.total), best
        parts, loads = Parts(state.parts, parts.total), state.loads
    while bool((over := (loads > limits).any(1)).any()):
        parts = halve(parts, over, context)
        loads, connectivity = measure(level, parts, context)
    return context.without_gaps(*parts), connectivity


def halve(parts: Parts, chosen: Tensor, context: Context) -> Parts:
    """Move the later half of the nodes of each `chosen` part to a new part."""
    members = context.kernels.group_by(*parts)
    owners = parts.ids.index_select(0, members.ids)
    middles = members.offsets[1:] - lengths(members) // 2
    leaving = chosen[owners] & (context.ids(len(owners)) >= middles[owners])
    new = parts.total + chosen.cumsum(0, dtype=torch.int32) - 1
    ids = torch.empty_like(owners).scatter_(0, members.ids.long(), torch.where(leaving, new[owners], owners))
    return context.without_gaps(ids, 2 * parts.total)
