"""`max_parts` below what a search finds by itself."""

import pytest

import torchhgp
from tests.search.problems import scattered
from tests.search.searches import means
from torchhgp import Constraints, InfeasibleError

LIMITS = {"max_size": 128, "max_inbound": 500, "max_routes": 500}


def test_a_hopeless_cap_gets_no_long_tries_and_names_a_count_that_works():
    graph = scattered(1500)
    free = torchhgp.partition(graph, Constraints(**LIMITS)).num_parts
    hopeless = Constraints(**LIMITS, max_parts=free - 8)
    with pytest.raises(InfeasibleError, match="fewest parts reached") as refusal:
        torchhgp.partition(graph, hopeless)
    reached = int(str(refusal.value).split("reached is ")[1].split(".")[0])
    assert reached <= free
    assert torchhgp.partition(graph, Constraints(**LIMITS, max_parts=reached)).valid
    assert means(graph, hopeless, seeds=1).swept_pins < 1500 * graph.num_pins  # one long try has 1,200 sweeps
