"""Searches that start on clusters: twins under skips, and runs of channels in pruned layers."""

import itertools

import numpy as np
import pytest
from torch import nn

import torchhgp
from tests.networks import graph_of, listed, plain, residual
from torchhgp import Constraints, Hypergraph
from torchhgp.search.preparation import channels, clusters
from torchhgp.search.problem import Problem


def test_skips_cost_no_connectivity_and_few_pins():
    graph, limits = residual(16, 16), Constraints(512, 2048)
    coarse = clusters.clustered(Problem(graph.bundles, limits))
    flat = listed(graph)
    assert coarse.is_exact
    assert len(coarse.problem.graph.destinations) < len(flat.bundles.destinations) / 5
    ours, theirs = (
        sum(torchhgp.partition(each, limits, seed=seed).connectivity for seed in range(2))
        for each in (graph, flat)
    )
    assert ours < 1.02 * theirs


@pytest.mark.parametrize("preset", ["paper", "fast"])
@pytest.mark.parametrize("exact", [True, False])
def test_tight_limits_hold_and_no_two_parts_could_merge(preset, exact, monkeypatch):
    if not exact:
        monkeypatch.setattr(clusters, "ALWAYS_AFFORDABLE_PINS", 0)
        monkeypatch.setattr(clusters, "MOST_PIN_GROWTH", 0)
    graph, limits = residual(8, 8, 1), Constraints(128, 200, 120, 260, 6000, 900)
    assert clusters.clustered(Problem(graph.bundles, limits)).is_exact == exact
    parts = torchhgp.partition(graph, limits, preset=preset).assignment.numpy()
    flat = listed(graph)
    assert torchhgp.evaluate(flat, parts, limits).valid
    for one, other in itertools.combinations(range(parts.max() + 1), 2) if preset == "fast" else ():
        assert not torchhgp.evaluate(flat, np.where(parts == one, other, parts), limits).valid


def test_twins_that_fit_only_alone_stay_alone():
    graph = residual(8, 8, 1)
    assert torchhgp.partition(graph, Constraints(max_inbound=73), preset="fast").inbound.max() == 73


def test_a_start_and_groups_that_cut_through_twins_are_kept():
    graph, limits = residual(8, 8, 1), Constraints(128)
    groups = np.arange(graph.num_nodes) // 64 % 2
    first = torchhgp.partition(listed(graph), limits, groups=groups)
    again = torchhgp.partition(graph, limits, groups=groups, initial=first.assignment)
    assert again.connectivity <= first.connectivity
    assert not set(again.assignment[groups == 0].tolist()) & set(again.assignment[groups == 1].tolist())


def pruned_runs_of(graph):
    return channels.pruned_runs(Problem(graph.bundles, Constraints(256), populations=graph.populations))


def test_only_pruned_layers_that_mix_channels_get_runs(monkeypatch):
    monkeypatch.setattr(channels, "LEAST_PRUNED_PINS", 0)
    depthwise = nn.Sequential(
        *(layer for _ in range(2) for layer in (nn.Conv2d(16, 16, 3, groups=16), nn.ReLU()))
    )
    assert pruned_runs_of(plain((1, 16, 16))) is None
    assert pruned_runs_of(graph_of(depthwise, (16, 8, 8))) is None
    runs = pruned_runs_of(plain((2, 16, 16), 8, kept=0.3))[128:1152].reshape(16, 64)
    assert (runs == runs[0]).all()
    assert len(set(runs[0])) == 64


def test_runs_do_about_as_well_as_ratings_on_a_small_network(monkeypatch):
    monkeypatch.setattr(channels, "LEAST_PRUNED_PINS", 0)
    graph, limits = plain((2, 24, 24, 32), 20, kept=0.25), Constraints(256, 1024, max_routes=1500)
    in_runs, rated = (torchhgp.partition(each, limits) for each in (graph, Hypergraph(graph.bundles)))
    assert in_runs.connectivity < 1.03 * rated.connectivity
