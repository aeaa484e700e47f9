"""Neighbours, the histogram and the candidates equal the paper's definitions on the plain edges."""

import functools
import random

import pytest
import torch

from tests import reference
from tests.graphs import (
    contracted,
    ids,
    lists_of,
    problem_of,
    random_clusters,
    random_levels,
    random_problem,
)
from tests.scoring.definitions import Case
from tests.threaded import split_over
from torchhgp import Constraints, InputError
from torchhgp.kernels.backends import cpu
from torchhgp.kernels.interface import Rating, Scaling
from torchhgp.kernels.level import SCALE_BITS
from torchhgp.runtime import memory

SEEDS = range(50)
ANY_SIZE = 1000  # more pins than any bundle here has


def neighbours_of(problem):
    return [sorted(reference.histogram(problem.case, node)) for node in problem.nodes]


def both_ways(problem, rating, count):
    """Each node's (score, candidate) list, without and with materialised neighbours."""
    level, context = problem.level, problem.context
    arguments = cpu.node_loads(level), context.numbers(context.limits), rating, count
    found = (
        cpu.best_candidates(level, *arguments),
        cpu.best_among(level, cpu.neighbour_sets(level), *arguments),
    )
    return [[list(zip(*row)) for row in zip(best.scores.tolist(), best.nodes.tolist())] for best in found]


def score(rating, node, other, total):
    """As `Rating` defines it, with every scale 1."""
    if not (rating.free[node] and rating.free[other]):
        return 0
    base = total << SCALE_BITS
    noise = reference.mix(rating.seed, (min(node, other) << 31) + max(node, other)) >> 47
    return 1 + base + (base * (noise * rating.noise >> 16) >> 16)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_neighbours_are_the_other_pins_of_a_nodes_edges_when_built_and_when_merged(threads):
    for seed in SEEDS:
        problem = random_problem(seed)
        with split_over(threads):
            merged = cpu.neighbour_sets(problem.level)
            assert lists_of(merged) == neighbours_of(problem)
            for _ in range(2):
                clusters = random_clusters(problem, seed)
                problem = contracted(problem, clusters)
                merged = cpu.merge_neighbours(merged, ids(clusters), len(problem.nodes))
                assert (
                    lists_of(merged) == lists_of(cpu.neighbour_sets(problem.level)) == neighbours_of(problem)
                )


@pytest.mark.parametrize("edges", [[range(400)], [range(start, start + 40) for start in range(360)]])
def test_neighbours_that_cannot_fit_in_memory_are_refused(edges, monkeypatch):
    case = Case([(set(), set(nodes)) for nodes in edges], [1] * len(edges), [1] * 400)
    level = problem_of(case, Constraints(max_size=8)).level
    monkeypatch.setattr(memory, "UNCHECKED_BYTES", 0)
    monkeypatch.setattr(memory, "available_memory", lambda: 100_000)
    with pytest.raises(InputError, match="neighbours"):
        cpu.neighbour_sets(level)


@pytest.mark.parametrize(("count", "noise", "threads"), [(1, 0, 1), (4, 0, 2), (4, 4096, 5), (30, 0, 1)])
def test_candidates_are_the_valid_neighbours_with_the_highest_bins(count, noise, threads):
    for seed in SEEDS:
        generator = random.Random(seed)
        for problem in random_levels(seed, depth=2, most_nodes=20):
            free = [not noise or generator.random() < 0.8 for _ in problem.nodes]
            rating = Rating(
                cpu.bundle_scales(problem.level, Scaling(False, ANY_SIZE)), torch.tensor(free), noise, seed
            )
            expected = []
            for node in problem.nodes:
                ranked = reference.candidates(problem, node, functools.partial(score, rating, node))
                expected.append(([each for each in ranked if each[0]] + [(0, node)] * count)[:count])
            with split_over(threads):
                assert both_ways(problem, rating, count) == [expected, expected]


def test_a_rating_per_pin_favours_the_small_edge():
    case = Case([({0}, {1}), ({0}, {2, 3, 4, 5})], [1, 2], [1] * 6)
    problem = problem_of(case, Constraints(max_size=2))
    for per_pin, favourite in ((False, 5), (True, 1)):
        rating = Rating(
            cpu.bundle_scales(problem.level, Scaling(per_pin, ANY_SIZE)),
            torch.ones(6, dtype=torch.int64),
            0,
            0,
        )
        assert [best[0][0][1] for best in both_ways(problem, rating, 1)] == [favourite, favourite]
