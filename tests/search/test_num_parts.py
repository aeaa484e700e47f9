"""`num_parts`: exactly so many balanced parts, together with every other option."""

import math
import random

import numpy as np
import pytest
import torch

import torchhgp
from tests.scoring import definitions
from tests.search.problems import KINDS, PRESETS, sheet
from tests.threaded import split_over
from torchhgp import Constraints, Hypergraph, InfeasibleError, InputError


def planted(seed):
    """Options that a random assignment keeps with a little to spare. So a valid result exists."""
    generator, case = random.Random(seed), definitions.random_case(seed)
    parts = definitions.random_assignment(case, seed)
    counts, count = definitions.counts(case, parts), max(parts) + 1
    names = generator.sample(definitions.COUNTS[1:], generator.randint(0, 2))
    limits = {definitions.LIMIT_OF[name]: max(counts[name]) * 5 // 4 + 1 for name in names}
    mean = max(math.ceil(sum(case.sizes) / count), 1)
    options = {"num_parts": count, "imbalance": max(max(counts["sizes"]) / mean - 0.99, 0)}
    if generator.random() < 0.4:
        options["groups"] = [part % 3 for part in parts]
    if generator.random() < 0.5:
        options["fixed"] = [part if generator.random() < 0.3 else -1 for part in parts]
    if generator.random() < 0.3:
        options["initial"] = generator.choice([parts, definitions.random_assignment(case, seed + 1)])
    return case, parts, limits, options


def check_planted(seed):
    case, known, limits, options = planted(seed)
    result = torchhgp.partition(case.graph(), Constraints(**limits), preset=PRESETS[seed % 4], **options)
    parts, count = result.assignment.tolist(), options["num_parts"]
    counts = definitions.counts(case, parts)
    assert set(parts) == set(range(count))
    assert max(counts["sizes"]) <= (1 + options["imbalance"]) * math.ceil(sum(case.sizes) / count)
    assert all(max(counts[name[4:]]) <= limit for name, limit in limits.items())
    assert all(wanted in (-1, part) for wanted, part in zip(options.get("fixed", []), parts))
    assert len(set(zip(options.get("groups", parts), parts))) == count
    if options.get("initial") == known:
        assert result.connectivity <= definitions.connectivity(case, known)


@pytest.mark.parametrize("seed", range(40))
def test_all_options_hold_together(seed):
    check_planted(seed)


def chain_of_cliques(sizes, seed=0):
    """With shuffled ids, and one edge from each clique to the next."""
    ends = np.cumsum(sizes)
    ids = np.random.default_rng(seed).permutation(ends[-1])
    cliques = np.split(ids, ends[:-1])
    edges = [(node, clique) for clique in cliques for node in clique]
    return Hypergraph.from_edges(edges + [(ids[end - 1], ids[end]) for end in ends[:-1]])


@pytest.mark.parametrize("preset", PRESETS[1:])
@pytest.mark.parametrize("count", [2, 3, 6])
def test_it_cuts_between_cliques(count, preset):
    result = torchhgp.partition(chain_of_cliques([20] * 12), num_parts=count, preset=preset)
    assert result.connectivity == count - 1


def test_a_wide_imbalance_lets_a_small_clique_be_a_part():
    assert torchhgp.partition(chain_of_cliques([200, 6]), num_parts=2, imbalance=1).connectivity == 1


@pytest.mark.parametrize("count", [1, 2, 7, 100, 1600])
def test_no_imbalance_gives_equal_parts(count):
    result = torchhgp.partition(sheet(40, 3, 1.5), num_parts=count, imbalance=0, preset="fast")
    assert result.num_parts == count
    assert result.sizes.max() == math.ceil(1600 / count)


def test_only_named_limits_hold_beside_it():
    graph = sheet(50, 3, 1.5)
    assert torchhgp.partition(graph, num_parts=2, preset="fast").constraints == Constraints(1287, max_parts=2)
    with pytest.raises(InfeasibleError, match="num_parts is 2, and the nodes need at least 3 parts"):
        torchhgp.partition(graph, "small", num_parts=2)


@pytest.mark.parametrize("kind", ["layered", "sparse"])
def test_the_thread_count_changes_nothing(kind):
    graph, results = KINDS[kind][0](), []
    for count in (1, 3):
        with split_over(count):
            results.append(torchhgp.partition(graph, num_parts=4).assignment)
    assert torch.equal(*results)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"num_parts": 0}, InputError, "num_parts is 0"),
        ({"num_parts": 2.5}, InputError, "num_parts is 2.5"),
        ({"num_parts": True}, InputError, "num_parts is True"),
        ({"num_parts": 2, "imbalance": -0.1}, InputError, "imbalance is -0.1"),
        ({"num_parts": 2, "imbalance": math.nan}, InputError, "imbalance is nan"),
        ({"imbalance": 0.1}, InputError, "Give num_parts too"),
        ({"num_parts": 3, "constraints": Constraints(max_parts=2)}, InputError, "max_parts is 2"),
        ({"num_parts": 6}, InfeasibleError, "only 5 nodes"),
        ({"num_parts": 4}, InfeasibleError, "Node 4 has size 4, .* takes 2. .* imbalance to 1.001"),
        ({"num_parts": 2, "groups": [0, 1, 2, 0, 0]}, InfeasibleError, "the 3 groups need at least 3 parts"),
        ({"num_parts": 2, "groups": [0, 1, 1, 1, 1]}, InfeasibleError, "Raise imbalance"),
    ],
)
def test_bad_input_is_refused_before_any_search(options, error, message, capsys):
    graph = Hypergraph.from_edges([(0, [1, 2])], node_sizes=[1, 1, 1, 1, 4])
    with pytest.raises(error, match=message):
        torchhgp.partition(graph, progress=True, **options)
    assert "preparation" not in capsys.readouterr().err  # the bar of a search's first phase


def test_sizes_that_no_search_can_balance_are_not_called_proven():
    graph = Hypergraph.from_edges([(0, [1, 2])], node_sizes=[2, 2, 4, 6])
    with pytest.raises(InfeasibleError, match=r"num_parts=2 .* not proven"):
        torchhgp.partition(graph, num_parts=2, imbalance=0)


@pytest.mark.parametrize("seed", range(20))
def test_unequal_sizes_that_largest_first_balances_are_never_refused(seed):
    generator = np.random.default_rng(seed)
    count = int(generator.integers(3, 24))
    sizes = generator.integers(1, 100, 3 * count)
    loads = np.zeros(count, int)
    for size in np.sort(sizes)[::-1]:
        loads[loads.argmin()] += size
    imbalance = loads.max() / math.ceil(sizes.sum() / count) - 1 + 1e-9
    edges = [(node, generator.integers(len(sizes), size=3)) for node in range(len(sizes))]
    result = torchhgp.partition(
        Hypergraph.from_edges(edges, node_sizes=sizes), num_parts=count, imbalance=imbalance
    )
    assert result.sizes.max() <= loads.max()
