import math

import numpy as np
import pytest

from tests.scoring import definitions
from tests.threaded import split_over
from torchhgp import Hypergraph
from torchhgp.hardware.constraints import PART_LIMITS
from torchhgp.scoring import score


@pytest.mark.parametrize("seed", range(60))
def test_every_count_equals_its_definition(seed):
    case = definitions.random_case(seed)
    parts = definitions.random_assignment(case, seed)
    found = score(case.graph().bundles, np.array(parts), max(parts) + 1)
    assert found.connectivity == definitions.connectivity(case, parts)
    counts = {name: found.counts(limit).tolist() for name, limit in definitions.LIMIT_OF.items()}
    assert counts == definitions.counts(case, parts)


def test_a_tiny_cut_weight_survives_beside_a_huge_uncut_one_in_the_same_bundle():
    graph = Hypergraph.from_edges([(0, [1, 2]), (3, [1, 2])], weights=np.array([1e30, 1e-30]))
    assert score(graph.bundles, np.array([0, 0, 0, 1]), 2).connectivity == 1e-30


def test_sizes_past_the_precision_of_floats_add_up_exactly():
    graph = Hypergraph.from_edges([(0, 1)], node_sizes=[2**53, 1])
    assert score(graph.bundles, np.array([0, 0]), 1).counts("max_size").tolist() == [2**53 + 1]


def test_the_score_is_the_same_at_any_thread_count():
    generator = np.random.default_rng(0)
    pre, post = generator.integers(3000, size=(2, 400_000))
    rates = 10 ** generator.uniform(-30, 30, 3000)
    bundles = Hypergraph.from_synapses(pre, post, rates=rates, num_nodes=3000).bundles
    parts = generator.integers(200, size=3000)
    scores = []
    for threads in (1, 2, 5):
        with split_over(threads):
            found = score(bundles, parts, 200)
            scores.append([found.connectivity, *(found.counts(name).tolist() for name in PART_LIMITS)])
    assert scores[0] == scores[1] == scores[2]
    packets = {(source, part) for source, part in zip(pre, parts[post], strict=True) if part != parts[source]}
    assert scores[0][0] == pytest.approx(math.fsum(rates[source] for source, _ in packets), rel=1e-14)
