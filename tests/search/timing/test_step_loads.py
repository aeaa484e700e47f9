"""The state that the search for time keeps up move by move, against the definitions."""

import numpy as np
import pytest

from tests.scoring import definitions
from tests.search.problems import random_limits
from tests.spiking import bursting, chip
from torchhgp import Constraints
from torchhgp.kernels.timing.step_loads_host import FIRST_SUM, INBOUND, INCIDENT, RECEIVING, ROUTES
from torchhgp.scoring.activity import Activity
from torchhgp.search.problem import Problem
from torchhgp.search.timing.annealing import TimeSchedule, anneal, state_of
from torchhgp.search.timing.levels import limits_of, timed_level

COSTS = chip(1, {"packet_out_time": 1e-9, "spike_time": 2e-9}).costs
HOT = TimeSchedule(sweeps=20, first=30, last=3, energy_price=0.01)
COLUMNS = {"inbound": INBOUND, "incident": INCIDENT, "routes": ROUTES, "outbound": FIRST_SUM}


def annealed(graph, limits, parts, total):
    problem = Problem(graph.bundles, Constraints(**limits))
    level = timed_level(problem, Activity(graph.bundles, graph.spikes), COSTS, np.arange(graph.num_nodes))
    state = state_of(level, parts, np.zeros(total, np.int64), limits_of(problem))
    anneal(level, state, HOT, seed=1)
    return level, state


@pytest.mark.parametrize("seed", range(40))
def test_counts_are_exact_and_within_the_limits_after_many_moves(seed):
    case = definitions.random_case(seed)
    case = case._replace(edges=[(set(sorted(sources)[:1]), targets) for sources, targets in case.edges])
    limits, nodes = random_limits(case, seed), len(case.sizes)
    state = annealed(case.graph(), limits, np.arange(nodes), nodes)[1]
    assert definitions.keeps(case, state.parts.tolist(), limits)
    for name, counts in definitions.counts(case, state.parts.tolist()).items():
        assert name not in COLUMNS or state.counts[: len(counts), COLUMNS[name]].tolist() == counts


def test_edges_with_several_sources_never_count_too_little():
    for seed in range(20):
        case = definitions.random_case(seed)
        state = annealed(case.graph(), {}, np.zeros(len(case.sizes)), 4)[1]
        counts = definitions.counts(case, state.parts.tolist())
        assert all(
            (state.counts[: len(counts[name]), at] >= counts[name]).all() for name, at in COLUMNS.items()
        )


def test_times_are_those_of_a_fresh_count_after_many_moves_and_swaps():
    graph = bursting()
    start = np.arange(graph.num_nodes) % 6
    level, state = annealed(graph, {"max_size": 21}, start, 6)
    assert (state.parts != start).mean() > 0.5
    fresh = state_of(level, state.parts, state.groups, state.limits)
    assert state.times == pytest.approx(fresh.times, abs=1e-3)
    assert fresh.times[:, RECEIVING].sum() > level.synapse_times.sum() > 0
