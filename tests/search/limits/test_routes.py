"""What `max_routes` costs, and that tiny cases are solved."""

import random

import numpy as np
import pytest

import torchhgp
from tests.scoring import definitions
from tests.search.problems import sheet
from torchhgp import Constraints, Hypergraph, InfeasibleError, InputError
from torchhgp.search.context import Context
from torchhgp.search.counting import route_shares


def all_partitions(count, parts=()):
    if len(parts) == count:
        yield list(parts)
    else:
        for part in range(max(parts, default=-1) + 2):
            yield from all_partitions(count, (*parts, part))


def test_a_limit_near_the_mean_costs_little():
    graph = sheet(48, 40, 4)
    free = torchhgp.partition(graph, Constraints(max_size=150, max_inbound=500))
    limit = int(1.04 * free.routes.float().mean())
    assert (free.routes > limit).sum() >= 3
    held = torchhgp.partition(graph, Constraints(max_size=150, max_inbound=500, max_routes=limit))
    assert held.num_parts <= free.num_parts + 2
    assert held.connectivity < 1.04 * free.connectivity


def test_a_layer_of_routes_shares_parts_with_one_of_synapses(monkeypatch):
    """400 senders each reach all 24 parts of one dense layer. Beside them lies a chain of dense layers."""
    edges = [(node, range(400, 448)) for node in range(400)]
    edges += [(448 + node, range(488 + node // 40 * 40, 528 + node // 40 * 40)) for node in range(1600)]
    edges += [(448 + node // 10, node) for node in range(400)]
    graph, limits = Hypergraph.from_edges(edges), Constraints(max_size=200, max_synapses=800, max_routes=240)
    mixed = torchhgp.partition(graph, limits)
    monkeypatch.setattr(route_shares, "LOPSIDED", np.inf)
    assert mixed.num_parts <= torchhgp.partition(graph, limits).num_parts
    assert mixed.num_parts < 1.15 * graph.num_synapses / 800


def test_a_node_whose_destinations_must_stay_together():
    graph = Hypergraph.from_synapses([0, 0, 3, 3], [2, 3, 1, 3])
    assert torchhgp.partition(graph, Constraints(max_routes=1)).valid


@pytest.mark.parametrize("seed", range(60))
def test_a_tiny_case_is_solved_exactly_when_it_can_be(seed):
    case, generator = definitions.random_case(seed, most_nodes=6, most_edges=7), random.Random(seed)
    limits = {
        "max_size": max(1, *case.sizes) + generator.randint(0, 5),
        "max_routes": generator.randint(1, 4),
    }
    most = generator.randint(2, 5)
    feasible = any(
        max(parts) < most and definitions.keeps(case, parts, limits)
        for parts in all_partitions(len(case.sizes))
    )
    try:
        found = torchhgp.partition(case.graph(), Constraints(**limits, max_parts=most), preset="fast").valid
    except InfeasibleError:
        found = False
    assert found == feasible


def test_more_columns_than_the_kernels_hold_are_refused():
    Context(None, (1,) * 8, "cpu", 0)
    with pytest.raises(InputError, match="9 columns"):
        Context(None, (1,) * 9, "cpu", 0)
