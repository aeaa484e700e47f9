"""Estimates of each node's routes and memory, for a search from scratch.

Higher loads make parts smaller, and smaller parts have more routes and shorter rows. Growth is so much
quicker than a search that it can follow this to where it settles: count on grown parts, and grow again.
In a table of loads, routes are the first column and memory is the last.
"""

import torch
from torch import Tensor

from torchhgp.kernels.level import Parts
from torchhgp.search.context import Context
from torchhgp.search.counting.limits import Count
from torchhgp.search.counting.route_shares import with_room_to_mix
from torchhgp.search.preparation.prepared import Prepared

ROUTE_GROWTHS = 4  # at most, after the first
MEMORY_GROWTHS = 1  # memory depends less on the size of parts, and more growths only add noise
SETTLED_SHARE = 0.02  # new estimates that ask for fewer more parts than this are left to the corrections
# The parts of a multilevel search differ from those that the estimates came from, by up to a fifth in their
# loads. With this much room on average, those that are over can hand nodes to their neighbours.
LEVELS_MARGIN = 0.08
DENSE_FACTOR = 1.04  # nodes within this of their least memory have dense rows, and need no margin


def with_estimates(prepared: Prepared, route_factor: float, margin: float, context: Context) -> Prepared:
    """Estimates from grown parts, raised by the `margin`, and parts that were grown under them.

    `route_factor` is the result's routes for each route of grown parts. With 0, routes get no estimate.
    """
    counted = prepared.counted
    problem = prepared.clustered.problem
    first_level = prepared.whole
    first_parts = _grown_parts(prepared, context)
    parts = first_parts
    growths = ROUTE_GROWTHS if route_factor else MEMORY_GROWTHS
    for growths_left in reversed(range(growths + 1)):
        count = counted.count(parts)
        loads = first_level.sums[:, counted.columns]
        if route_factor:
            routes = _scaled(count.of_nodes[:, 0], route_factor * (1 + margin))
            loads[:, 0] = with_room_to_mix(problem, first_level, first_parts, routes, context)
        if counted.has_memory:
            memory = count.of_nodes[:, -1]
            is_dense = memory <= _scaled(context.numbers(problem.sums["max_memory"]), DENSE_FACTOR)
            loads[:, -1] = torch.where(is_dense, memory, _scaled(memory, 1 + margin))

        prepared = prepared.with_loads(loads.minimum(count.limits))
        lacking = Count(_of_parts(loads, parts), loads, count.limits).excess()
        if not growths_left or lacking <= SETTLED_SHARE * parts.total:
            break
        prepared = prepared.regrown(context)
        parts = _grown_parts(prepared, context)
    return prepared


def with_estimates_like(prepared: Prepared, parts: Parts, margin: float, context: Context) -> Prepared:
    """Estimates for a further search, whose result will be much like these `parts` of the last one."""
    counted = prepared.counted
    count = counted.count(parts)
    estimates = prepared.whole.sums[:, counted.columns]
    estimated = _of_parts(estimates, parts)

    has_ignored_routes = counted.routes is not None and 2 * int(estimated[:, 0].sum()) < int(
        count.of_parts[:, 0].sum()
    )
    if has_ignored_routes and bool((count.of_parts[:, 0] > count.limits[0]).any()):
        # These parts are far too large, so their own counts would be too low. Growth finds the right size.
        prepared = prepared if prepared.grown else prepared.regrown(context)
        grown = counted.count(_grown_parts(prepared, context))
        is_over = count.is_over[parts.ids]
        route_factor = int(count.of_nodes[is_over, 0].sum()) / max(int(grown.of_nodes[is_over, 0].sum()), 1)
        return with_estimates(prepared, route_factor, margin, context)

    factors = (1 + margin) * count.of_parts.double() / estimated.clamp(min=1)
    if bool(count.is_over.any()):
        factors.clamp_(min=1)  # estimates that were raised on purpose stay so
    return prepared.with_loads(_scaled(estimates, factors[parts.ids]).minimum(count.limits)).regrown(context)


def _grown_parts(prepared: Prepared, context: Context) -> Parts:
    assert prepared.grown
    return prepared.on_whole(prepared.grown.parts, context)


def _of_parts(loads: Tensor, parts: Parts) -> Tensor:
    return loads.new_zeros((parts.total, loads.shape[1])).index_add_(0, parts.ids, loads)


def _scaled(loads: Tensor, factor: Tensor | float) -> Tensor:
    """A product of doubles is rounded alike on every device."""
    return (loads.double() * factor).long()
