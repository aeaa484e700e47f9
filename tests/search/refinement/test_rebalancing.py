"""Any assignment becomes a valid one."""

import random

import pytest

from tests import graphs, reference
from tests.scoring.definitions import Case, connectivity
from torchhgp import Constraints
from torchhgp.kernels.level import Parts
from torchhgp.search.refinement.rebalancing import repair


def repaired(problem, keys):
    ids = [sorted(set(keys)).index(key) for key in keys]
    parts = Parts(graphs.ids(ids), max(ids) + 1)
    solution = repair(problem.level, parts, problem.context)
    return solution.parts, solution.connectivity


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
