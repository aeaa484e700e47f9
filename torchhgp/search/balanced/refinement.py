"""Annealing that keeps the number of parts, and may end over a limit: a finer level then makes up for it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from torch import Tensor

from torchhgp.kernels.cpu.arrays import host, tensor
from torchhgp.kernels.host.coarse_annealing import BEST, CONNECTIVITY, OVER, anneal_in_turn, new_run
from torchhgp.kernels.level import SCALE_BITS, SIZE, WEIGHT_BITS, Level, Parts, node_count, part_groups
from torchhgp.kernels.schedule import FACTOR_BITS, NEVER_VALID, Schedule
from torchhgp.runtime.threads import for_each
from torchhgp.search.balanced.plan import Plan
from torchhgp.search.context import Context
from torchhgp.search.initial.growth import _on_host
from torchhgp.search.options import Annealing
from torchhgp.search.refinement.annealing import MOST_TEMPERATURE, STRICT_RISE, anneal, measure, price_floors
from torchhgp.search.strategy import annealing_for, work

MOST_CELLS = 1 << 22  # parts × (nodes + bundles), in the tables of one run on the host
STEADY_SWEEPS = 100  # shorter runs change their prices in larger steps


class Attempt(NamedTuple):
    """Parts that may be empty, or over a limit."""

    parts: Parts
    connectivity: int
    over: int  # how many loads are

    def rank(self) -> tuple[int, int]:
        return self.over, self.connectivity


def attempt_of(level: Level[Tensor], parts: Parts, context: Context) -> Attempt:
    loads, connectivity = measure(level, parts, context)
    return Attempt(parts, connectivity, int((loads > context.numbers(context.limits)).sum()))


def is_small(level: Level[Tensor], count: int, plan: Plan) -> bool:
    """Whether the host anneals it, in `count` parts. It cannot count tallies."""
    if level.first_tally < len(level.weights):
        return False
    return work(level) <= plan.small_work and count * (node_count(level) + len(level.weights)) <= MOST_CELLS


def relaxed(level: Level[Tensor], count: int, plan: Plan, context: Context) -> Context:
    """For a coarse level: a part may be a mean cluster above the mean size, or few states would be valid."""
    total = int(level.sums[:, SIZE].sum())
    size = max(context.limits[SIZE], total // count + int(plan.relax * total / node_count(level)))
    return replace(context, limits=(size, *context.limits[1:]))


def refined(
    level: Level[Tensor], attempts: list[Attempt], plan: Plan, context: Context, first: bool = False
) -> list[Attempt]:
    """Each attempt annealed, the best first."""
    with context.monitor.phase("refinement"):
        if is_small(level, attempts[0].parts.total, plan):
            found = _on_the_host(level, attempts, plan.first if first else plan.small, plan, context)
        else:
            effort = min(plan.finest_work / work(level), plan.annealing.boost) * (8 if first else 1)
            found = [
                _by_kernel(level, each, effort, plan.annealing, context.branch(turn))
                for turn, each in enumerate(attempts)
            ]
    return sorted(found, key=Attempt.rank)


def _by_kernel(
    level: Level[Tensor], start: Attempt, effort: float, options: Annealing, context: Context
) -> Attempt:
    options = annealing_for(level, start.connectivity, effort, options)
    state = anneal(level, start.parts, start.connectivity, options, context)
    last, best = state.connectivities.tolist()
    if best < NEVER_VALID:
        return Attempt(Parts(state.best_parts, start.parts.total), best, 0)
    over = int((state.loads > context.numbers(context.limits)).sum())
    return Attempt(Parts(state.parts, start.parts.total), last, over)


def _on_the_host(
    level: Level[Tensor], attempts: list[Attempt], options: Annealing, plan: Plan, context: Context
) -> list[Attempt]:
    """The runs share nothing, so each takes a thread."""
    arrays, found = host(_on_host(level)), list(attempts)
    # Full parts can trade only if one may take a further node first.
    slack = min(2 * attempts[0].parts.total / node_count(level), 1)
    options = replace(options, slack=max(options.slack, slack))
    schedule = _schedule(level, min(each.connectivity for each in attempts), options, plan, context)
    starts = [(host(each.parts.ids.cpu()), host(part_groups(level, each.parts).cpu())) for each in attempts]
    ends: dict[int, tuple[np.ndarray, int, int]] = {}

    def anneal_one(turn: int) -> None:
        run = new_run(arrays, *starts[turn], schedule.floors)
        anneal_in_turn(arrays, run, schedule._replace(seeds=schedule.seeds + (turn << 32)))
        over, last, best = run.status[[OVER, CONNECTIVITY, BEST]].tolist()
        ends[turn] = (run.best_parts, best, 0) if best < NEVER_VALID else (run.parts, last, over)

    for_each(anneal_one, [(turn,) for turn in range(len(attempts))])
    for turn, (ids, connectivity, over) in ends.items():
        found[turn] = Attempt(
            Parts(tensor(ids).to(context.device), found[turn].parts.total), connectivity, over
        )
    return found


def _schedule(
    level: Level[Tensor], connectivity: int, options: Annealing, plan: Plan, context: Context
) -> Schedule:
    totals, limits, sweeps = context.kernels.totals(level), np.array(context.limits), options.sweeps
    time = np.linspace(0, 1, sweeps)
    strict, step = time >= 1 - options.strict, max(1, STEADY_SWEEPS / sweeps)
    first = options.temperature * min(connectivity, MOST_TEMPERATURE * totals.weight) / node_count(level)
    caps = np.clip(2**58 // limits, 1, 2 ** (WEIGHT_BITS + SCALE_BITS - 2))
    floors = np.clip(plan.floor * price_floors(totals, connectivity) * 2**SCALE_BITS, 1, caps).astype(
        np.int64
    )
    slacks, rises, falls = (
        (each * 2**FACTOR_BITS).astype(np.int64)
        for each in (
            np.where(strict, 0, max(options.slack, min(1.2 / limits.min(), 0.5))),
            np.where(strict, STRICT_RISE, plan.rise**step),
            np.full(sweeps, plan.rise**-step),
        )
    )
    temperatures = np.minimum(first * options.cooling**-time, 2.0**WEIGHT_BITS).astype(np.int64)
    seeds = context.seed // 2 + np.arange(sweeps)
    return Schedule(temperatures, slacks, rises, falls, seeds, limits, floors, caps, 1, 1)
