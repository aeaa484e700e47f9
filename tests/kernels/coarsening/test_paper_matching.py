"""Matching on the pseudo-forest equals the paper's two walks, and exact matching equals brute force."""

import itertools
import random

import pytest
import torch

from tests import reference
from tests.graphs import ids
from tests.threaded import split_over
from torchhgp.kernels.backends import cpu
from torchhgp.kernels.interface import Candidates

SEEDS = range(300)
ROUNDS = 3


def random_candidates(seed, most_nodes):
    """Candidates with symmetric, often tied scores, on a sparse graph, so that proposals form deep trees."""
    generator = random.Random(seed)
    nodes = range(generator.randint(1, most_nodes))
    top = generator.choice([2, 5, 50])
    rows = [[] for _ in nodes]
    for one, other in itertools.combinations(nodes, 2):
        if generator.random() < 2.5 / len(nodes):
            score = generator.randint(top // 2, top)
            rows[one].append((score, other))
            rows[other].append((score, one))
    table = torch.tensor([(sorted(rows[node])[::-1] + [(0, node)] * ROUNDS)[:ROUNDS] for node in nodes])
    return Candidates(table[..., 1].int(), table[..., 0].contiguous())


def rounds_of(match, candidates):
    """(mates before, pairs, scores, mates after) for each round, as lists."""
    mates = ids(range(len(candidates.nodes)))
    for _ in range(ROUNDS):
        pairs, scores = cpu.propose_pairs(candidates, mates)
        matched = match(pairs, scores, mates)
        yield mates.tolist(), pairs.tolist(), scores.tolist(), matched.tolist()
        mates = matched


def test_a_free_node_proposes_to_its_first_free_candidate():
    for seed in SEEDS:
        candidates = random_candidates(seed, 20)
        rows = [list(zip(*row)) for row in zip(candidates.nodes.tolist(), candidates.scores.tolist())]
        for mates, pairs, scores, _ in rounds_of(cpu.match_forest, candidates):
            for node, row in enumerate(rows):
                free = [each for each in row if mates[node] == node and mates[each[0]] == each[0]]
                assert (pairs[node], scores[node]) == [*free, (node, 0)][0]


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_matching_equals_the_walks_up_and_down_the_forest(threads):
    with split_over(threads):
        for seed in SEEDS:
            for before, pairs, scores, after in rounds_of(cpu.match_forest, random_candidates(seed, 30)):
                new = reference.match(pairs, scores)
                assert after == [new[node] if mate == node else mate for node, mate in enumerate(before)]


def test_exact_matching_is_the_heaviest_there_is():
    improved = 0
    for seed in SEEDS:
        for before, pairs, scores, after in rounds_of(cpu.match_forest_exactly, random_candidates(seed, 14)):
            links = {(*sorted([node, pair]), scores[node]) for node, pair in enumerate(pairs) if pair != node}
            chosen = [link for link in links if after[link[0]] == link[1]]
            expected = list(before)
            for one, other, _ in chosen:
                expected[one], expected[other] = other, one
            assert after == expected and all(after[mate] == node for node, mate in enumerate(after))
            weight = sum(link[2] for link in chosen)
            walked = reference.match(pairs, scores)
            assert weight == reference.heaviest_matching(list(links))
            improved += weight > sum(score for one, other, score in links if walked[one] == other)
    assert improved


@pytest.mark.parametrize(
    ("pairs", "scores", "mates"),
    [
        ([1, 0, 0, 1], [4, 4, 2, 2], [1, 0, 2, 3]),  # the two-cycle keeps a tie
        ([1, 0, 0, 1], [4, 4, 3, 2], [2, 3, 0, 1]),
        ([0, 0, 0], [0, 3, 3], [2, 1, 0]),  # the larger id wins
        ([0, 0, 1], [0, 3, 3], [0, 2, 1]),  # an offer of 0 does not
    ],
)
def test_exact_matching_breaks_ties_by_its_stated_rule(pairs, scores, mates):
    unmatched = ids(range(len(pairs)))
    assert cpu.match_forest_exactly(ids(pairs), torch.tensor(scores), unmatched).tolist() == mates


def test_exact_matching_follows_a_path_of_any_length():
    count = 100_000
    pairs, scores = ids([1, *range(count - 1)]), torch.full((count,), 7)
    assert torch.equal(cpu.match_forest_exactly(pairs, scores, ids(range(count))), ids(range(count)) ^ 1)
