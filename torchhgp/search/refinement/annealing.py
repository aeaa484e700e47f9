"""Annealing under prices. A part may run over a limit, and pays a price for it that rises while it does.

That lets full parts trade nodes, and empties weak ones. This file turns a row of `schedules.py` into the
integers that the kernels take.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from torch import Tensor

from torchhgp.kernels.interface import Totals
from torchhgp.kernels.level import (
    INBOUND,
    SCALE_BITS,
    SIZE,
    WEIGHT_BITS,
    Level,
    Parts,
    node_count,
    part_groups,
    total_weight,
)
from torchhgp.kernels.schedule import FACTOR_BITS, MOST_LOOKS, Annealed, Penalties, Schedule
from torchhgp.search.context import Context
from torchhgp.search.schedules import Annealing

# A temperature follows connectivity only up to this many cuts an edge. Above it, the parts of a recurrent
# network dissolve, however widely its edges spread.
MOST_HEATED_CUTS = 4
LEAST_WEIGHT = 1 << 20  # a level with no edges still needs a scale for its noise and its prices
# A run with fewer sweeps than the second number changes its prices in larger steps, down to the first.
PRICE_STEP_SWEEPS = (10, 40)

# Where edges spread over many parts, few of the parts that a node draws are near it. Further looks are cheap,
# since they share the work on the node's own part: with 50 parts an edge they take 4% off in the same time.
CUTS_A_LOOK = 6
LOOK_COST = 0.3  # of a visit to a node, for each look after the first
LEAST_SWEEPS = 3  # a run needs a hot sweep, a cool one and a strict one
MOST_SWEEPS_A_NODE = 2  # tiny levels have few states to visit


class Measured(NamedTuple):
    loads: Tensor  # [parts, columns]
    connectivity: int


def measure(level: Level[Tensor], parts: Parts, context: Context) -> Measured:
    """A run of no sweeps counts both."""
    no_prices = np.zeros(len(context.limits))
    schedule = _in_integers(Annealing(sweeps=0), 0, no_prices, node_count(level), context)
    end = context.kernels.anneal(level, parts.ids, first_penalties(level, parts, schedule, context), schedule)
    return Measured(end.loads, int(end.connectivities[0]))


def anneal(
    level: Level[Tensor], parts: Parts, connectivity: float, annealing: Annealing, context: Context
) -> Annealed[Tensor]:
    """Cool from a temperature that suits `connectivity`, the present one."""
    schedule = schedule_for(level, connectivity, annealing, context)
    return context.kernels.anneal(
        level, parts.ids, first_penalties(level, parts, schedule, context), schedule
    )


def first_penalties(
    level: Level[Tensor], parts: Parts, schedule: Schedule, context: Context
) -> Penalties[Tensor]:
    """Every price starts at its floor, and no part has a fallback."""
    prices = context.numbers(np.tile(schedule.floors, (parts.total, 1)))
    return Penalties(prices, part_groups(level, parts), context.ids(parts.total))


def fitted(annealing: Annealing, level: Level[Tensor], connectivity: float, effort: float = 1) -> Annealing:
    """The run on this level that takes `effort` times as long as the row says."""
    looks = looks_for(level, connectivity, annealing.looks)
    visits = effort * annealing.sweeps * _visit_cost(annealing.looks)
    sweeps = max(round(visits / _visit_cost(looks)), LEAST_SWEEPS)
    sweeps = min(sweeps, max(MOST_SWEEPS_A_NODE * node_count(level), annealing.sweeps))
    temperature = annealing.temperature * max(effort, 1) ** annealing.warming
    return replace(annealing, sweeps=sweeps, temperature=temperature, looks=looks)


def looks_for(level: Level[Tensor], connectivity: float, fewest: int = 1) -> int:
    """How many target parts a node considers in one visit."""
    cuts_an_edge = connectivity / max(total_weight(level), 1)
    return min(max(round(cuts_an_edge / CUTS_A_LOOK), fewest), MOST_LOOKS)


def _visit_cost(looks: int) -> float:
    return 1 + LOOK_COST * (looks - 1)


def schedule_for(
    level: Level[Tensor], connectivity: float, annealing: Annealing, context: Context
) -> Schedule:
    """The row's temperatures and prices in the level's own units."""
    totals = context.kernels.totals(level)
    heated = min(connectivity, MOST_HEATED_CUTS * max(totals.weight, LEAST_WEIGHT))
    temperature = annealing.temperature * heated / node_count(level)
    prices = least_prices(totals, connectivity, annealing)
    return _in_integers(annealing, temperature, prices, node_count(level), context)


def least_prices(totals: Totals, connectivity: float, annealing: Annealing) -> np.ndarray:
    """For each column, the least price of a unit of overload."""
    counts_edges = np.array(totals.tallies) > 0
    counts_edges[SIZE] = False
    counts_edges[INBOUND] = True
    of_all = np.where(counts_edges, annealing.edge_price * totals.weight, annealing.sum_price * connectivity)
    return of_all / np.maximum(totals.loads, 1)


def _in_integers(
    annealing: Annealing, temperature: float, prices: np.ndarray, nodes: int, context: Context
) -> Schedule:
    sweeps = annealing.sweeps
    time = np.arange(sweeps) / max(sweeps - 1, 1)
    is_strict = time >= 1 - annealing.strict
    temperatures = np.minimum(temperature * annealing.cooling**-time, 2.0**WEIGHT_BITS)

    # Under a small limit, a slack of less than one unit would let no full parts trade.
    slack = max(annealing.slack, min(1.2 / min(context.limits), 0.5))
    shortest, longest = PRICE_STEP_SWEEPS
    step = longest / min(max(sweeps, shortest), longest)

    # The highest price outweighs any gain, unless its products with loads or factors would overflow.
    highest = 2 ** (WEIGHT_BITS + SCALE_BITS - 2)
    caps = np.array([min(max(2**58 // limit, 1), highest) for limit in context.limits])
    # A batch has at least four nodes, and their number is a power of two.
    most_batches = 1 << (max(nodes // 4, 1).bit_length() - 1)

    return Schedule(
        temperatures=temperatures.astype(np.int64),
        slacks=_factors(np.where(is_strict, 0, slack)),
        rises=_factors(np.where(is_strict, annealing.strict_rise, annealing.rise**step)),
        falls=_factors(np.full(sweeps, annealing.fall**-step)),
        seeds=context.seed // 2 + 2 * np.arange(sweeps),
        limits=np.array(context.limits),
        floors=np.minimum(np.maximum(prices * 2**SCALE_BITS, 1), caps).astype(np.int64),
        caps=caps,
        batches=min(annealing.batches, most_batches),
        looks=annealing.looks,
    )


def _factors(values: np.ndarray) -> np.ndarray:
    return (values * 2**FACTOR_BITS).astype(np.int64)
