"""Graphs with no locality, on which heat undoes more than annealing finds again."""

import numpy as np
import pytest

import torchhgp
from torchhgp.search import passes

LIMITS = torchhgp.Constraints(max_size=1024, max_inbound=512)


def scattered(nodes, fan_outs):
    pre = np.arange(nodes).repeat(fan_outs)
    return torchhgp.Hypergraph.from_synapses(pre, np.random.default_rng(0).integers(nodes, size=len(pre)))


@pytest.mark.parametrize("heavy_tailed", [False, True])
@pytest.mark.parametrize("preset", ["fast", "default"])
def test_no_baseline_is_better(heavy_tailed, preset):
    fan_outs = (8 + 8 * np.random.default_rng(1).pareto(1.6, 6000)).clip(max=500).astype(int)
    graph = scattered(6000, fan_outs if heavy_tailed else 16)
    found = torchhgp.partition(graph, LIMITS, preset=preset)
    assert found.connectivity <= torchhgp.baselines.overlap(graph, LIMITS).connectivity


@pytest.mark.parametrize(("nodes", "runs"), [(1500, 1), (12_000, 0)])
def test_annealing_ends_after_a_futile_trial_or_never_starts(monkeypatch, nodes, runs):
    efforts = []
    monkeypatch.setattr(passes, "refine", lambda _, start, effort, *__: efforts.append(effort) or start)
    assert torchhgp.partition(scattered(nodes, 16), LIMITS).valid
    assert len(efforts) == runs
    assert sum(efforts) < 1


def test_recombination_ends_once_it_gains_nothing(monkeypatch):
    ring, cycles = torchhgp.Hypergraph.from_synapses(np.arange(40), (np.arange(40) + 1) % 40), []
    v_cycle = passes.v_cycle
    monkeypatch.setattr(passes, "v_cycle", lambda *given: cycles.append(1) or v_cycle(*given))
    assert torchhgp.partition(ring, torchhgp.Constraints(max_size=20), preset="quality").connectivity == 2
    assert len(cycles) == 8  # of 15: one with each of the other fresh starts
