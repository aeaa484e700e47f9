"""What one level's refinement may be relied on for."""

import pytest

from tests import graphs, reference
from tests.scoring.definitions import Case, connectivity
from torchhgp import Constraints
from torchhgp.kernels.level import Parts
from torchhgp.search.refinement.annealing import measure
from torchhgp.search.refinement.outcomes import refine
from torchhgp.search.schedules import Annealing
from torchhgp.search.solution import Solution


@pytest.mark.parametrize("seed", range(30))
def test_refining_keeps_the_limits_and_never_loses(seed):
    problem = graphs.random_levels(seed, depth=1 + seed % 2)[-1]
    ids = graphs.random_parts(problem, seed)
    parts = Parts(graphs.ids(ids), max(ids) + 1)
    start = Solution(parts, measure(problem.level, parts, problem.context).connectivity)
    result = refine(problem.level, start, Annealing(10, temperature=4), problem.context)
    assert reference.is_valid(problem, result.parts.ids.tolist())
    assert result.connectivity == connectivity(problem.case, result.parts.ids.tolist()) <= start.connectivity


def test_full_parts_trade_nodes():
    """Two cliques, each with one node in the other's part: no single move fits."""
    cliques = [range(8), range(8, 16)]
    edges = [({one}, {other}) for clique in cliques for one in clique for other in clique if one < other]
    problem = graphs.problem_of(Case(edges, [1] * len(edges), [1] * 16), Constraints(max_size=8))
    parts = Parts(graphs.ids([1] + [0] * 8 + [1] * 7), 2)
    start = Solution(parts, measure(problem.level, parts, problem.context).connectivity)
    assert refine(problem.level, start, Annealing(20), problem.context).connectivity == 0
