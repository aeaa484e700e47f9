import random
from collections import Counter

import pytest
import torch

from tests import graphs
from tests.graphs import lists_of
from tests.kernels import calls
from tests.reference import mix
from tests.scoring.definitions import Case
from tests.threaded import split_over
from torchhgp import Constraints
from torchhgp.kernels import interface
from torchhgp.kernels.backends import cpu
from torchhgp.kernels.level import pin_count
from torchhgp.search.coarsening.near_twins import LEAST_DEGREE, near_twin_contractions

POSITIONS, CHANNELS = 24, 48


def stated(level, seed, least_degree):
    """`Kernels.near_twins`, word for word."""
    inbound, destinations, groups = (
        lists_of(level.inbound),
        lists_of(level.destinations),
        level.groups.tolist(),
    )
    axes, probes = range(interface.COORDINATES), range(interface.PROBED_BUNDLES)

    def means(rows, points):
        return [
            [sum(points[each][axis] for each in row) * (2**31 // max(len(row), 1)) >> 31 for axis in axes]
            for row in rows
        ]

    def distance(one, other):
        return sum((first - second) ** 2 for first, second in zip(one, other))

    bundles = [
        [mix(seed, bundle * len(axes) + axis) % 2**interface.COORDINATE_BITS for axis in axes]
        for bundle in range(len(destinations))
    ]
    bundles = means(destinations, means(inbound, bundles))
    nodes, choices, radii = means(inbound, bundles), list(range(len(inbound))), [0] * len(inbound)
    for node, row in enumerate(inbound):
        if len(row) >= least_degree:
            probed = [row[probe * len(row) // len(probes)] for probe in probes]
            spread = sum(distance(nodes[node], bundles[each]) for each in probed) // len(probes)
            radii[node] = interface.NOISE_BOUND * spread // len(row)
            before = [[other for other in destinations[each] if other < node][::-1] for each in probed]
            met = [other for each in before for other in each[: interface.PROBED_PINS]]
            peers = [
                other
                for other in met
                if groups[other] == groups[node] and len(inbound[other]) >= least_degree
            ]
            choices[node] = next(
                (other for other in peers if distance(nodes[node], nodes[other]) <= radii[node]), node
            )
    for _ in range(interface.JUMPS):
        choices = [
            choices[chosen] if distance(nodes[node], nodes[choices[chosen]]) <= 2 * radii[node] else chosen
            for node, chosen in enumerate(choices)
        ]
    return choices


@pytest.mark.parametrize("seed", [*range(12), calls.LARGER])
def test_the_kernel_does_what_is_stated(seed):
    arguments = calls.arguments_of("near_twins", seed)
    assert cpu.near_twins(*arguments).tolist() == stated(*arguments)


def test_the_random_calls_do_find_near_twins():
    found = [cpu.near_twins(*calls.arguments_of("near_twins", seed)) for seed in range(12)]
    assert sum(not torch.equal(each, graphs.ids(range(len(each)))) for each in found) >= 9


def pruned_layers(keep=0.5, layers=3, positions=POSITIONS):
    """One-dimensional convolutions of width 3. A node's position is its id // CHANNELS."""
    generator, width, edges = random.Random(0), positions * CHANNELS, []
    for node in range((layers - 1) * width):
        layer, position = divmod(node // CHANNELS, positions)
        window = range(max(position - 1, 0) * CHANNELS, min(position + 2, positions) * CHANNELS)
        edges.append(({node}, {(layer + 1) * width + each for each in window if generator.random() < keep}))
    return Case(edges, [generator.lognormvariate(0, 1) for _ in edges], [1] * layers * width)


def test_runs_keep_to_one_position_and_shed_most_pins():
    problem = graphs.problem_of(pruned_layers(), Constraints(max_size=512))
    (clusters, coarse), (senders, coarser) = near_twin_contractions(problem.level, problem.context)
    clusters = clusters.through(senders)
    positions = Counter(
        cluster
        for cluster, _ in {(cluster, node // CHANNELS) for node, cluster in enumerate(clusters.ids.tolist())}
    )
    assert sum(count == 1 for count in positions.values()) >= 0.95 * clusters.total
    assert clusters.total < len(problem.nodes) / 6
    assert pin_count(coarser) < pin_count(coarse) < pin_count(problem.level) / 10


def test_runs_keep_groups_apart_and_leave_room_under_every_limit():
    case = pruned_layers()
    groups = [node % 2 for node in range(len(case.sizes))]
    problem = graphs.problem_of(case, Constraints(max_size=512, max_inbound=250), groups)
    steps = list(near_twin_contractions(problem.level, problem.context))
    clusters, coarse = steps[0][0].through(steps[1][0]), steps[1][1]
    assert coarse.groups[clusters.ids].tolist() == groups
    merged = cpu.node_loads(coarse)[coarse.sums[:, 0] > 1]
    assert len(merged) and (2 * merged <= torch.tensor(problem.context.limits)).all()
    assert (coarse.sums[:, 0] == 1).sum() > 1000  # inside a layer, a run would take 144 inputs


def test_a_graph_with_low_degrees_has_no_such_levels():
    problem = graphs.problem_of(pruned_layers(keep=LEAST_DEGREE / 500), Constraints(max_size=512))
    assert not list(near_twin_contractions(problem.level, problem.context))


def test_threads_do_not_change_the_choices():
    level, results = graphs.problem_of(pruned_layers(), Constraints(max_size=512)).level, []
    for count in (1, 3):
        with split_over(count):
            results.append(cpu.near_twins(level, 5, LEAST_DEGREE).tolist())
    assert results[0] == results[1]
