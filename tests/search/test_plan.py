"""Each choice of the plan pays on its kind of graph: a search without it ends worse, or costs far more."""

from dataclasses import replace

import numpy as np
import pytest

import torchhgp
from tests.networks import plain, residual
from tests.search.problems import circuit, convolutions, scattered, sheet, shuffled
from tests.search.searches import means, plan_of
from torchhgp import Constraints
from torchhgp.search.plan import make_plan
from torchhgp.search.presets import DEFAULT, FAST, QUALITY
from torchhgp.search.refinement import uncoarsening
from torchhgp.search.schedules import DEFAULT_SCHEDULES as SCHEDULES
from torchhgp.search.structure import Structure


def with_row(row):
    return lambda plan: replace(plan, annealing=row, coarsening=replace(plan.coarsening, spacing=row.spacing))


def with_coarsening(**changes):
    return lambda plan: replace(plan, coarsening=replace(plan.coarsening, **changes))


def with_one_pass(plan):
    return replace(plan, fresh_passes=1, v_cycles=0)


def with_levels(plan):
    return replace(plan, annealing=SCHEDULES.few_parts, coarsening=DEFAULT.coarsening)


def pruned():
    return shuffled(convolutions(12, (8, 24, 24)), kept=0.4)


def wide_layers():
    return convolutions(24, (4, 16, 16))


# A graph, its limits, the plan without the choice, and the least factor that this puts on connectivity.
GAINS = {
    "a cool schedule for many parts": (
        lambda: convolutions(32),
        Constraints(128, 300),
        with_row(SCHEDULES.few_parts),
        1.01,
    ),
    "all levels of a dense graph": (pruned, Constraints(512, 2000), with_row(SCHEDULES.few_parts), 1.01),
    "heat for a sparse graph": (circuit, Constraints(256), with_row(SCHEDULES.few_parts), 1.015),
    "more passes for a sparse graph": (lambda: sheet(60, 3, 1.5), Constraints(300), with_one_pass, 1.02),
    "twins": (wide_layers, Constraints(600, 1500), with_coarsening(twins=0), 1.005),
    "no levels where edges spread": (lambda: sheet(48, 40, 4), Constraints(128, 300), with_levels, 1.05),
}


@pytest.mark.parametrize("choice", GAINS)
def test_a_choice_lowers_connectivity(choice):
    build, limits, without, factor = GAINS[choice]
    graph = build()
    assert means(graph, limits, without).connectivity > factor * means(graph, limits).connectivity


@pytest.fixture
def ibm01(shared_data):
    return torchhgp.load(shared_data / "ispd98" / "ibm01.hgr")


def test_a_circuit_gains_from_the_root_of_an_edges_size(ibm01):
    without = means(ibm01, Constraints(1024), with_coarsening(root=False), seeds=4)
    assert without.connectivity > 1.025 * means(ibm01, Constraints(1024), seeds=4).connectivity


def test_a_circuit_in_two_parts_gains_from_merging_only_the_closest_pairs(ibm01):
    def plain(plan):
        return replace(plan, coarsening=replace(DEFAULT.coarsening, num_parts=2, spacing=1.5))

    without = means(ibm01, Constraints(), plain, seeds=4, num_parts=2)
    assert without.connectivity > 1.08 * means(ibm01, Constraints(), seeds=4, num_parts=2).connectivity


def test_a_layered_network_is_not_coarsened_as_a_circuit():
    assert not plan_of(convolutions(), Constraints(200)).coarsening.root
    assert not plan_of(convolutions(), Constraints(), num_parts=2).coarsening.closest_pairs


@pytest.mark.parametrize(
    ("build", "limits", "preset", "without"),
    [
        (pruned, Constraints(512, 2000), DEFAULT, with_coarsening(near_twins=False)),
        (wide_layers, Constraints(600, 1500), FAST, with_coarsening(twins_first=1)),
    ],
    ids=["near twins", "twins before any rating"],
)
def test_a_choice_saves_most_ratings_at_no_loss(build, limits, preset, without):
    graph = build()
    usual = means(graph, limits, preset=preset, seeds=3)
    other = means(graph, limits, without, preset=preset, seeds=3)
    assert 4 * usual.rated_pins < other.rated_pins
    assert usual.connectivity < 1.02 * other.connectivity


def test_with_little_locality_a_trial_saves_most_of_the_annealing_at_no_loss():
    graph, limits = scattered(3000), Constraints(1024, 512)
    usual = means(graph, limits)
    long_run = means(graph, limits, lambda plan: replace(plan, annealing=SCHEDULES.single_level, reruns=()))
    assert 0 < 3 * usual.swept_pins < long_run.swept_pins
    assert usual.connectivity < 1.003 * long_run.connectivity


def test_with_no_locality_grown_parts_are_not_annealed():
    assert means(scattered(12_000), Constraints(1024, 512), seeds=1).swept_pins == 0


def test_runs_of_channels_get_more_sweeps_than_single_neurons():
    assert plan_of(residual(16, 16), Constraints(512, 2048)).annealing.sweeps > 2 * SCHEDULES.dense.sweeps


def test_many_balanced_parts_take_the_free_search():
    graph = sheet(40, 3, 1.5)
    assert plan_of(graph, Constraints(), num_parts=8).num_parts == 8
    assert plan_of(graph, Constraints(), num_parts=64).num_parts is None


def test_recombination_ends_once_it_gains_nothing():
    ring = torchhgp.Hypergraph.from_synapses(np.arange(400), (np.arange(400) + 1) % 400)
    usual = means(ring, Constraints(200), preset=QUALITY, seeds=1)
    endless = means(ring, Constraints(200), lambda plan: replace(plan, v_cycles=500), preset=QUALITY, seeds=1)
    assert usual.connectivity == 2
    assert usual == endless


def test_costly_levels_are_left_alone_once_refinement_stops_gaining(monkeypatch):
    graph, limits = plain((2, 8, 16), side=40), Constraints(1024)
    thorough = means(graph, limits, seeds=3)
    monkeypatch.setattr(uncoarsening, "COSTLY_WORK", 50_000)
    settled = means(graph, limits, seeds=3)
    assert settled.swept_pins < 0.9 * thorough.swept_pins
    assert settled.connectivity < 1.005 * thorough.connectivity


def test_a_reservoir_goes_without_levels_at_a_lower_reach_than_layers_do():
    layers = Structure(10**6, 20, 19, True, 64, 4096, num_parts=50, reach=5.5, scatter=0.03)
    assert make_plan(DEFAULT, layers).coarsening is not None
    assert make_plan(DEFAULT, layers._replace(scatter=0.1)).coarsening is None
