"""Bringing parts within the counted limits: routes and memory. `counting/limits.py` has the idea."""

import torch
from torch import Tensor

from torchhgp.kernels.level import Level, Parts, owners
from torchhgp.search.coarsening.contraction import contract, per_cluster
from torchhgp.search.context import Context
from torchhgp.search.counting.limits import Count, CountedLimits
from torchhgp.search.initial.growth import grow
from torchhgp.search.limits.counted_packing import pack_counted
from torchhgp.search.limits.splitting import with_least_parts
from torchhgp.search.plan import Plan
from torchhgp.search.preparation.prepared import Prepared
from torchhgp.search.refinement.annealing import measure
from torchhgp.search.refinement.outcomes import refine
from torchhgp.search.refinement.rebalancing import halve, repair
from torchhgp.search.solution import Solution

MOST_FAILURES = 8  # corrections in a row that leave no less excess; then parts are trimmed at any cost
CORRECTIONS = 40  # after these, the parts that are still over are halved
# Counts drift as nodes move. So nodes count this share more, and as much again whenever their part ends over.
MARGIN = 0.01


def within_counted_limits(prepared: Prepared, parts: Parts, plan: Plan, context: Context) -> Parts:
    """Parts that keep these limits, unless a node breaks one even in a part of its own."""
    counted = prepared.counted
    if counted.hold(parts):
        return parts
    count = counted.count(parts)
    margins = torch.full_like(count.of_nodes, MARGIN, dtype=torch.float64)
    failures = 0
    # Layers are trimmed first: annealing sends stray neurons to far parts, and each brings all its inputs.
    # But what is trimmed off adds routes too, so the two ways take turns whenever one fails.
    has_layers = prepared.clustered.original.has_shapes
    trims = has_layers
    annealing_scatters = False
    for turn in range(CORRECTIONS):
        context = context.branch("correction")
        is_last_resort = failures >= MOST_FAILURES or annealing_scatters
        trims = trims or is_last_resort
        is_free = count.is_over
        if not trims and (turn == 0 or failures):
            # Full parts can pass nodes on to others, but only if their own nodes are free to move.
            is_free = _with_neighbours(prepared.whole, parts, is_free, context)
        level = counted.with_loads(prepared.whole, _with_margins(counted, count, parts, is_free, margins))
        if trims:
            corrected = _trimmed(level, parts, is_free, context)
        else:
            corrected = _annealed(level, parts, is_free, plan, context)
        corrected = with_least_parts(level, corrected, None, context)
        if corrected.total > parts.total:
            corrected = pack_counted(counted, prepared.whole, corrected, context)
        if counted.hold(corrected):
            return corrected

        recount = counted.count(corrected)
        margins += MARGIN * (recount.of_parts > recount.limits)[corrected.ids]
        if is_last_resort or recount.excess() < count.excess():
            parts, count, failures = corrected, recount, 0
            trims = has_layers and trims
        else:
            failures += 1
            annealing_scatters = has_layers and not trims and recount.excess() > 2 * count.excess() + 1
            trims = has_layers and not trims
        if turn >= MOST_FAILURES and bool((torch.bincount(parts.ids)[count.is_over] == 1).all()):
            break  # only single nodes are over, and no correction has gathered their destinations
    return _halved(counted, parts, context)


def _halved(counted: CountedLimits, parts: Parts, context: Context) -> Parts:
    """Halve the parts that are over, until none is or only single nodes are."""
    while not counted.hold(parts):
        halved = halve(parts, counted.count(parts).is_over, context)
        if halved.total == parts.total:
            break
        parts = halved
    return parts


def _with_margins(
    counted: CountedLimits, count: Count, parts: Parts, is_free: Tensor, margins: Tensor
) -> Tensor:
    """The nodes' loads, raised by their margins. In most parts they rise no further than to the limit.

    Parts that are over must lose their margin too. So must free parts for routes, since others add to those.
    """
    to_limit = count.limits / count.of_parts.clamp(min=1).double()
    keeps_margin = to_limit < 1
    if counted.routes is not None:
        keeps_margin[:, 0] |= is_free
    factors = torch.where(keeps_margin[parts.ids], 1 + margins, to_limit[parts.ids].minimum(1 + margins))
    return (count.of_nodes * factors).long().minimum(count.limits)


def _annealed(level: Level[Tensor], parts: Parts, is_free: Tensor, plan: Plan, context: Context) -> Parts:
    """Parts that keep the level's estimates."""
    level, clusters, parts = _with_others_contracted(level, parts, is_free, context)
    connectivity = measure(level, parts, context).connectivity
    if connectivity and not plan.preset.is_paper:
        solution = refine(level, Solution(parts, connectivity), plan.preset.schedules.correction, context)
    else:
        solution = repair(level, parts, context)
    return clusters.through(solution.parts)


def _trimmed(level: Level[Tensor], parts: Parts, is_free: Tensor, context: Context) -> Parts:
    """Each free part is grown again from its own nodes. Those that no longer fit it form new parts."""
    level, clusters, parts = _with_others_contracted(level, parts, is_free, context)
    return clusters.through(grow(level._replace(groups=parts.ids.long()), context).parts)


def _with_others_contracted(
    level: Level[Tensor], parts: Parts, is_free: Tensor, context: Context
) -> tuple[Level[Tensor], Parts, Parts]:
    """The level in which each part that is not free is one node, its clusters, and its parts."""
    nodes = context.ids(len(parts.ids))
    keys = torch.where(is_free[parts.ids], parts.total + nodes, parts.ids)
    clusters = context.without_gaps(keys, parts.total + len(nodes))
    coarse = contract(level, *clusters, context.kernels)
    # Every node must fit a part alone, and such a node may be a part that is over by its estimates.
    coarse = coarse._replace(sums=coarse.sums.minimum(context.numbers(context.limits)))
    return coarse, clusters, Parts(per_cluster(parts.ids, clusters), parts.total)


def _with_neighbours(level: Level[Tensor], parts: Parts, is_chosen: Tensor, context: Context) -> Tensor:
    """The chosen parts, and those that an inbound bundle of theirs also reaches."""
    reach = context.kernels.map_rows(level.destinations, *parts)
    bundles = owners(reach)
    reaches_chosen = torch.zeros_like(level.weights, dtype=torch.bool)
    reaches_chosen[bundles[is_chosen[reach.ids]]] = True
    return is_chosen.index_fill(0, reach.ids[reaches_chosen[bundles]].long(), True)
