import random

import pytest

from tests import graphs, reference
from tests.scoring.definitions import Case, connectivity
from torchhgp import Constraints
from torchhgp.search.initial.growth import grow


@pytest.mark.parametrize("seed", range(60))
def test_grown_parts_are_valid_and_counted(seed):
    problem = graphs.random_levels(seed, depth=1 + seed % 2)[-1]
    parts, cost, order = grow(problem.level, 4 if seed % 3 == 0 else 100, problem.context)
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
    parts, cost, _ = grow(problem.level, 100, problem.context)
    assert (parts.total, cost) == (8, 0)
