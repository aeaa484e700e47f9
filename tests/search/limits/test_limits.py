"""Every result keeps every limit, recounted from its definition."""

import itertools
import random

import numpy as np
import pytest

import torchhgp
from tests.scoring import definitions
from tests.search.problems import PRESETS, random_limits, sheet
from torchhgp import Constraints, Hypergraph, InfeasibleError, InputError


def checked_parts(case, limits, **options):
    result = torchhgp.partition(case.graph(), Constraints(**limits), **options)
    parts = result.assignment.tolist()
    assert set(parts) == set(range(result.num_parts))
    assert definitions.keeps(case, parts, limits)
    assert result.connectivity == pytest.approx(definitions.connectivity(case, parts))
    return parts


@pytest.mark.parametrize("limit", definitions.LIMIT_OF.values())
@pytest.mark.parametrize("preset", ["paper", "default"])
def test_each_limit_holds_alone(limit, preset):
    for seed in range(8):
        case = definitions.random_case(seed)
        checked_parts(case, random_limits(case, seed, [limit]), preset=preset)


@pytest.mark.parametrize("seed", range(80))
def test_limits_and_groups_hold_together_and_no_two_parts_could_merge(seed):
    case, generator = definitions.random_case(100 + seed), random.Random(seed)
    limits, preset = random_limits(case, seed), PRESETS[seed % 4 if seed < 16 else seed % 3]
    groups = [generator.choice([-5, 3]) if seed % 5 == 0 else 0 for _ in case.sizes]
    parts = checked_parts(case, limits, preset=preset, groups=groups, seed=seed)
    group_of = dict(zip(parts, groups))
    assert [group_of[part] for part in parts] == groups
    for one, other in itertools.combinations(group_of, 2):
        if preset != "paper" and group_of[one] == group_of[other]:
            merged = np.unique([one if part == other else part for part in parts], return_inverse=True)[1]
            assert not definitions.keeps(case, merged.tolist(), limits)


@pytest.mark.parametrize("preset", PRESETS[:3])
def test_parts_can_be_held_to_their_lower_bound(preset):
    result = torchhgp.partition(sheet(32, 6, 2), Constraints(max_size=64, max_parts=16), preset=preset)
    assert result.sizes.tolist() == [64] * 16


def test_fewer_parts_are_bought_with_connectivity():
    cliques = [(node, range(node // 6 * 6, node // 6 * 6 + 6)) for node in range(60)]
    graph = Hypergraph.from_edges(cliques)
    free, held = (torchhgp.partition(graph, Constraints(max_size=10, max_parts=most)) for most in (None, 6))
    assert (free.num_parts, free.connectivity) == (10, 0)
    assert held.num_parts == 6
    assert held.connectivity > 0


def test_too_few_parts_are_refused_as_proven_or_not():
    graph = Hypergraph.from_edges([], node_sizes=[3, 3, 3, 3, 3, 3, 2])  # 20 in all, but none add up to 10
    with pytest.raises(InfeasibleError, match=r"fewest parts reached is 3\. It is not proven"):
        torchhgp.partition(graph, Constraints(max_size=10, max_parts=2))
    with pytest.raises(InfeasibleError, match="proven") as refusal:
        torchhgp.partition(graph, Constraints(max_size=10, max_parts=1))
    assert "not proven" not in str(refusal.value)


def test_routes_hold_where_most_parts_would_be_over():
    graph = sheet(30, 30, 3)
    free = torchhgp.partition(graph, Constraints(max_size=100))
    limit = int(free.routes.median()) * 2 // 3
    held = torchhgp.partition(graph, Constraints(max_size=100, max_routes=limit))
    assert held.routes.max() <= limit
    assert held.num_parts < 4 * free.num_parts


@pytest.mark.parametrize("groups", ["layer", "population", [0, 1], [0.5] * 9])
def test_bad_groups_are_refused(groups):
    with pytest.raises(InputError, match="groups"):
        torchhgp.partition(sheet(3, 2, 1), groups=groups)
