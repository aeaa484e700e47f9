"""`fixed`: nodes end in the parts that they are given, with any number of parts."""

import random

import numpy as np
import pytest

import torchhgp
from tests.scoring import definitions
from tests.search.problems import PRESETS, random_limits, sheet
from torchhgp import Constraints, Hypergraph, InfeasibleError, InputError
from torchhgp.search.preparation.fixed import over_blocks

PATH = Hypergraph.from_edges([(node, node + 1) for node in range(5)])


@pytest.mark.parametrize("seed", range(30))
def test_fixed_nodes_keep_their_ids_under_any_limits(seed):
    generator, case = random.Random(seed), definitions.random_case(seed)
    nodes, limits = range(len(case.sizes)), random_limits(case, seed)
    fixed = [part if generator.random() < 0.2 else -1 for part in generator.sample(nodes, len(nodes))]
    initial = definitions.random_assignment(case, seed) if seed % 3 == 0 else None
    result = torchhgp.partition(
        case.graph(), Constraints(**limits), preset=PRESETS[seed % 4], fixed=fixed, initial=initial
    )
    parts = result.assignment.tolist()
    assert set(parts) == set(range(result.num_parts))
    assert all(wanted in (-1, part) for wanted, part in zip(fixed, parts))
    counts = definitions.counts(case, parts)
    assert all(max(counts[name]) <= limits.get(limit, np.inf) for name, limit in definitions.LIMIT_OF.items())


def test_ids_that_would_fit_in_one_part_stay_apart(capsys):
    result = torchhgp.partition(PATH, fixed=[1, -1, -1, -1, -1, 0], progress=True)
    assert (result.num_parts, result.connectivity) == (2, 1)
    assert "preparation" in capsys.readouterr().err  # the tests of bad input rely on this bar


def test_gaps_are_filled_with_the_nodes_that_cost_least():
    graph = Hypergraph.from_edges([(0, [1, 2]), (1, [0, 2]), (2, 3)], num_nodes=5)
    result = torchhgp.partition(graph, fixed=[2, -1, -1, -1, -1])
    assert result.assignment[:3].tolist() == [2, 2, 2]
    assert (result.num_parts, result.connectivity) == (3, 1)


@pytest.mark.parametrize("options", [{"num_parts": 4}, {"constraints": Constraints(412, max_parts=4)}])
def test_free_nodes_gather_around_fixed_ones(options):
    """Most of a good partition is taken away, and its ids are turned."""
    graph = sheet(40, 3, 1.5)
    free = torchhgp.partition(graph, num_parts=4)
    fixed = np.where(np.arange(1600) % 8 == 0, 3 - free.assignment.numpy(), -1)
    result = torchhgp.partition(graph, fixed=fixed, **options)
    assert (result.assignment.numpy()[::8] == fixed[::8]).all()
    assert result.connectivity <= 1.05 * free.connectivity


def test_relays_are_free():
    graph = Hypergraph.from_edges([(node, 8) for node in range(8)])
    result = torchhgp.partition(graph, Constraints(max_inbound=4), split=True, fixed=[-1] * 8 + [1])
    assert result.graph.num_nodes > 9
    assert result.assignment[8] == 1


def test_a_block_follows_its_fixed_node():
    blocks = np.array([0, 0, 1, 1, 2])
    assert over_blocks(np.array([-1, 3, -1, -1, 0]), blocks).tolist() == [3, 3, -1, -1, 0]
    with pytest.raises(InputError, match="node 0 in part 1, and another node of its block in part 3"):
        over_blocks(np.array([1, 3, -1, -1, 0]), blocks)


@pytest.mark.parametrize(
    ("fixed", "options", "error", "message"),
    [
        ([0, 1], {}, InputError, "fixed has 2 entries"),
        ({0: 1}, {}, InputError, "fixed is a dict"),
        ([True] * 6, {}, InputError, "True and False"),
        ([0, -2, 0, 0, 0, 0], {}, InputError, "node 1 in part -2"),
        ([0, 0.5, 0, 0, 0, 0], {}, InputError, "node 1 in part 0.5"),
        ([2, -1, -1, -1, -1, -1], {"num_parts": 2}, InputError, "part 2, but num_parts is 2"),
        ([2, -1, -1, -1, -1, -1], {"constraints": Constraints(max_parts=2)}, InputError, "max_parts is 2"),
        ([10**12, -1, -1, -1, -1, -1], {}, InfeasibleError, "can fill only 6"),
        ([0, 0, 1, 1, 1, 1], {"num_parts": 3, "imbalance": 1}, InfeasibleError, "can fill only 2"),
        ([0, 0, 0, 0, -1, -1], {"num_parts": 2}, InfeasibleError, "part 0 have size 4, .* or imbalance"),
        ([-1, 0, 0, 0, -1, -1], {"constraints": Constraints(max_inbound=2)}, InfeasibleError, "3 inbound"),
        (
            [0, 0, 0, -1, -1, -1],
            {"constraints": Constraints(max_routes=2)},
            InfeasibleError,
            "least 3 routes",
        ),
        ([0, -1, -1, 0, -1, -1], {"groups": [0, 0, 0, 1, 1, 1]}, InfeasibleError, "nodes 0 and 3 in part 0"),
        ([0, 1, -1, -1, -1, -1], {"groups": [0, 0, 0, 1, 1, 1], "num_parts": 2}, InfeasibleError, "need 3"),
    ],
)
def test_bad_input_is_refused_before_any_search(fixed, options, error, message, capsys):
    with pytest.raises(error, match=message):
        torchhgp.partition(PATH, fixed=fixed, progress=True, **options)
    assert "preparation" not in capsys.readouterr().err  # the bar of a search's first phase
