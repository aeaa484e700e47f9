"""How good results are, and what they depend on."""

import numpy as np
import pytest
import torch

import torchhgp
from tests.scoring import definitions
from tests.search.problems import KINDS, PRESETS, random_limits, scattered, sheet
from tests.threaded import split_over
from torchhgp import Constraints, Hypergraph, InputError, baselines
from torchhgp.kernels.annealing import annealing_cpu as annealing


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("preset", PRESETS[:3])
def test_the_thread_count_changes_nothing(kind, preset, monkeypatch):
    monkeypatch.setattr(annealing, "SMALLEST_SHARE", 500)
    build, limits = KINDS[kind]
    graph, results = build(), []
    for threads in (1, 2, 5):
        with split_over(threads) as split:
            results.append(torchhgp.partition(graph, limits, preset=preset).assignment.tolist())
        assert ("run_batches" in split) == (threads > 1 and preset != "paper")  # which does not anneal
    assert results[0] == results[1] == results[2]


def test_the_seed_changes_the_result():
    build, limits = KINDS["sparse"]
    one, other = (torchhgp.partition(build(), limits, seed=seed).assignment for seed in (0, -(2**70)))
    assert not torch.equal(one, other)


@pytest.mark.parametrize("kind", KINDS)
def test_more_effort_gives_less_connectivity(kind):
    build, limits = KINDS[kind]
    graph = build()
    paper, fast, default, quality = (
        torchhgp.partition(graph, limits, preset=preset).connectivity for preset in PRESETS
    )
    assert quality < fast < paper < baselines.one_pass(graph, limits).connectivity
    assert quality <= default < 0.97 * paper


@pytest.mark.parametrize("kind", KINDS)
def test_only_widely_spread_edges_skip_matching(kind):
    build, limits = KINDS[kind]
    assert ("coarsening" in torchhgp.partition(build(), limits).seconds) == (kind != "recurrent")


@pytest.mark.parametrize("heavy_tailed", [False, True])
@pytest.mark.parametrize("preset", ["fast", "default"])
def test_no_baseline_is_better_on_a_graph_with_no_locality(heavy_tailed, preset):
    fan_outs = (8 + 8 * np.random.default_rng(1).pareto(1.6, 6000)).clip(max=500).astype(int)
    graph = scattered(6000, fan_outs if heavy_tailed else 16)
    limits = Constraints(max_size=1024, max_inbound=512)
    found = torchhgp.partition(graph, limits, preset=preset)
    assert found.connectivity <= baselines.overlap(graph, limits).connectivity


def test_the_trained_network_meets_its_figure(shared_data):
    graph = torchhgp.load(shared_data / "nir" / "cnn_sinabs.nir")
    results = [torchhgp.partition(graph, seed=seed) for seed in range(16)]  # seeds differ by up to 9%
    assert np.mean([result.connectivity for result in results]) <= 8780
    assert results[0].num_parts == 12


def test_the_circuit_meets_its_figure(shared_data):
    result = torchhgp.partition(shared_data / "ispd98" / "ibm01.hgr", Constraints(max_size=1024))
    assert result.connectivity <= 1380
    assert result.num_parts <= 14


@pytest.mark.parametrize("seed", range(24))
def test_a_valid_start_never_gets_worse_and_any_start_ends_valid(seed):
    case = definitions.random_case(200 + seed)
    graph, limits = case.graph(), random_limits(case, seed)
    good = torchhgp.partition(graph, Constraints(**limits))
    options = {"preset": PRESETS[seed % 3], "seed": 1}
    again = torchhgp.partition(graph, Constraints(**limits), initial=good.assignment, **options)
    assert again.valid
    assert again.connectivity <= good.connectivity
    start = definitions.random_assignment(case, seed)
    result = torchhgp.partition(graph, Constraints(**limits), initial=start, **options)
    assert definitions.keeps(case, result.assignment.tolist(), limits)


def test_a_poor_start_ends_about_as_well_as_none():
    build, limits = KINDS["layered"]
    graph = build()
    poor, fresh = baselines.one_pass(graph, limits), torchhgp.partition(graph, limits)
    assert poor.valid and poor.connectivity > 3 * fresh.connectivity
    result = torchhgp.partition(graph, limits, initial=poor.assignment)
    assert result.connectivity <= 1.05 * fresh.connectivity


def test_a_retrained_network_mostly_stays_in_place():
    before, limits = sheet(30, 12, 1.5), Constraints(max_size=100)
    noise = np.random.default_rng(1).uniform(0.9, 1.1, before.num_edges)
    after = Hypergraph.from_csr(before.sources, before.destinations, weights=before.weights.numpy() * noise)
    start = torchhgp.partition(before, limits).assignment
    moved = torchhgp.partition(after, limits, initial=start).assignment
    overlaps = torch.bincount(start * 100 + moved, minlength=10_000).reshape(100, 100)
    assert overlaps.amax(1).sum() > 0.75 * len(start)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"preset": "best"}, "paper, fast, default, quality"),
        ({"seed": 0.5}, "whole number"),
        ({"initial": [0]}, "initial"),
        ({"max_size": 0}, "max_size is 0"),
        ({"example_inputs": torch.ones(1)}, "nn.Module"),
    ],
)
def test_bad_arguments_are_refused_with_the_remedy(keywords, words):
    with pytest.raises(InputError, match=words):
        torchhgp.partition(sheet(3, 2, 1), **keywords)


def test_a_preset_that_is_set_later_is_used():
    build, limits = KINDS["sparse"]
    partitioner = torchhgp.HypergraphPartitioner(limits)
    partitioner.preset = "paper"
    expected = torchhgp.partition(build(), limits, preset="paper")
    assert torch.equal(partitioner.partition(build()).assignment, expected.assignment)
