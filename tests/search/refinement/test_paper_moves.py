"""Gains, events and the best prefix equal the paper's formulas, and a replay of the moves on plain edges."""

import itertools

import pytest
import torch

from tests import reference
from tests.graphs import LIMITS, ids, problem_of, random_levels, random_moves, random_parts
from tests.scoring.definitions import Case, connectivity
from tests.threaded import split_over
from torchhgp import Constraints
from torchhgp.kernels.backends import cpu
from torchhgp.kernels.interface import Moves
from torchhgp.search.refinement.events import part_loads
from torchhgp.search.refinement.prefix import refine_by_prefix, valid_prefixes


def states(count=40, **options):
    """(problem, valid parts, the number of parts, pin counts), on fine and coarse levels."""
    for seed in range(count):
        for problem in random_levels(seed, depth=2, **options):
            parts = random_parts(problem, seed)
            num_parts = max(parts) + 1
            yield problem, parts, num_parts, cpu.pin_counts(problem.level, ids(parts), num_parts)


def as_tensors(moves):
    return Moves(ids([node for node, _ in moves]), ids([target for _, target in moves]))


def proposals(problem, parts, count):
    """Each node's (gain, part), among the parts of its group that have room for its sums."""
    members, best = reference.members(parts, count), []
    loads = [reference.loads(problem, held) for held in members]
    for node, sums in enumerate(problem.level.sums.tolist()):
        options = [
            (reference.gain(problem.case, parts, node, part), part)
            for part, held in enumerate(members)
            if node not in held
            and all(problem.groups[other] == problem.groups[node] for other in held)
            and all(load + own <= most for load, own, most in zip(loads[part], sums, problem.limits.values()))
        ]
        best.append(max((option for option in options if option[0] > 0), default=(0, parts[node])))
    return best


def test_loads_from_pin_counts_equal_their_definitions():
    for problem, parts, count, counts in states():
        expected = [reference.loads(problem, held) for held in reference.members(parts, count)]
        assert part_loads(problem.level, counts, ids(parts), count).tolist() == expected


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_each_node_proposes_its_best_move_in_isolation(threads):
    proposed = 0
    for problem, parts, count, counts in states():
        rooms = torch.tensor(problem.context.limits) - part_loads(problem.level, counts, ids(parts), count)
        groups = torch.tensor([problem.groups[parts.index(part)] for part in range(count)])
        with split_over(threads):
            targets, gains = cpu.best_moves(problem.level, counts, ids(parts), rooms, groups)
        assert list(zip(gains.tolist(), targets.tolist())) == proposals(problem, parts, count)
        proposed += int(gains.count_nonzero())
    assert proposed > 100


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_every_gain_in_sequence_equals_a_replay(threads):
    cases = list(states())
    with split_over(threads):
        for seed, (problem, parts, count, counts) in enumerate(cases):
            moves = random_moves(parts, seed)
            costs = [connectivity(problem.case, state) for state in reference.replay(parts, moves)]
            gains = cpu.gains_in_sequence(problem.level, counts, ids(parts), count, as_tensors(moves))
            assert gains.tolist() == [before - after for before, after in itertools.pairwise(costs)]


def test_the_second_move_of_a_swap_loses_twice_the_weight_that_it_gained_alone():
    problem = problem_of(Case([({0}, {1})], [1], [1, 1]), Constraints(max_size=2))
    (weight,), parts = problem.case.weights, ids([0, 1])
    counts = cpu.pin_counts(problem.level, parts, 2)
    gains = cpu.gains_in_sequence(problem.level, counts, parts, 2, as_tensors([(0, 1), (1, 0)]))
    assert gains.tolist() == [weight, weight - 2 * weight]


@pytest.mark.parametrize("limits", [*([name] for name in LIMITS), LIMITS], ids="+".join)
def test_the_validity_of_every_prefix_equals_a_replay(limits):
    changes = set()
    for seed, (problem, parts, count, counts) in enumerate(states(30, limits=limits)):
        moves = random_moves(parts, seed)
        if moves:
            loads = part_loads(problem.level, counts, ids(parts), count)
            valid = valid_prefixes(
                problem.level, counts, ids(parts), loads, as_tensors(moves), problem.context
            )
            assert valid.tolist() == [
                all(reference.within_limits(problem, held) for held in reference.members(state, count))
                for state in reference.replay(parts, moves)[1:]
            ]
            changes.update(itertools.pairwise(valid.tolist()))
    assert {(True, False), (False, True)} <= changes


def test_a_round_makes_the_best_valid_prefix_of_the_moves_in_order_of_gain():
    for problem, parts, count, _ in states():
        best = proposals(problem, parts, count)
        order = sorted((node for node in problem.nodes if best[node][0]), key=lambda node: -best[node][0])
        expected = reference.best_prefix(problem, parts, [(node, best[node][1]) for node in order])
        assert refine_by_prefix(problem.level, ids(parts), count, 1, problem.context).tolist() == expected


def test_refinement_stays_valid_never_worsens_and_is_the_same_on_any_threads():
    further = 0
    for problem, parts, count, _ in states(25):
        given, results = ids(parts), []
        once = refine_by_prefix(problem.level, given, count, 1, problem.context).tolist()
        for threads in (1, 2, 5):
            with split_over(threads):
                results.append(refine_by_prefix(problem.level, given, count, 16, problem.context).tolist())
        assert results[0] == results[1] == results[2] and given.tolist() == parts
        assert reference.is_valid(problem, results[0])
        costs = [connectivity(problem.case, each) for each in (results[0], once, parts)]
        assert costs == sorted(costs)
        further += costs[0] < costs[1]
    assert further
