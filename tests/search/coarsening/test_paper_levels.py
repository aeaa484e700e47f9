"""A level scores every assignment as the plain edges do, however often it has been contracted."""

import pytest

from tests import reference
from tests.graphs import (
    LIMITS,
    contracted,
    ids,
    lists_of,
    problem_of,
    random_clusters,
    random_levels,
    random_problem,
)
from tests.scoring.definitions import connectivity, counts, random_assignment, random_case
from torchhgp import Constraints
from torchhgp.kernels.backends import cpu
from torchhgp.kernels.level import INBOUND, WEIGHT_BITS
from torchhgp.search.preparation.finest import fixed_point

SEEDS = range(60)


def bundles_of(level):
    """(destinations, {source: share}, weight, multiplicity, measure) for each bundle."""
    sources = map(dict, map(zip, lists_of(level.sources), lists_of(level.sources, "shares")))
    numbers = level.weights.tolist(), level.multiplicities.tolist(), level.measures.tolist()
    return list(zip(lists_of(level.destinations), sources, *numbers, strict=True))


def bundled_score(level, parts):
    """Connectivity and each part's loads, as `level.py` defines them."""
    total, loads = 0, []
    for held in reference.members(parts, max(parts) + 1):
        loads.append(level.sums[list(held)].sum(0).tolist())
        for destinations, sources, weight, multiplicity, measure in bundles_of(level):
            reached = bool(held.intersection(destinations))
            cost = weight if reached else sum(sources.get(node, 0) for node in held)
            loads[-1][INBOUND] += multiplicity * reached
            if measure:
                loads[-1][measure] += cost
            else:
                total += cost
    return total - int(level.weights[: level.first_tally].sum()), loads


@pytest.mark.parametrize("limits", [*([name] for name in LIMITS), LIMITS], ids="+".join)
def test_bundled_and_unbundled_scores_are_equal_at_every_level(limits):
    counted = set()
    for seed in range(25):
        for problem in random_levels(seed, limits=limits):
            parts = random_assignment(problem.case, seed)
            loads = [reference.loads(problem, held) for held in reference.members(parts, max(parts) + 1)]
            assert bundled_score(problem.level, parts) == (connectivity(problem.case, parts), loads)
            counted |= {name for name, *values in zip(problem.limits, *loads) if any(values)}
    assert counted >= set(limits)


def test_a_limit_has_no_column_only_if_the_whole_graph_keeps_it():
    for seed in range(20):
        case = random_case(seed)
        whole = counts(case, [0] * len(case.sizes))
        for name in ("synapses", "outbound", "incident"):
            if whole[name][0] > 1:
                limit = {f"max_{name}": whole[name][0] - 1}
                assert limit.items() <= problem_of(case, Constraints(**limit)).limits.items()


def test_contraction_keeps_the_score_of_every_coarse_assignment():
    for seed in SEEDS:
        fine = random_problem(seed)
        clusters = random_clusters(fine, seed)
        coarse = contracted(fine, clusters)
        parts = random_assignment(coarse.case, seed)
        projected = [parts[cluster] for cluster in clusters]
        assert bundled_score(coarse.level, parts) == bundled_score(fine.level, projected)
        assert coarse.level.groups.tolist() == coarse.groups


@pytest.mark.parametrize("seed", SEEDS)
def test_every_level_keeps_its_invariants(seed):
    for problem in random_levels(seed):
        level, bundles = problem.level, bundles_of(problem.level)
        for index, (destinations, sources, weight, multiplicity, measure) in enumerate(bundles):
            assert destinations == sorted(set(destinations) - set(sources))
            assert list(sources) == sorted(sources)
            assert destinations and len(destinations) + len(sources) > 1
            assert all(sources.values()) and sum(sources.values()) <= weight
            assert (measure > 0) == (index >= level.first_tally) and not (measure and multiplicity)
        assert len({(tuple(bundle[0]), bundle[-1]) for bundle in bundles}) == len(bundles)
        for side, rows in enumerate([level.inbound, level.outbound]):
            held = [
                [index for index, each in enumerate(bundles) if node in each[side]] for node in problem.nodes
            ]
            assert lists_of(rows) == held


def test_integer_weights_keep_their_proportions_and_fit_a_cell():
    for seed in SEEDS:
        weights = random_case(seed).graph().bundles.weights
        integers = fixed_point(weights)
        assert (integers >= 1).all() and integers.sum() < 2**WEIGHT_BITS
        if weights.any():
            assert integers / integers.sum() == pytest.approx(weights / weights.sum(), abs=1e-7)


def test_a_node_has_the_loads_of_a_part_of_its_own():
    for seed in SEEDS:
        for problem in random_levels(seed):
            expected = [reference.loads(problem, {node}) for node in problem.nodes]
            assert cpu.node_loads(problem.level).tolist() == expected


def test_two_nodes_fit_if_their_union_keeps_every_limit_and_group():
    answers = set()
    for seed in SEEDS:
        for problem in random_levels(seed, most_nodes=16):
            pairs = [(one, other) for one in problem.nodes for other in problem.nodes if one != other]
            sides = (ids([pair[side] for pair in pairs]) for side in (0, 1))
            limits = problem.context.numbers(problem.context.limits)
            fitting = cpu.pairs_fit(problem.level, cpu.node_loads(problem.level), limits, *sides).tolist()
            assert fitting == [reference.fits(problem, set(pair)) for pair in pairs]
            answers.update(fitting)
    assert answers == {False, True}
