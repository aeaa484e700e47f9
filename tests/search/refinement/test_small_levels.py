"""The host's annealing keeps its tables equal to a count from scratch."""

import pytest
import torch

from tests.graphs import ids, random_levels, random_parts
from torchhgp.kernels.level import Parts, part_groups
from torchhgp.search.refinement.annealing import measure
from torchhgp.search.refinement.small_levels import anneal_on_host
from torchhgp.search.schedules import DEFAULT_SCHEDULES
from torchhgp.search.solution import Solution


@pytest.mark.parametrize("seed", range(20))
def test_a_run_has_the_loads_and_connectivities_that_it_claims(seed):
    for problem in random_levels(seed, limits=("max_size", "max_inbound", "max_synapses")):
        level, context, homes = problem.level, problem.context, random_parts(problem, seed)
        start = Parts(ids(homes), max(homes) + 1)
        before = measure(level, start, context).connectivity
        for end in anneal_on_host(
            level, [Solution(start, before)] * 2, DEFAULT_SCHEDULES.balanced_small, context
        ):
            last, best = (
                measure(level, Parts(each, start.total), context) for each in (end.parts, end.best_parts)
            )
            assert end.connectivities.tolist() == [last.connectivity, best.connectivity]
            assert torch.equal(end.loads, last.loads)
            assert best.connectivity <= before
            assert (best.loads <= context.numbers(context.limits)).all()
            assert torch.equal(part_groups(level, start)[end.parts], level.groups)
