import random

import pytest

from tests import graphs, reference
from tests.scoring.definitions import Case, connectivity
from torchhgp import Constraints
from torchhgp.kernels.level import Parts
from torchhgp.search.multilevel import repair
from torchhgp.search.refinement import rebalancing


def repaired(problem, keys):
    ids = [sorted(set(keys)).index(key) for key in keys]
    parts = Parts(graphs.ids(ids), max(ids) + 1)
    return repair(problem.level, parts, problem.context)


def tightest(problem):
    """The same graph under the lowest limits that each node still keeps alone."""
    alone = [reference.loads(problem, {node}) for node in problem.nodes]
    limits = {name: max(1, *column) for name, column in zip(problem.limits, zip(*alone))}
    if problem.limits["max_inbound"] >= len(problem.case.edges):
        del limits["max_inbound"]
    return graphs.problem_of(problem.case, Constraints(**limits), problem.groups)


@pytest.mark.parametrize("seed", range(60))
def test_any_assignment_is_repaired(seed):
    problem, generator = graphs.random_problem(seed), random.Random(seed)
    problem = tightest(problem) if seed % 2 else problem
    parts, cost = repaired(problem, [(group, generator.randint(0, seed % 4)) for group in problem.groups])
    assert reference.is_valid(problem, parts.ids.tolist())
    assert set(parts.ids.tolist()) == set(range(parts.total))
    assert cost == connectivity(problem.case, parts.ids.tolist())


def test_a_neighbour_with_room_takes_the_overload():
    chain = Case([({node}, {node + 1}) for node in range(19)], [1] * 19, [1] * 20)
    parts, _ = repaired(graphs.problem_of(chain, Constraints(max_size=11)), [0] * 13 + [1] * 7)
    assert parts.total == 2


@pytest.mark.parametrize("seed", range(12))
def test_a_large_level_is_repaired_in_stages(seed, monkeypatch):
    monkeypatch.setattr(rebalancing, "LARGE_PINS", 0)
    test_any_assignment_is_repaired(seed)


@pytest.mark.parametrize(("start", "sweeps"), [([0] * 13 + [1] * 7, [4]), ([0, 0, 1] * 6 + [0, 1], [4, 6])])
def test_shedding_on_a_large_level_goes_on_only_while_it_gains(start, sweeps, monkeypatch):
    chain = Case([({node}, {node + 1}) for node in range(19)], [1] * 19, [1] * 20)
    runs, run = [], rebalancing.run
    monkeypatch.setattr(rebalancing, "LARGE_PINS", 0)
    monkeypatch.setattr(rebalancing, "run", lambda *given: runs.append(len(given[2].rises)) or run(*given))
    repaired(graphs.problem_of(chain, Constraints(max_size=12)), start)
    assert runs == sweeps
