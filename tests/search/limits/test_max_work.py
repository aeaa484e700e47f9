"""`max_work` is a limit like the others: in `evaluate`, the lower bound, the search and the baselines."""

import math

import numpy as np
import pytest
import torch

from tests.scoring import definitions
from tests.search.problems import PRESETS, sheet
from tests.spiking import with_skips
from torchhgp import Constraints, Hypergraph, InfeasibleError, baselines, evaluate, partition
from torchhgp.scoring import fewest_parts

METHODS = {preset: lambda *given, preset=preset: partition(*given, preset=preset) for preset in PRESETS}
METHODS |= {name: getattr(baselines, name) for name in baselines.__all__}


def work_of(case, parts):
    work = [0.0] * (max(parts) + 1)
    for (_, destinations), weight in zip(case.edges, case.weights, strict=True):
        for node in destinations:
            work[parts[node]] += weight
    return work


def star(rate, leaves):
    return Hypergraph.from_synapses([0] * leaves, range(1, leaves + 1), rates=rate)


@pytest.mark.parametrize("seed", range(10))
def test_work_is_the_rate_of_each_destination_pin(seed):
    case = definitions.random_case(seed)
    parts = definitions.random_assignment(case, seed)
    work = evaluate(case.graph(), parts).work
    assert (work.dtype, work.tolist()) == (torch.float64, work_of(case, parts))


def test_skips_count_as_work():
    assert evaluate(with_skips(4, 12), np.arange(48) // 12).work.tolist() == [0, 144, 156, 156]


def test_a_part_over_the_limit_is_named():
    result = evaluate(star(0.5, 3), [0, 1, 1, 1], Constraints(max_work=1.25))
    assert (result.valid, result.violations) == (
        False,
        ["part 1 has 1.5 units of work, and max_work is 1.25"],
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_the_limit(method):
    for seed in range(8):
        case = definitions.random_case(seed)
        most = max(*work_of(case, range(len(case.sizes))), 0.25) * (1 + seed % 3)
        result = METHODS[method](case.graph(), Constraints(max_work=most))
        assert max(work_of(case, result.assignment.tolist())) <= most


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rate", [0.1, 1 / 3, 1e-200, 0.7e200])
def test_rounding_does_not_cost_a_part(method, rate):
    limits = Constraints(max_work=3 * rate if rate != 0.1 else 0.3)
    assert fewest_parts(star(rate, 3).bundles, limits) == 1
    assert METHODS[method](star(rate, 3), limits).num_parts == 1


def test_the_search_comes_near_the_lower_bound():
    graph = sheet(20, 8, 2)
    total = evaluate(graph, np.zeros(400)).work.item()
    limits = Constraints(max_work=total / 9.5)
    assert fewest_parts(graph.bundles, limits) == math.ceil(9.5)
    assert partition(graph, Constraints(max_work=total / 9.5, max_parts=10)).valid


def test_what_cannot_fit_is_proven_not_to():
    with pytest.raises(InfeasibleError, match=r"(?s)0\.5.*max_work.*proven"):
        partition(star(0.5, 3), Constraints(max_work=0.4))
    with pytest.raises(InfeasibleError, match="lower bound is 2"):
        partition(star(0.5, 3), Constraints(max_work=1, max_parts=1))


def test_both_sets_of_kernels_give_one_assignment():
    pytest.importorskip("triton")
    graph, limits = sheet(4, 3, 1), Constraints(max_work=5.5)
    results = [partition(graph, limits, preset="fast", device="cpu", kernels=k) for k in ("numba", "triton")]
    assert results[0].num_parts > 2
    assert torch.equal(*(each.assignment for each in results))
