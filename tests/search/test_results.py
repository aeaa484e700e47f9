"""How good results are, and what they depend on."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import torchhgp
from tests.scoring import definitions
from tests.search.problems import KINDS, PRESETS, convolutions, random_limits, sheet
from tests.threaded import split_over
from torchhgp import Constraints, Hypergraph, InputError, baselines
from torchhgp.kernels.annealing import annealing_cpu as annealing
from torchhgp.kernels.backends import cpu
from torchhgp.search import presets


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


def with_and_without_the_schedule_for_many_parts(graph, limits, other, monkeypatch):
    for options in (presets.DEFAULT, replace(presets.DEFAULT, many_parts=other)):
        monkeypatch.setitem(presets.PRESETS, "default", options)
        yield sum(torchhgp.partition(graph, limits, seed=seed).connectivity for seed in range(3))


def test_the_schedule_for_many_parts_pays_there(monkeypatch):
    limits = Constraints(max_size=128, max_inbound=300)
    own, general = with_and_without_the_schedule_for_many_parts(convolutions(32), limits, None, monkeypatch)
    assert own < 0.99 * general


@pytest.mark.parametrize(("kind", "size"), [("layered", 200), ("sparse", 12)])
def test_few_parts_and_sparse_graphs_do_not_take_it(kind, size, monkeypatch):
    limits, frozen = Constraints(max_size=size), replace(presets.DEFAULT.many_parts, temperature=0)
    one, other = with_and_without_the_schedule_for_many_parts(KINDS[kind][0](), limits, frozen, monkeypatch)
    assert one == other


def test_the_trained_network_meets_its_figure(shared_data):
    result = torchhgp.partition(shared_data / "nir" / "cnn_sinabs.nir")
    assert result.connectivity <= 8700
    assert result.num_parts == 12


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
        ({"max_size": 4}, r"Constraints\(max_size"),
        ({"example_inputs": torch.ones(1)}, "nn.Module"),
    ],
)
def test_bad_arguments_are_refused_with_the_remedy(keywords, words):
    with pytest.raises(InputError, match=words):
        torchhgp.partition(sheet(3, 2, 1), **keywords)


def circuit(nodes=3000):
    """Nets of a few nearby pins, with no source."""
    generator = np.random.default_rng(0)
    nets = [(node + generator.integers(-40, 40, generator.integers(2, 6))) % nodes for node in range(nodes)]
    return Hypergraph.from_edges([([], sorted(set(net.tolist()))) for net in nets])


@pytest.mark.parametrize(
    ("build", "preset", "root"),
    [(circuit, "default", True), (circuit, "paper", False), (KINDS["layered"][0], "default", False)],
    ids=["circuit", "paper", "layered"],
)
def test_only_circuits_are_rated_by_the_root_of_a_size(build, preset, root, monkeypatch):
    roots, scales = [], cpu.bundle_scales
    monkeypatch.setattr(cpu, "bundle_scales", lambda level, how: roots.append(how.root) or scales(level, how))
    torchhgp.partition(build(), Constraints(max_size=200), preset=preset)
    assert any(roots) == root
