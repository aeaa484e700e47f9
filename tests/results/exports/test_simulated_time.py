import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.search.searches import shorten_time_runs
from torchhgp import evaluate, partition
from torchhgp.hardware.constraints import resolve

pytest.importorskip("sanafe")


def test_the_simulator_bears_out_the_search_for_time_and_the_predictions(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "examples")
    shorten_time_runs(monkeypatch, boost=15)
    example = importlib.import_module("time_on_loihi")
    network = example.driven(example.reservoir(side=24, fan_out=16, reach=1.5))
    network, limits = network._replace(currents=3 * network.currents), replace(resolve("loihi1"), max_parts=8)
    dealt = evaluate(network.graph, np.arange(24 * 24) % 8, limits)
    spikes, dealt_seconds, dealt_joules = example.simulate(network, dealt, steps=60)
    ours = partition(network.graph.with_spikes(spikes), limits, objective="time").place()
    _, seconds, joules = example.simulate(network, ours, steps=60)
    assert seconds < 0.9 * dealt_seconds
    assert joules < 0.9 * dealt_joules
    assert ours.step_time == pytest.approx(seconds, rel=0.15, abs=0)
    assert ours.step_energy == pytest.approx(joules, rel=0.15, abs=0)
