import random

import pytest
import torch

from tests.scoring import definitions
from torchhgp import Constraints, Hypergraph, InfeasibleError, InputError, baselines

pytestmark = pytest.mark.parametrize("method", [getattr(baselines, name) for name in baselines.__all__])

LOADS = ["sizes", "inbound", "outbound", "incident", "synapses"]
NUM_NODES = 30_000


@pytest.mark.parametrize("kept", [*([name] for name in LOADS), LOADS], ids="+".join)
def test_limits_just_above_the_neediest_node_are_kept(method, kept):
    for seed in range(15):
        case = definitions.random_case(seed)
        alone = definitions.counts(case, list(range(len(case.sizes))))
        slack = random.Random(seed).choice([0, 1, 5])
        limits = {definitions.LIMIT_OF[name]: max(1, *alone[name]) + slack for name in kept}
        result = method(case.graph(), Constraints(**limits))
        parts = result.assignment.tolist()
        assert definitions.keeps(case, parts, limits)
        assert result.connectivity == definitions.connectivity(case, parts)
        assert result.seconds["search"] > 0


def test_parts_with_too_many_routes_are_split(method):
    ring = Hypergraph.from_edges([(node, [(node + 1) % 40, (node + 2) % 40]) for node in range(40)])
    assert method(ring, Constraints(20)).routes.max() > 6
    result = method(ring, Constraints(20, max_routes=6))
    assert result.routes.max() <= 6
    assert result.num_parts <= 20


def test_routes_that_splitting_cannot_mend_are_an_unproven_failure(method):
    # Node 0 needs 1 and 3 in one part, and heavy edges pull them apart.
    graph = Hypergraph.from_edges([(0, [1, 3]), ([], [1, 2]), ([], [3, 4])], weights=[1, 99, 99])
    with pytest.raises(InfeasibleError, match=r"node 0 alone in a part with 2 routes.*not proven"):
        method(graph, Constraints(2, max_routes=1))


def test_too_many_parts_is_an_error_that_says_whether_it_is_proven(method):
    graph = Hypergraph.from_edges([], num_nodes=4, node_sizes=[3, 3, 3, 5])
    assert method(graph, Constraints(7, max_parts=3)).num_parts == 3
    with pytest.raises(InfeasibleError, match=r"reached 3 parts.*not proven"):
        method(graph, Constraints(7, max_parts=2))
    with pytest.raises(InfeasibleError, match="It is proven"):
        method(graph, Constraints(7, max_parts=1))


def test_a_node_that_fits_no_part_is_refused_before_the_search(method):
    with pytest.raises(InfeasibleError, match="Node 3 has 3 inbound edges"):
        method(Hypergraph.from_edges([(0, 3), (1, 3), (2, 3)]), Constraints(max_inbound=2))


def test_a_path_is_refused_with_the_remedy(method):
    with pytest.raises(InputError, match=r"torchhgp\.load"):
        method("net.snn")


def test_the_empty_graph_has_no_parts(method):
    assert method(Hypergraph.from_edges([])).num_parts == 0


def hard_graph(name):
    if name == "no edges":
        return Hypergraph.from_edges([], num_nodes=NUM_NODES)
    if name == "star":
        return Hypergraph.from_edges([(0, leaf) for leaf in range(1, NUM_NODES)])
    leaves = torch.arange(1, NUM_NODES)
    hub = torch.zeros_like(leaves)
    if name == "one huge edge":
        return Hypergraph.from_synapses(hub, leaves)
    return Hypergraph.from_synapses(leaves, hub)


@pytest.mark.parametrize("name", ["no edges", "star", "one huge edge", "all into one"])
@pytest.mark.parametrize("max_size", [1, 1000])
def test_hard_graphs_end_in_few_parts(method, name, max_size):
    result = method(hard_graph(name), Constraints(max_size))
    assert result.sizes.max() <= max_size
    assert result.num_parts <= 2 * NUM_NODES // max_size
