"""Packing leaves no two parts that fit together, and few parts."""

import itertools

import pytest

from tests import graphs, reference
from tests.scoring.definitions import Case
from torchhgp import Constraints
from torchhgp.search.limits import packing


@pytest.mark.parametrize("pairs_per_pin", [0, packing.PAIRS_PER_PIN], ids=["rating first", "pairs first"])
@pytest.mark.parametrize("seed", range(40))
def test_no_two_packed_parts_fit_together(seed, pairs_per_pin, monkeypatch):
    monkeypatch.setattr(packing, "PAIRS_PER_PIN", pairs_per_pin)
    problem = graphs.random_levels(seed, depth=1 + seed % 3)[-1]
    parts = packing.pack_nodes(problem.level, problem.context)
    members = reference.members(parts.ids.tolist(), parts.total)
    assert all(held and reference.fits(problem, held) for held in members)
    assert not any(reference.fits(problem, one | other) for one, other in itertools.combinations(members, 2))


def test_parts_that_share_only_a_huge_edge_are_merged():
    problem = graphs.problem_of(
        Case([(set(), set(range(1, 3000))), (set(), {0})], [1, 1], [1] * 3000),
        Constraints(max_inbound=1, max_size=4),
    )
    parts = packing.pack_nodes(problem.level, problem.context)
    assert parts.total <= 3000 // 3


def test_small_parts_fill_new_ones_well():
    """Pairs of pairs would stop at 64 of 100."""
    problem = graphs.problem_of(Case([], [], [1] * 6400), Constraints(max_size=100))
    assert packing.pack_nodes(problem.level, problem.context).total <= 65
