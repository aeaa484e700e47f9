import importlib
from pathlib import Path

import pytest

from torchhgp.search.timing import spreading

pytest.importorskip("sanafe")


def test_the_simulator_bears_out_the_search_for_time_and_the_predictions(monkeypatch, capsys):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    monkeypatch.setattr(spreading, "MOST_SWEEPS", 30)
    example = importlib.import_module("time_on_loihi")
    network = example.driven(example.reservoir(side=24, fan_out=16, reach=1.5))
    example.compare(network._replace(currents=3 * network.currents), [8], steps=60)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[2:]]
    figures = {name: [float(each) for each in values] for name, _, *values in rows}
    assert min(figures, key=figures.get) == "time"
    assert figures["time"][2] < figures["round-robin"][2]
    for seconds, predicted_seconds, joules, predicted_joules in figures.values():
        assert (predicted_seconds, predicted_joules) == pytest.approx((seconds, joules), rel=0.15)
