"""The search below the public functions, for tests that change a plan or watch what the kernels are given."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from torchhgp.api.request import Request, accept
from torchhgp.kernels.backends import cpu
from torchhgp.kernels.level import pin_count
from torchhgp.runtime.monitor import Monitor
from torchhgp.search.connectivity import scored
from torchhgp.search.context import context_for
from torchhgp.search.limits.enforcement import enforce_limits, pack
from torchhgp.search.passes import further_passes, one_pass
from torchhgp.search.plan import make_plan
from torchhgp.search.preparation.measures import structure_of
from torchhgp.search.preparation.steps import prepare
from torchhgp.search.presets import DEFAULT, PRESETS


class MeteredKernels:
    """The CPU's kernels. They add up the pins that annealing sweeps and that ratings read."""

    def __init__(self):
        self.swept_pins = 0
        self.rated_pins = 0

    def __getattr__(self, name):
        return getattr(cpu, name)

    def anneal(self, level, parts, penalties, schedule):
        self.swept_pins += len(schedule.seeds) * pin_count(level)
        return cpu.anneal(level, parts, penalties, schedule)

    def best_candidates(self, level, *arguments):
        self.rated_pins += pin_count(level)
        return cpu.best_candidates(level, *arguments)


class Means(NamedTuple):
    """What a search reaches and what it costs, each as the mean over seeds."""

    connectivity: float
    parts: float
    swept_pins: float
    rated_pins: float


def plan_of(graph, limits, preset=DEFAULT, **options):
    problem = accept(Request(graph, limits, **options), Monitor()).problem
    context = context_for(problem, cpu, torch.device("cpu"), seed=0)
    return make_plan(preset, structure_of(prepare(problem, preset, context), context))


def means(graph, limits, change=lambda plan: plan, preset=DEFAULT, seeds=6, **options):
    """Search by the plan that `change` makes of the usual one."""
    problem = accept(Request(graph, limits, **options), Monitor()).problem
    rows = []
    for seed in range(seeds):
        kernels = MeteredKernels()
        context = context_for(problem, kernels, torch.device("cpu"), seed)
        prepared = prepare(problem, preset, context)
        plan = change(make_plan(preset, structure_of(prepared, context)))
        solution = one_pass(prepared, plan, context, within=prepared.start)
        solution = further_passes(prepared, solution, plan, context)
        parts = pack(prepared, enforce_limits(prepared, solution.parts, plan, context), plan, context)
        rows.append(
            (
                scored(problem, parts, context).connectivity,
                parts.total,
                kernels.swept_pins,
                kernels.rated_pins,
            )
        )
    return Means(*np.mean(rows, axis=0))


def shorten_time_runs(monkeypatch, boost):
    """Small graphs get 75 times the sweeps of the time objective. Tests of other things need fewer."""
    for name, preset in PRESETS.items():
        schedules = replace(preset.schedules, time=replace(preset.schedules.time, boost=boost))
        monkeypatch.setitem(PRESETS, name, replace(preset, schedules=schedules))
