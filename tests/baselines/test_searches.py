import random

import numpy as np
import pytest

from tests.scoring import definitions
from torchhgp import Constraints, Hypergraph, baselines
from torchhgp.baselines import fm, loops
from torchhgp.baselines.levels import first_level


def plain_overlap(case, max_size):
    """The overlap baseline in plain Python, for unit sizes and no limit but `max_size`.

    The node that a full part refuses starts the next part.
    """
    pins = [sources | destinations for sources, destinations in case.edges]
    parts = {}
    open_part = set()

    def overlap(node):
        return sum(weight for weight, edge in zip(case.weights, pins) if node in edge and open_part & edge)

    for step in range(len(case.sizes)):
        node = max((node for node in range(len(case.sizes)) if node not in parts), key=overlap)
        open_part = open_part | {node} if step % max_size else {node}
        parts[node] = step // max_size
    return [parts[node] for node in sorted(parts)]


def weighted_case(seed):
    case = definitions.random_case(seed)
    weights = [random.Random(f"{seed} {edge}").randint(1, 20) for edge in range(len(case.edges))]
    return case._replace(weights=weights, sizes=[1] * len(case.sizes))


def test_overlap_takes_the_node_that_shares_the_most_weight():
    for seed in range(60):
        case = weighted_case(seed)
        max_size = 2 + seed % 6
        result = baselines.overlap(case.graph(), Constraints(max_size))
        assert result.assignment.tolist() == plain_overlap(case, max_size)


def refined(case, parts, limits):
    level, context = first_level(case.graph().bundles, Constraints(**limits))
    return fm.refine(level, np.array(parts), context).tolist()


def test_refinement_keeps_the_limits_and_never_ends_worse():
    gains = []
    for seed in range(60):
        case = weighted_case(seed)
        parts = definitions.random_assignment(case, seed)
        counts = definitions.counts(case, parts)
        limits = {definitions.LIMIT_OF[name]: max(1, *counts[name]) for name in counts if name != "routes"}
        better = refined(case, parts, limits)
        assert definitions.keeps(case, better, limits)
        gains.append(definitions.connectivity(case, parts) - definitions.connectivity(case, better))
    assert min(gains) >= 0
    assert np.median(gains) > 0


def test_refinement_takes_a_loss_for_a_larger_gain():
    # Nodes 0 and 1 belong with the anchor 3, but either one alone loses by leaving the other.
    pairs = {(0, 1): 5, (0, 3): 3, (1, 3): 3, (0, 2): 1}
    case = definitions.Case([(set(), set(pair)) for pair in pairs], list(pairs.values()), [1, 1, 3, 3])
    assert refined(case, [0, 0, 0, 1], {"max_size": 5}) == [1, 1, 0, 1]


def shuffled_cliques(count, size):
    ids = np.random.default_rng(0).permutation(count * size).reshape(count, size)
    inside = [(node, clique[clique != node]) for clique in ids for node in clique]
    return Hypergraph.from_edges([*inside, *zip(ids[:-1, 0], ids[1:, 1])])


@pytest.mark.parametrize("method", [baselines.overlap, baselines.sequential_multilevel])
def test_a_chain_of_cliques_is_cut_between_them_whatever_the_ids(method):
    result = method(shuffled_cliques(12, 8), Constraints(8))
    assert result.connectivity <= 0.2 * baselines.one_pass(result.graph, Constraints(8)).connectivity


@pytest.mark.parametrize("method", [baselines.overlap, baselines.sequential_multilevel])
def test_the_result_does_not_depend_on_how_the_steps_are_batched(method, monkeypatch):
    graph = shuffled_cliques(20, 7)
    usual = method(graph, Constraints(17, 30)).assignment
    monkeypatch.setattr(loops, "MAX_STEPS", 1)
    assert method(graph, Constraints(17, 30)).assignment.equal(usual)


def test_the_seed_sets_the_order_of_visits():
    graph = shuffled_cliques(20, 7)
    results = [baselines.sequential_multilevel(graph, Constraints(5), seed=seed) for seed in (0, 1)]
    assert not results[0].assignment.equal(results[1].assignment)
