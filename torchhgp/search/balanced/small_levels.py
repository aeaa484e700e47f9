"""Long runs of annealing on a small level, from several starts. They run on the host for either device."""

import numpy as np
from torch import Tensor

from torchhgp.kernels.annealing.coarse_annealing_host import BEST, CONNECTIVITY, anneal_in_turn, new_run
from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.kernels.level import Level, Parts, node_count, part_groups
from torchhgp.kernels.schedule import Annealed
from torchhgp.kernels.transfers import fetched
from torchhgp.runtime.threads import for_each
from torchhgp.search.context import Context
from torchhgp.search.options import Annealing
from torchhgp.search.refinement.annealing import (
    MOST_TEMPERATURE,
    STRICT_RISE,
    FloatSchedule,
    price_floors,
    whole_schedule,
)

RISE, STEADY_SWEEPS = 1.05, 100  # the factor of a price in a sweep; shorter runs take larger steps


def anneal_on_host(
    level: Level[Tensor], starts: list[Parts], connectivity: int, options: Annealing, context: Context
) -> list[Annealed[Tensor]]:
    """The level has no tallies. The runs share nothing, so each takes a thread."""
    schedule = whole_schedule(
        level, _schedule(level, starts[0].total, connectivity, options, context), context
    )
    arrays, *states = host(fetched((level, *((each.ids, part_groups(level, each)) for each in starts))))
    runs = [new_run(arrays, ids, groups, schedule.floors) for ids, groups in states]
    schedules = [schedule._replace(seeds=schedule.seeds + (turn << 32)) for turn in range(len(runs))]
    for_each(anneal_in_turn, [(arrays, *each) for each in zip(runs, schedules)])
    ends = [
        (run.parts, run.prices, run.loads, run.best_parts, run.status[[CONNECTIVITY, BEST]]) for run in runs
    ]
    return [Annealed(*(tensor(each).to(context.device) for each in end)) for end in ends]


def _schedule(
    level: Level[Tensor], count: int, connectivity: int, options: Annealing, context: Context
) -> FloatSchedule:
    totals, sweeps, nodes = context.kernels.totals(level), options.sweeps, node_count(level)
    time = np.linspace(0, 1, sweeps)
    strict, rise = time >= 1 - options.strict, RISE ** max(1, STEADY_SWEEPS / sweeps)
    # Full parts can trade only if one may take a further node first.
    slack = max(options.slack, min(2 * count / nodes, 1), min(1.2 / min(context.limits), 0.5))
    return FloatSchedule(
        options.temperature
        * min(connectivity, MOST_TEMPERATURE * totals.weight)
        / nodes
        * options.cooling**-time,
        np.where(strict, 0, slack),
        np.where(strict, STRICT_RISE, rise),
        np.full(sweeps, 1 / rise),
        price_floors(totals, connectivity),
    )
