"""Annealing under prices. A part may run over a limit, and pays a price for it that rises while it does.

That lets full parts trade nodes, and empties weak ones.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchhgp.context import Context
from torchhgp.kernels.schedule import FACTOR_BITS, Annealed, Market, Schedule
from torchhgp.level import SCALE_BITS, WEIGHT_BITS, Level, Parts, degrees, node_count, part_groups
from torchhgp.options import Annealing

STEADY_SWEEPS = 40  # shorter runs change their prices in larger steps
STRICT_RISE = 2.0


class Measured(NamedTuple):
    loads: Tensor  # [parts, columns]
    connectivity: int


class Climate(NamedTuple):
    """One entry a sweep."""

    temperatures: np.ndarray
    slacks: np.ndarray
    rises: np.ndarray
    falls: np.ndarray


def measure(level: Level[Tensor], parts: Parts, context: Context) -> Measured:
    nothing = np.empty(0)
    state = run(
        level, parts, Climate(nothing, nothing, nothing, nothing), np.zeros(len(context.limits)), 1, context
    )
    return Measured(state.loads, int(state.connectivities[0]))


def anneal(
    level: Level[Tensor], parts: Parts, connectivity: int, sweeps: int, options: Annealing, context: Context
) -> Annealed[Tensor]:
    """Cool from a temperature that suits `connectivity`, the present one."""
    time = np.linspace(0, 1, sweeps)
    strict, step = time >= 1 - options.strict, max(1, STEADY_SWEEPS / max(sweeps, 10))
    heat = options.heat * connectivity / max(int((degrees(level) > 0).sum()), 1)
    climate = Climate(
        heat * options.cooling**-time,
        np.where(strict, 0, options.slack),
        np.where(strict, STRICT_RISE, options.rise**step),
        np.full(sweeps, options.fall**-step),
    )
    return run(
        level, parts, climate, price_floors(level, connectivity, options, context), options.batches, context
    )


def price_floors(level: Level[Tensor], connectivity: int, options: Annealing, context: Context) -> np.ndarray:
    """The least that a unit of overload costs: for a sum, the connectivity per unit; for edges, part of a mean weight."""
    totals = level.sums.sum(0).index_add_(0, level.measures, level.weights * (level.measures > 0))
    shared = torch.bincount(level.measures, minlength=len(totals)) > 0
    totals[1] += level.multiplicities.sum()
    *totals_, weight = torch.cat([totals, level.weights[: level.first_tally].sum(0, keepdim=True)]).tolist()
    counted = shared.cpu().numpy()
    counted[0], counted[1] = False, True
    per_unit = np.where(counted, options.edge_floor * weight, options.size_floor * connectivity)
    return per_unit / np.maximum(np.array(totals_, float), 1)


def run(
    level: Level[Tensor],
    parts: Parts,
    climate: Climate,
    floors: np.ndarray,
    batches: int,
    context: Context,
    refuges: Tensor | None = None,
    groups: Tensor | None = None,
) -> Annealed[Tensor]:
    """Turn the numbers of a run into integers, and hand it to the kernel."""
    limits = np.array(context.limits)
    # The highest price outweighs any gain, unless its products with loads or factors would overflow.
    caps = np.clip(2**58 // limits, 1, 2 ** (WEIGHT_BITS + SCALE_BITS - 2))
    lowest = np.clip(floors * 2**SCALE_BITS, 1, caps).astype(np.int64)
    slacks, rises, falls = ((each * 2**FACTOR_BITS).astype(np.int64) for each in climate[1:])
    seeds = context.seed // 2 + 2 * np.arange(len(slacks))
    batches = min(batches, 1 << (max(node_count(level) // 4, 1).bit_length() - 1))
    temperatures = np.minimum(climate.temperatures, 2.0**WEIGHT_BITS).astype(np.int64)
    schedule = Schedule(temperatures, slacks, rises, falls, seeds, limits, lowest, caps, batches)
    market = Market(
        context.numbers(lowest).repeat(parts.total, 1),
        part_groups(level, parts) if groups is None else groups,
        context.ids(parts.total) if refuges is None else refuges,
    )
    return context.kernels.anneal(level, parts.ids, market, schedule)
