"""The host's annealing keeps its tables equal to a count from scratch."""

import numpy as np
import pytest
import torch

from tests.graphs import random_levels, random_parts
from torchhgp.kernels.level import Parts, part_groups
from torchhgp.search.balanced.plan import choose_plan
from torchhgp.search.balanced.refinement import attempt_of, refined
from torchhgp.search.presets import DEFAULT


@pytest.mark.parametrize("seed", range(40))
def test_an_attempt_has_the_connectivity_and_overloads_that_it_claims(seed):
    for problem in random_levels(seed):
        level, context = problem.level, problem.context
        ids = torch.as_tensor(np.array(random_parts(problem, seed)), dtype=torch.int32)
        start = attempt_of(level, Parts(ids, int(ids.max()) + 1), context)
        (found,) = refined(level, [start], choose_plan(level, DEFAULT, context), context)
        assert found.rank() == attempt_of(level, found.parts, context).rank()
        assert torch.equal(part_groups(level, found.parts)[found.parts.ids], level.groups)
        assert start.over or found.rank() <= start.rank()
