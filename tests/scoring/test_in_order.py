import random

import numpy as np
import pytest

from tests.scoring import definitions
from torchhgp import Constraints, Hypergraph
from torchhgp.runtime import threads
from torchhgp.scoring.in_order import fill_in_order

KEPT = ["sizes", "inbound", "outbound", "incident", "synapses"]


def plain_fill(case, limits):
    parts = [0]
    for node in range(1, len(case.sizes)):
        tried = [*parts, parts[-1], *[-1] * (len(case.sizes) - node - 1)]
        counts = definitions.counts_of(case, tried, parts[-1])
        parts.append(parts[-1] + any(counts[name] > limit for name, limit in limits.items()))
    return parts


@pytest.mark.parametrize("kept", [*([name] for name in KEPT), KEPT], ids="+".join)
@pytest.mark.parametrize("largest_chunk", [threads.LARGEST_CHUNK, 64])
def test_a_new_part_opens_exactly_when_the_next_node_does_not_fit(kept, largest_chunk, monkeypatch):
    monkeypatch.setattr(threads, "LARGEST_CHUNK", largest_chunk)
    for seed in range(25):
        case = definitions.random_case(seed)
        limits = {name: random.Random(f"{seed}{name}").randint(2, 25) for name in kept}
        constraints = Constraints(**{definitions.LIMIT_OF[name]: limit for name, limit in limits.items()})
        assert fill_in_order(case.graph().bundles, constraints).tolist() == plain_fill(case, limits)


def test_the_empty_graph_has_an_empty_assignment():
    parts = fill_in_order(Hypergraph.from_edges([]).bundles, Constraints(1))
    assert (parts.shape, parts.dtype) == ((0,), np.int64)
