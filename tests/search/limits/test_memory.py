"""Results under `loihi1` keep its true memory, by a plain count, and do not waste cores to do so."""

import numpy as np
import pytest

import torchhgp
from tests.networks import plain, residual
from tests.scoring.plain_memory import plain_memory
from tests.search.problems import PRESETS, scattered
from tests.search.searches import shorten_time_runs
from torchhgp import Hypergraph, baselines
from torchhgp.hardware.constraints import resolve

LAYOUT = resolve("loihi1").memory
GRAPHS = {
    "convolutional": (lambda: plain((2, 8, 16), side=8), 3000),
    "residual": (lambda: residual(8, 6, 1), 2500),
    "scattered": (lambda: scattered(400, 30), 6000),
}


def assert_fits(result, limit):
    memory = plain_memory(result, LAYOUT)
    assert max(memory) <= limit
    return np.mean(memory) / limit


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("kind", GRAPHS)
def test_every_preset_keeps_the_memory_in_well_filled_cores(kind, preset):
    build, limit = GRAPHS[kind]
    result = torchhgp.partition(build(), "loihi1", max_memory=limit, preset=preset)
    assert result.num_parts > 4
    assert assert_fits(result, limit) > (0.5 if preset == "paper" else 0.75)


@pytest.mark.parametrize("baseline", [baselines.one_pass, baselines.overlap, baselines.sequential_multilevel])
@pytest.mark.parametrize("kind", GRAPHS)
def test_every_baseline_keeps_the_memory(kind, baseline):
    build, limit = GRAPHS[kind]
    limits = torchhgp.evaluate(
        build(), np.zeros(build().num_nodes, int), "loihi1", max_memory=limit
    ).constraints
    assert assert_fits(baseline(build(), limits), limit) > 0.5


@pytest.mark.parametrize("kind", GRAPHS)
def test_the_time_objective_keeps_the_memory_on_few_spare_cores(kind, monkeypatch):
    shorten_time_runs(monkeypatch, boost=10)
    build, limit = GRAPHS[kind]
    compact = torchhgp.partition(build(), "loihi1", max_memory=limit)
    cores = compact.num_parts * 5 // 4
    result = torchhgp.partition(build(), "loihi1", max_memory=limit, objective="time", max_parts=cores)
    assert_fits(result, limit)
    assert result.step_time < compact.step_time


def test_a_dense_layer_takes_the_fewest_cores_that_its_rows_allow():
    graph = Hypergraph.from_edges(
        [(node, range(4096, 4396)) for node in range(4096)], node_sizes=[0] * 4096 + [1] * 300
    )
    result = torchhgp.partition(graph, "loihi1", max_routes=10**6)
    assert (result.sizes > 0).sum() == 10  # a row of 30 weights and its header take four words


def test_a_valid_start_is_never_made_worse():
    build, limit = GRAPHS["convolutional"]
    good = torchhgp.partition(build(), "loihi1", max_memory=limit, preset="quality")
    again = torchhgp.partition(build(), "loihi1", max_memory=limit, preset="fast", initial=good.assignment)
    assert again.connectivity <= good.connectivity
