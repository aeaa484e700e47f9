import random

import numpy as np
import pytest

from tests.scoring import definitions
from tests.scoring.layers import dense_layers
from torchhgp import Constraints, Hypergraph, InfeasibleError
from torchhgp.hardware.constraints import resolve
from torchhgp.scoring import fewest_parts, require_feasible


def all_partitions(count):
    partitions = [[0]]
    for _ in range(count - 1):
        partitions = [[*parts, part] for parts in partitions for part in range(max(parts) + 2)]
    return partitions


def refusal(graph, constraints, **options):
    with pytest.raises(InfeasibleError, match="proven") as caught:
        require_feasible(graph.bundles, graph.populations, constraints, **options)
    return str(caught.value)


@pytest.mark.parametrize("seed", range(80))
def test_no_proof_contradicts_an_exhaustive_search(seed):
    generator = random.Random(seed)
    case = definitions.random_case(seed, most_nodes=6, most_edges=8)
    names = generator.sample(sorted(definitions.LIMIT_OF.values()), generator.randint(1, 6))
    witness = definitions.counts(case, definitions.random_assignment(case, seed))
    most = {definitions.LIMIT_OF[count]: max(1, *values) for count, values in witness.items()}
    limits = {name: most[name] for name in names}
    bundles = case.graph().bundles
    valid = [parts for parts in all_partitions(len(case.sizes)) if definitions.keeps(case, parts, limits)]
    fewest = min(max(parts) + 1 for parts in valid)
    assert 1 <= fewest_parts(bundles, Constraints(**limits)) <= fewest
    require_feasible(bundles, {}, Constraints(**limits, max_parts=fewest))
    for parts in valid[:5]:
        groups = np.array(parts) % 2 * 7 - 3
        assert len(set(groups)) <= fewest_parts(bundles, Constraints(**limits), groups) <= max(parts) + 1


@pytest.mark.parametrize("count", ["sizes", "inbound", "outbound", "incident", "synapses"])
def test_a_graph_is_refused_exactly_when_one_node_is_over(count):
    name, refused = definitions.LIMIT_OF[count], 0
    for seed in range(20):
        case = definitions.random_case(seed)
        most = max(definitions.counts(case, range(len(case.sizes)))[count])
        if most > 1:
            require_feasible(case.graph().bundles, {}, Constraints(**{name: most}))
            message = refusal(case.graph(), Constraints(**{name: most - 1}))
            assert f"takes {most - 1} ({name})" in message
            assert f"at least {most}," in message
            refused += 1
    assert refused > 10


def test_a_fan_in_too_large_names_the_layer_the_chip_and_both_numbers():
    message = refusal(dense_layers({"input": (4608,), "conv5": (2, 16, 16), "out": (3,)}), resolve("loihi1"))
    assert message.startswith(
        "512 neurons of layer 'conv5' have 4,608 inbound axons each, and a loihi1 core takes 4,096"
    )
    assert "'out'" not in message


def test_targets_that_need_more_cores_than_there_are_routes_are_refused():
    graph = dense_layers({"hub": (1,), "targets": (41,)})
    require_feasible(graph.bundles, {}, Constraints(max_size=4, max_routes=11))
    message = refusal(graph, Constraints(max_size=4, max_routes=10))
    assert "1 neuron of layer 'hub' has at least 11 routes, and a core takes 10" in message


def test_a_named_node_is_called_by_its_name():
    graph = Hypergraph.from_edges([(0, 2), (1, 2)])
    assert "Node 'AVAL' has 2" in refusal(graph, Constraints(max_inbound=1), node_names=["a", "b", "AVAL"])


def test_max_parts_below_the_bound_gives_both_numbers():
    message = refusal(dense_layers({"a": (10,), "b": (11,)}), Constraints(max_size=4, max_parts=5))
    assert "max_parts is 5, and the lower bound is 6" in message


def test_groups_raise_the_bound():
    graph, groups = dense_layers({"a": (5,), "b": (5,)}), np.arange(10) // 5
    assert fewest_parts(graph.bundles, Constraints(4)) == 3
    assert "lower bound is 4" in refusal(graph, Constraints(4, max_parts=3), groups=groups)


def test_the_bound_counts_nodes_that_cannot_share_a_part():
    graph = Hypergraph.from_edges([], node_sizes=[6] * 10 + [0, 1])
    assert fewest_parts(graph.bundles, Constraints(max_size=10)) == 10


def test_the_empty_graph_needs_no_part():
    bundles = Hypergraph.from_edges([]).bundles
    require_feasible(bundles, {}, Constraints(1, 1, 1, 1, 1, 1, 1))
    assert fewest_parts(bundles, resolve("loihi1")) == 0
