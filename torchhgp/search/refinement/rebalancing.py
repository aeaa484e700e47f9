"""From any assignment to a valid one, given that every node fits in a part alone."""

from dataclasses import replace

import torch
from torch import Tensor

from torchhgp.kernels.level import Level, Parts, lengths, part_groups
from torchhgp.kernels.schedule import NEVER_VALID
from torchhgp.search.context import Context
from torchhgp.search.refinement.annealing import Measured, first_penalties, looks_for, measure, schedule_for
from torchhgp.search.schedules import OPENING_PARTS, SHEDDING_TRIES
from torchhgp.search.solution import Solution, solution_of


def repair(level: Level[Tensor], parts: Parts, context: Context) -> Solution:
    """Valid parts near any `parts`, which stay as they are if they are valid."""
    measured = measure(level, parts, context)
    if not bool(_are_over(measured.loads, context).any()):
        return solution_of(parts, measured.connectivity, context)
    with context.monitor.phase("refinement"):
        return rebalance(level, parts, measured, context)


def rebalance(level: Level[Tensor], parts: Parts, measured: Measured, context: Context) -> Solution:
    """Parts over a limit shed nodes, first wherever there is room, and then into a new part each.

    Whatever is over even then is halved until it is not.
    """
    loads, connectivity = measured
    looks = looks_for(level, connectivity)
    groups = part_groups(level, parts)
    fallbacks = context.ids(parts.total)
    for annealing in (*SHEDDING_TRIES, OPENING_PARTS):
        if annealing is OPENING_PARTS:
            groups, fallbacks = _with_new_parts(groups, _are_over(loads, context), context)
            parts = Parts(parts.ids, len(groups))
        context = context.branch("repair")
        schedule = schedule_for(level, connectivity, replace(annealing, looks=looks), context)
        penalties = first_penalties(level, parts, schedule, context)
        penalties = penalties._replace(groups=groups, fallbacks=fallbacks)
        end = context.kernels.anneal(level, parts.ids, penalties, schedule)
        connectivity, best = end.connectivities.tolist()
        if best < NEVER_VALID:
            return solution_of(context.without_gaps(end.best_parts, parts.total), best, context)
        parts = Parts(end.parts, parts.total)
        loads = end.loads

    while bool(_are_over(loads, context).any()):
        parts = halve(parts, _are_over(loads, context), context)
        loads, connectivity = measure(level, parts, context)
    return solution_of(context.without_gaps(*parts), connectivity, context)


def halve(parts: Parts, is_chosen: Tensor, context: Context) -> Parts:
    """Move the later half of the nodes of each chosen part to a new part."""
    members = context.kernels.group_by(*parts)
    old_ids = parts.ids.index_select(0, members.ids)
    middles = members.offsets[1:] - lengths(members) // 2
    is_leaving = is_chosen[old_ids] & (context.ids(len(old_ids)) >= middles[old_ids])
    new_parts = parts.total + is_chosen.cumsum(0, dtype=torch.int32) - 1
    new_ids = torch.where(is_leaving, new_parts[old_ids], old_ids)
    ids = torch.empty_like(old_ids).scatter_(0, members.ids.long(), new_ids)
    return context.without_gaps(ids, 2 * parts.total)


def _are_over(loads: Tensor, context: Context) -> Tensor:
    return (loads > context.numbers(context.limits)).any(1)


def _with_new_parts(groups: Tensor, is_over: Tensor, context: Context) -> tuple[Tensor, Tensor]:
    """The parts' groups and fallbacks, when each part that is over gets an empty part to fall back on."""
    over = is_over.nonzero().flatten()
    new_parts = len(groups) + context.ids(len(over))
    fallbacks = context.ids(len(groups)).scatter(0, over, new_parts)
    return torch.cat([groups, groups[over]]), torch.cat([fallbacks, new_parts])
