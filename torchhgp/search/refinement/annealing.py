"""Annealing under prices. A part may run over a limit, and pays a price for it that rises while it does.

That lets full parts trade nodes, and empties weak ones.
"""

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
)
from torchhgp.kernels.schedule import FACTOR_BITS, Annealed, Penalties, Schedule
from torchhgp.search.context import Context
from torchhgp.search.options import Annealing

RISE, FALL, STRICT_RISE = 1.2, 1.1, 2.0  # the factors of a price in a sweep
STEADY_SWEEPS = 40  # shorter runs change their prices in larger steps
# In mean edge weights. Above it, parts of recurrent networks dissolve, however widely their edges spread.
MOST_TEMPERATURE = 4


class Measured(NamedTuple):
    loads: Tensor  # [parts, columns]
    connectivity: int


class Solution(NamedTuple):
    """Valid parts."""

    parts: Parts
    connectivity: int

    def rank(self) -> tuple[int, int]:
        return self.connectivity, self.parts.total


class FloatSchedule(NamedTuple):
    """The arrays have an entry for each sweep."""

    temperatures: np.ndarray
    slacks: np.ndarray
    rises: np.ndarray
    falls: np.ndarray
    floors: np.ndarray  # [columns]
    looks: int = 1
    batches: int = Annealing.batches


def measure(level: Level[Tensor], parts: Parts, context: Context) -> Measured:
    nothing = np.empty(0)
    state = run(
        level,
        parts,
        FloatSchedule(nothing, nothing, nothing, nothing, np.zeros(len(context.limits))),
        context,
    )
    return Measured(state.loads, int(state.connectivities[0]))


def anneal(
    level: Level[Tensor], parts: Parts, connectivity: int, options: Annealing, context: Context
) -> Annealed[Tensor]:
    """Cool from a temperature that suits `connectivity`, the present one."""
    totals, sweeps = context.kernels.totals(level), options.sweeps
    time = np.arange(sweeps) / max(sweeps - 1, 1)
    strict, step = time >= 1 - options.strict, max(1, STEADY_SWEEPS / max(sweeps, 10))
    first = options.temperature * min(connectivity, MOST_TEMPERATURE * totals.weight)
    # Under a small limit, a slack that rounds to nothing would let no full parts trade.
    slack = max(options.slack, min(1.2 / min(context.limits), 0.5))
    schedule = FloatSchedule(
        first / max(totals.connected, 1) * options.cooling**-time,
        np.where(strict, 0, slack),
        np.where(strict, STRICT_RISE, RISE**step),
        np.full(sweeps, FALL**-step),
        price_floors(totals, connectivity, options.edge_floor),
        options.looks,
        options.batches,
    )
    return run(level, parts, schedule, context)


def price_floors(totals: Totals, connectivity: int, edge_floor: float = Annealing.edge_floor) -> np.ndarray:
    """The least price of a unit of overload: connectivity per unit for a sum, part of a weight for edges."""
    of_edges = np.array(totals.tallies) > 0
    of_edges[SIZE], of_edges[INBOUND] = False, True
    return np.where(of_edges, edge_floor * totals.weight, connectivity) / np.maximum(totals.loads, 1)


def run(
    level: Level[Tensor],
    parts: Parts,
    schedule: FloatSchedule,
    context: Context,
    fallbacks: Tensor | None = None,
    groups: Tensor | None = None,
) -> Annealed[Tensor]:
    whole = whole_schedule(level, schedule, context)
    penalties = Penalties(
        context.numbers(whole.floors[None].repeat(parts.total, 0)),
        part_groups(level, parts) if groups is None else groups,
        context.ids(parts.total) if fallbacks is None else fallbacks,
    )
    return context.kernels.anneal(level, parts.ids, penalties, whole)


def whole_schedule(level: Level[Tensor], schedule: FloatSchedule, context: Context) -> Schedule:
    """The numbers of a run as integers."""
    limits = np.array(context.limits)
    # The highest price outweighs any gain, unless its products with loads or factors would overflow.
    caps = np.array(
        [min(max(2**58 // each, 1), 2 ** (WEIGHT_BITS + SCALE_BITS - 2)) for each in context.limits]
    )
    floors = np.minimum(np.maximum(schedule.floors * 2**SCALE_BITS, 1), caps).astype(np.int64)
    slacks, rises, falls = (np.array(schedule[1:4]) * 2**FACTOR_BITS).astype(np.int64)
    seeds = context.seed // 2 + 2 * np.arange(len(slacks))
    batches = min(schedule.batches, 1 << (max(node_count(level) // 4, 1).bit_length() - 1))
    temperatures = np.minimum(schedule.temperatures, 2.0**WEIGHT_BITS).astype(np.int64)
    return Schedule(temperatures, slacks, rises, falls, seeds, limits, floors, caps, batches, schedule.looks)
