"""A limit as a keyword replaces that one limit, and absurd numbers get a plain error."""

from dataclasses import replace

import numpy as np
import pytest

import torchhgp
from torchhgp import Constraints, InfeasibleError, InputError
from torchhgp.hardware.constraints import NAMED


def ring(size, **keywords):
    return torchhgp.Hypergraph.from_synapses(np.arange(size), (np.arange(size) + 1) % size, **keywords)


def test_a_keyword_keeps_the_chips_other_limits():
    result = torchhgp.partition(ring(3000), "loihi1", max_parts=4, preset="fast")
    assert result.constraints == replace(NAMED["loihi1"], max_parts=4)
    assert result.num_parts in (3, 4) and result.step_time is not None
    with pytest.raises(InfeasibleError, match="lower bound is 3 cores"):
        torchhgp.partition(ring(3000), "loihi1", max_parts=2)


def test_a_keyword_alone_changes_the_default_limits():
    assert torchhgp.partition(ring(20), max_size=5).constraints == Constraints(5, 4096)
    assert torchhgp.partition(ring(20), num_parts=2, max_routes=99).constraints.max_inbound is None


def test_evaluate_and_tradeoff_take_the_keywords():
    assert not torchhgp.evaluate(ring(20), [0] * 20, "loihi1", max_size=10).valid
    assert torchhgp.evaluate(ring(2000), [0] * 2000, "loihi1", max_size=None).valid
    results = torchhgp.tradeoff(ring(300), "loihi1", max_parts=3, max_size=200, preset="fast")
    assert [each.num_parts for each in results] == [2, 3]


def test_a_misspelled_limit_is_refused():
    with pytest.raises(InputError, match="Did you mean max_parts"):
        torchhgp.evaluate(ring(4), [0] * 4, max_part=1)
    with pytest.raises(InputError, match="The limits are max_size"):
        torchhgp.partition(ring(4), "loihi1", max_cores=1)


@pytest.mark.parametrize("seed", range(4))
def test_parts_that_are_exactly_at_max_work_are_found(seed):
    """Each of three rings has the same rates, so each fills a part to the last digit."""
    nodes = np.arange(15)
    rates = np.tile(np.random.default_rng(seed).random(5), 3)
    graph = torchhgp.Hypergraph.from_synapses(nodes, nodes // 5 * 5 + (nodes + 1) % 5, rates=rates)
    work = float(torchhgp.evaluate(graph, nodes // 5).work.max())
    assert torchhgp.partition(graph, max_work=work, max_parts=3).connectivity == 0


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"num_parts": 10**30}, InfeasibleError, "only 9 nodes"),
        ({"num_parts": 2, "imbalance": 10**400}, InputError, "imbalance is"),
        ({"max_work": 10**400}, InputError, "max_work is"),
    ],
)
def test_absurd_numbers_get_a_plain_error(keywords, error, message):
    with pytest.raises(error, match=message):
        torchhgp.partition(ring(9), **keywords)
