import importlib
import itertools
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import torchhgp

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"


@pytest.fixture
def script(monkeypatch):
    """Import a module as `scripts/benchmark.py` would."""
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module


@pytest.fixture
def benchmark(script, tmp_path, monkeypatch):
    """Run the script's command line, and return the page of its mode."""
    pytest.importorskip("matplotlib")

    def run(line):
        folders = f"--output={tmp_path}", f"--cache={tmp_path / 'networks'}"
        monkeypatch.setattr(sys, "argv", ["benchmark.py", *line.split(), *folders])
        script("benchmark").main()
        return (tmp_path / f"{line.split()[0]}.md").read_text("utf-8")

    threads = torch.get_num_threads()
    yield run
    torch.set_num_threads(threads)


@pytest.mark.parametrize("name", ["tiny-cnn", "tiny-rand", "weighted.hgr"])
def test_the_scorer_agrees_with_evaluate(name, script, tmp_path, monkeypatch):
    networks, scorer = script("benchmarks.networks"), script("benchmarks.scorer")
    monkeypatch.chdir(tmp_path)
    Path("weighted.hgr").write_text("% sizes too\n3 5 11\n2 1 2\n7 2 3 4 4\n1 4 5\n1\n2\n1\n0\n3\n")
    path = networks.built(*networks.find([name], tmp_path)).path
    graph = torchhgp.load(path)
    for count in (1, 3, 40):
        parts = np.random.default_rng(count).integers(count, size=graph.num_nodes)
        ours, theirs = torchhgp.evaluate(graph, parts), scorer.score(scorer.read(path), parts)
        assert theirs == pytest.approx(
            (ours.connectivity, ours.num_parts, int(ours.sizes.max()), int(ours.inbound.max())), rel=1e-12
        )


def test_the_optimum_is_the_least_of_all_assignments(script):
    optimum, scorer = script("benchmarks.modes.optimum"), script("benchmarks.scorer")
    problems = (optimum.small_problem(seed) for seed in range(1, 100, 2))
    graph, limits = next(each for each in problems if len(each[0].node_sizes) == 6)
    assignments = itertools.product(*(range(node + 1) for node in range(6)))
    scores = (scorer.score(graph, np.array(parts)) for parts in assignments)
    least = min(score.connectivity for score in scores if score.keeps(limits))
    assert optimum.least_connectivity(graph, limits) == least


def test_runs_are_tabulated_plotted_and_not_repeated(benchmark, tmp_path, capsys):
    options = "--networks tiny-cnn tiny-rand --methods default one-pass mt-kahypar --threads 1"
    page = benchmark(f"compare {options}")
    runs = json.loads((tmp_path / "runs.json").read_text())["runs"]
    assert {run["trial"]["method"] for run in runs} >= {"default", "one-pass"}
    assert all(run["valid"] and f" {run['connectivity']:,.0f} |" in page for run in runs)
    assert {path.name for path in tmp_path.glob("*.png")} == {"compare.png", "tradeoff.png"}

    capsys.readouterr()
    assert "total ÷ floor" in benchmark(f"phases {options}")
    assert capsys.readouterr().out.count("kept from before") == len(runs)


def test_threads_are_compared_with_one(benchmark, script):
    assert "| tiny-cnn | default |" in benchmark("threads --networks tiny-cnn --threads 2")
    serial_fraction = script("benchmarks.modes.threads").serial_fraction
    assert [serial_fraction(speedup, 2) for speedup in (1, 1.6, 2)] == [1, 0.25, 0]
