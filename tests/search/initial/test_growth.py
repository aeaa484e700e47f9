"""Growth gives valid parts with their exact cost, and the same ones on any number of threads."""

import random

import numpy as np
import pytest
import torch

from tests import graphs, reference
from tests.scoring.definitions import Case, connectivity
from torchhgp import Constraints, Hypergraph
from torchhgp.kernels import choose
from torchhgp.runtime import threads
from torchhgp.search import structure
from torchhgp.search.context import Context
from torchhgp.search.initial import fronts
from torchhgp.search.initial.growth import grow
from torchhgp.search.preparation.finest import finest_level
from torchhgp.search.problem import Problem
from torchhgp.search.refinement.annealing import measure


@pytest.mark.parametrize("seed", range(60))
def test_grown_parts_are_valid_and_counted(seed, monkeypatch):
    if seed % 3 == 0:
        monkeypatch.setattr(structure, "NEVER_RATED_PINS", 4)
    problem = graphs.random_levels(seed, depth=1 + seed % 2)[-1]
    parts, cost, order = grow(problem.level, problem.context)
    ids = parts.ids.tolist()
    assert reference.is_valid(problem, ids)
    assert set(ids) == set(range(parts.total))
    assert cost == connectivity(problem.case, ids)
    assert sorted(order.tolist()) == list(problem.nodes)
    assert [ids[node] for node in order.tolist()] == sorted(ids)


def test_growth_finds_shuffled_communities():
    generator = random.Random(0)
    nodes = generator.sample(range(200), 200)
    communities = [nodes[start : start + 25] for start in range(0, 200, 25)]
    edges = [({node}, set(generator.sample(each, 12))) for each in communities for node in each]
    problem = graphs.problem_of(Case(edges, [1] * 200, [1] * 200), Constraints(max_inbound=25))
    parts, cost, _ = grow(problem.level, problem.context)
    assert (parts.total, cost) == (8, 0)


def scattered(nodes, fan_out, reach):
    pre = np.arange(nodes).repeat(fan_out)
    post = (pre + np.random.default_rng(0).integers(reach, size=len(pre))) % nodes
    return Hypergraph.from_synapses(pre, post)


@pytest.mark.parametrize("reach", [60, 20_000])
def test_fronts_give_the_same_parts_on_any_threads_and_however_often_they_pause(monkeypatch, reach):
    problem = Problem(
        scattered(20_000, 12, reach).bundles, Constraints(max_inbound=300), np.zeros(20_000, np.int64)
    )
    context = Context(choose("cpu", None)[1], tuple(problem.limits.values()), torch.device("cpu"), 5)
    level = finest_level(problem, context)
    monkeypatch.setattr(fronts, "ROUNDS_LEFT", 2)
    over_chunks, splits, found = threads.over_chunks, [], []

    def recorded(kernel, chunks, *arguments):
        splits.append(chunks)
        over_chunks(kernel, chunks, *arguments)

    monkeypatch.setattr(threads, "over_chunks", recorded)
    least_fronts = 3 if reach < 100 else 2  # scattered fronts collide, so there are fewer of them
    for count, chunk in (1, 10**8), (2, 10**8), (3, 40_000):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        monkeypatch.setattr(threads, "LARGEST_CHUNK", chunk)
        splits.clear()
        parts, cost, order = grow(level, context)
        found.append((parts.ids.tolist(), cost, order.tolist()))
        assert max(splits) >= min(count, least_fronts)
    assert found[0] == found[1] == found[2]
    state = measure(level, parts, context)
    assert state.connectivity == cost
    assert (state.loads <= torch.tensor(context.limits)).all()
