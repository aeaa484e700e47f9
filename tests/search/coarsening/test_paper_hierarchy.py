"""The paper's phases together: where coarsening stops, and what the result may not depend on."""

from dataclasses import replace

import pytest

from tests import reference
from tests.graphs import random_problem
from tests.scoring.definitions import keeps, random_case
from tests.threaded import split_over
from torchhgp import Constraints, partition
from torchhgp.search.coarsening.levels import contractions
from torchhgp.search.coarsening.settings import Coarsening

AS_PRINTED = Coarsening()
WITH_OPTIONS = Coarsening(per_pin=True, noise=0.02, candidates=4, exact_matching=True)


def clusterings(problem, options):
    """The cluster of each of the problem's nodes: before any step, and after each."""
    states = [list(problem.nodes)]
    for contraction in contractions(problem.level, options, problem.context):
        states.append(contraction.clusters.ids[states[-1]].tolist())
    return states


@pytest.mark.parametrize("options", [AS_PRINTED, WITH_OPTIONS])
def test_coarsening_stays_valid_and_stops_at_the_fewest_parts_or_when_no_neighbours_fit(options):
    for seed in range(30):
        problem = random_problem(seed)
        states = clusterings(problem, options)
        assert all(reference.is_valid(problem, state) for state in states)
        fewest = -(-sum(problem.case.sizes) // problem.limits["max_size"])
        assert all(max(state) + 1 > fewest for state in states[1:-1])
        members = reference.members(states[-1], max(states[-1]) + 1)
        coarsest = reference.contract(problem.case, states[-1])
        assert len(members) <= fewest or not any(
            reference.fits(problem, held | members[other])
            for cluster, held in enumerate(members)
            for other in reference.histogram(coarsest, cluster)
        )


def test_materialised_neighbours_do_not_change_the_clusters():
    for seed in range(20):
        problem, without = random_problem(seed), replace(WITH_OPTIONS, materialise=False)
        assert clusterings(problem, WITH_OPTIONS) == clusterings(problem, without)


def test_the_paper_preset_gives_one_valid_assignment_on_1_2_and_5_threads():
    limits = {"max_size": 9, "max_inbound": 45, "max_incident": 50}
    for seed in range(6):
        case, results = random_case(seed, most_nodes=120, most_edges=100), []
        for threads in (1, 2, 5):
            with split_over(threads):
                results.append(
                    partition(case.graph(), Constraints(**limits), preset="paper").assignment.tolist()
                )
        assert results[0] == results[1] == results[2]
        assert keeps(case, results[0], limits)
