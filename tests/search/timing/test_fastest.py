"""`objective="time"`, as users call it."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch

from tests.scoring import definitions
from tests.search.problems import PRESETS, random_limits, sheet
from tests.search.searches import shorten_time_runs
from tests.spiking import bursting, chip, with_skips
from tests.threaded import split_over
from torchhgp import (
    Chip,
    Constraints,
    Hypergraph,
    InfeasibleError,
    InputError,
    Mesh,
    evaluate,
    from_module,
    partition,
)
from torchhgp.hardware.constraints import resolve
from torchhgp.search.timing import spreading


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    shorten_time_runs(monkeypatch, boost=20)


def fastest(graph, target, **options):
    return partition(graph, target, objective="time", **options)


@pytest.mark.parametrize("preset", PRESETS)
def test_it_beats_low_connectivity_and_dealing_neurons_out(preset):
    graph, target = bursting(), chip(4, max_size=40)
    result, dealt = fastest(graph, target, preset=preset), evaluate(graph, np.arange(120) % 4, target)
    assert result.num_parts == 4
    assert result.step_time < 0.9 * dealt.step_time < 0.5 * partition(graph, target).step_time


def test_recorded_spikes_tell_what_means_hide():
    graph, target = bursting(), chip(4, {"packet_in_time": 2e-9}, max_size=40)
    by_means = fastest(Hypergraph(graph.bundles), target)
    assert "mean" in str(by_means)
    assert by_means.step_time < evaluate(by_means.graph, np.arange(120) % 4, target).step_time
    assert fastest(graph, target).step_time < 0.6 * evaluate(graph, by_means.assignment, target).step_time


def test_it_is_within_the_tolerance_of_the_best_of_all_assignments():
    rng, target = np.random.default_rng(0), chip(2, max_size=5)
    graph = Hypergraph.from_synapses(*rng.integers(8, size=(2, 30))).with_spikes(rng.random((20, 8)) < 0.4)
    every = (evaluate(graph, (0, *ids), target) for ids in itertools.product((0, 1), repeat=7))
    assert fastest(graph, target).step_time <= 1.02 * min(each.step_time for each in every if each.valid)


def test_full_parts_are_evened_out_by_swaps():
    graph, target = bursting(), chip(4, max_size=30)
    assert fastest(graph, target).step_time < 0.4 * partition(graph, target).step_time


def test_cores_that_would_lengthen_the_barrier_stay_unused():
    costs = chip(1, {"barrier_time": {1: 0, 4: 1e-6}}).costs
    assert fastest(bursting(), Chip("test", mesh=Mesh(2, 2, cores_per_tile=2), costs=costs)).num_parts == 6


def test_a_small_dense_layer_takes_few_cores_for_their_short_barrier():
    graph = Hypergraph.from_synapses(np.arange(100).repeat(30), np.tile(np.arange(100, 130), 100), rates=0.2)
    result = fastest(graph, "loihi1", preset="fast")
    assert result.num_parts <= 12
    assert result.step_time < 1.4e-6 + 20 * (16e-9 + 3.8e-9)  # the least with a longer barrier


def test_time_that_a_long_barrier_dwarfs_is_traded_for_energy():
    graph = bursting()
    quick, slow = (fastest(graph, chip(8, {"barrier_time": time}, max_size=30)) for time in (0, 1e-3))
    assert slow.step_energy == partition(graph, chip(8, max_size=30)).step_energy < 0.5 * quick.step_energy


@pytest.mark.parametrize(("cores", "limits", "parts"), [(3, {}, 6), (4, {}, 4), (3, {"max_parts": 5}, 5)])
def test_it_takes_the_cores_of_the_fewest_chips_unless_told(cores, limits, parts):
    assert fastest(bursting(), chip(cores, max_size=30, **limits)).num_parts == parts


@pytest.mark.parametrize("seed", range(16))
def test_every_limit_and_group_holds_on_any_hypergraph(seed):
    case = definitions.random_case(seed)
    graph, limits, rng = case.graph(), random_limits(case, seed), np.random.default_rng(seed)
    graph = graph.with_spikes(rng.poisson(0.5, (5, graph.num_nodes))) if seed % 2 else graph
    groups, target = rng.integers(2, size=graph.num_nodes), chip(8, **limits)
    result = fastest(graph, target, groups=groups, preset="fast")
    parts = result.assignment.tolist()
    assert definitions.keeps(case, parts, limits)
    assert len(set(zip(parts, groups))) == result.num_parts


def test_parts_at_their_limit_on_routes_still_spread():
    graph, target = sheet(24, 20, 2.5), chip(24, max_routes=330)
    plain, result = partition(graph, target), fastest(graph, target)
    assert plain.routes.max() > 300
    assert result.step_time < 1.3 * plain.step_time * plain.num_parts / 24


def test_further_cores_go_to_the_busiest_group():
    graph = Hypergraph.from_synapses(np.arange(20).repeat(20), np.tile(np.arange(20, 40), 20))
    parts = fastest(graph, chip(6), groups=np.arange(40) // 20).assignment
    assert [len(each.unique()) for each in parts.split(20)] == [1, 5]


def test_skips_and_inputs_from_off_the_chip_are_spread():
    result = fastest(with_skips(), chip(6, max_inbound=30))
    assert result.work.max() < 1.2 * result.work.sum() / 6


def test_blocks_stay_whole():
    layers = [torch.nn.Conv2d(2, 4, 3), torch.nn.ReLU(), torch.nn.Conv2d(4, 4, 3), torch.nn.ReLU()]
    graph = from_module(torch.nn.Sequential(*layers), torch.ones(1, 2, 10, 10), rates=1.0)
    name = list(graph.populations)[1]
    result = fastest(graph, chip(8), blocks={name: (4, 2, 2)})
    tiles = result.by_population()[name].reshape(4, 4, 2, 4, 2)
    assert (tiles == tiles[:1, :, :1, :, :1]).all()
    assert result.step_time < 0.2 * partition(graph, chip(8)).step_time


def test_fixed_nodes_stay():
    fixed = np.full(120, -1)
    fixed[[0, 1, 2, 3]] = 2, 2, 0, 1
    result = fastest(bursting(), chip(4, max_size=40), fixed=fixed)
    assert result.assignment[:4].tolist() == [2, 2, 0, 1]
    assert result.step_time < 1.1 * fastest(bursting(), chip(4, max_size=40)).step_time


def test_a_valid_start_is_never_made_slower_and_an_invalid_one_is_mended():
    graph, target = bursting(), chip(4, max_size=40)
    good = fastest(graph, target, preset="quality")
    assert fastest(graph, target, initial=good.assignment, preset="fast").step_time <= good.step_time
    assert fastest(graph, target, initial=np.zeros(120, int)).step_time < 1.1 * good.step_time


def test_the_seed_alone_fixes_the_result():
    graph, target = bursting(), chip(8, max_size=40, max_routes=200)
    first, other = (fastest(graph, target, seed=seed).assignment for seed in (0, 1))
    with split_over(3):
        assert torch.equal(fastest(graph, target).assignment, first)
    assert not torch.equal(first, other)


def test_both_sets_of_kernels_give_one_assignment():
    pytest.importorskip("triton")
    graph, target = bursting(2, 8), chip(3, max_size=8)
    results = [fastest(graph, target, preset="paper", device="cpu", kernels=k) for k in ("numba", "triton")]
    assert torch.equal(*(each.assignment for each in results))


def test_a_large_level_sees_fewer_steps(monkeypatch):
    monkeypatch.setattr(spreading, "MOST_CELLS", 120 * 16)
    graph, target = bursting(steps=200), chip(4, max_size=40)
    assert fastest(graph, target).step_time < 0.4 * partition(graph, target).step_time


@pytest.mark.parametrize("nodes", [0, 1, 9])
@pytest.mark.parametrize("costs", [{}, dict.fromkeys(["synapse_time", "packet_in_time", "neuron_time"], 0)])
@pytest.mark.filterwarnings("error")
def test_a_silent_graph_or_a_chip_that_takes_no_time_is_no_trouble(nodes, costs):
    graph = Hypergraph.from_edges([], num_nodes=nodes).with_spikes(np.zeros((3, nodes)))
    assert fastest(graph, chip(3, costs)).num_parts == min(nodes, 1 if costs else 3)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("truenorth", "truenorth has none"),
        (Constraints(max_size=9), "these limits have none"),
        (chip(None), "how many cores"),
    ],
)
def test_a_chip_that_says_too_little_is_refused(target, message):
    with pytest.raises(InputError, match=message):
        fastest(bursting(), target)


def test_too_few_parts_are_refused():
    with pytest.raises(InfeasibleError, match="max_parts"):
        fastest(bursting(), replace(resolve("loihi1"), max_size=10, max_parts=11))
