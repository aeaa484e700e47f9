"""Annealing under prices. A part may run over a limit, and pays a price for it that rises while it does.

That lets full parts trade nodes, and empties weak ones.
"""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from torchhgp.context import Context
from torchhgp.kernels.interface import Totals
from torchhgp.kernels.schedule import FACTOR_BITS, MOST_LOOKS, Annealed, Market, Schedule
from torchhgp.level import (
    INBOUND,
    SCALE_BITS,
    SIZE,
    WEIGHT_BITS,
    Level,
    Parts,
    node_count,
    part_groups,
)
from torchhgp.options import Annealing

BATCHES = 8  # in a sweep; from 4 to 16 measured alike
RISE, FALL, STRICT_RISE = 1.2, 1.1, 2.0  # the factors of a price in a sweep
STEADY_SWEEPS = 40  # shorter runs change their prices in larger steps
WARMTH = 0.3  # longer runs can start hotter: the first temperature grows with this power of the boost
HOTTEST = 4  # parts of recurrent networks melt above this many mean edge weights, however wide edges spread
MOST_SWEEPS_A_NODE = 2  # tiny levels have few states to visit

# Where edges spread over many parts, few of the parts that a node draws are near it. Further looks are cheap,
# since they share the weighing of its origin: with 50 parts an edge they took 4% off in the same time.
SPREAD_A_LOOK = 6
LOOK_COST = 0.4  # in visits


class Measured(NamedTuple):
    loads: Tensor  # [parts, columns]
    connectivity: int


class Climate(NamedTuple):
    """The arrays have an entry for each sweep."""

    temperatures: np.ndarray
    slacks: np.ndarray
    rises: np.ndarray
    falls: np.ndarray
    floors: np.ndarray  # [columns]
    looks: int = 1


def measure(level: Level[Tensor], parts: Parts, context: Context) -> Measured:
    nothing = np.empty(0)
    state = run(
        level, parts, Climate(nothing, nothing, nothing, nothing, np.zeros(len(context.limits))), context
    )
    return Measured(state.loads, int(state.connectivities[0]))


def anneal(
    level: Level[Tensor], parts: Parts, connectivity: int, boost: float, options: Annealing, context: Context
) -> Annealed[Tensor]:
    """Cool from a temperature that suits `connectivity`, the present one, in `boost` times the sweeps."""
    totals = context.kernels.totals(level)
    looks = looks_for(connectivity / totals.weight, options.looks)
    sweeps = options.sweeps * boost * (1 + LOOK_COST * (options.looks - 1)) / (1 + LOOK_COST * (looks - 1))
    sweeps = min(max(round(sweeps), 3), max(MOST_SWEEPS_A_NODE * node_count(level), options.sweeps))
    time = np.linspace(0, 1, sweeps)
    strict, step = time >= 1 - options.strict, max(1, STEADY_SWEEPS / max(sweeps, 10))
    heat = options.heat * max(boost, 1) ** WARMTH * min(connectivity, HOTTEST * totals.weight)
    # Under a small limit, a slack that rounds to nothing would let no full parts trade.
    slack = max(options.slack, min(1.2 / min(context.limits), 0.5))
    climate = Climate(
        heat / max(totals.connected, 1) * options.cooling**-time,
        np.where(strict, 0, slack),
        np.where(strict, STRICT_RISE, RISE**step),
        np.full(sweeps, FALL**-step),
        price_floors(totals, connectivity, options.edge_floor),
        looks,
    )
    return run(level, parts, climate, context)


def looks_for(spread: float, fewest: int = 1) -> int:
    """`spread` is the connectivity per unit of edge weight."""
    return min(max(round(spread / SPREAD_A_LOOK), fewest), MOST_LOOKS)


def price_floors(totals: Totals, connectivity: int, edge_floor: float = Annealing.edge_floor) -> np.ndarray:
    """The least price of a unit of overload: connectivity per unit for a sum, part of a weight for edges."""
    of_edges = np.array(totals.tallies) > 0
    of_edges[SIZE], of_edges[INBOUND] = False, True
    return np.where(of_edges, edge_floor * totals.weight, connectivity) / np.maximum(totals.loads, 1)


def run(
    level: Level[Tensor],
    parts: Parts,
    climate: Climate,
    context: Context,
    refuges: Tensor | None = None,
    groups: Tensor | None = None,
) -> Annealed[Tensor]:
    """Turn the numbers of a run into integers, and hand it to the kernel."""
    limits = np.array(context.limits)
    # The highest price outweighs any gain, unless its products with loads or factors would overflow.
    caps = np.clip(2**58 // limits, 1, 2 ** (WEIGHT_BITS + SCALE_BITS - 2))
    floors = np.clip(climate.floors * 2**SCALE_BITS, 1, caps).astype(np.int64)
    slacks, rises, falls = ((each * 2**FACTOR_BITS).astype(np.int64) for each in climate[1:4])
    seeds = context.seed // 2 + 2 * np.arange(len(slacks))
    batches = min(BATCHES, 1 << (max(node_count(level) // 4, 1).bit_length() - 1))
    temperatures = np.minimum(climate.temperatures, 2.0**WEIGHT_BITS).astype(np.int64)
    schedule = Schedule(
        temperatures, slacks, rises, falls, seeds, limits, floors, caps, batches, climate.looks
    )
    market = Market(
        context.numbers(floors).repeat(parts.total, 1),
        part_groups(level, parts) if groups is None else groups,
        context.ids(parts.total) if refuges is None else refuges,
    )
    return context.kernels.anneal(level, parts.ids, market, schedule)
