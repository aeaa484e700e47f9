"""Lines of nodes, and the pairs made from them, are what the kernel interface states."""

import itertools

import pytest

from tests import reference
from tests.graphs import lists_of
from tests.kernels.calls import LARGER, arguments_of, problem
from tests.threaded import split_over
from torchhgp.kernels.backends import cpu
from torchhgp.kernels.interface import RANK_BITS, TWIN_BIAS

SEEDS = [*range(12), LARGER, LARGER + 1]


def stated_twins(level, classes, scales, fewest):
    """The node and the key at each place of the line."""
    inbound, outbound = lists_of(level.inbound), lists_of(level.outbound)
    weights, shares = level.weights.tolist(), lists_of(level.outbound, "shares")
    for first in sorted(set(classes)):
        twins = [node for node, each in enumerate(classes) if each == first]
        inbound_rating = sum(weights[bundle] * scales[bundle] for bundle in inbound[first])
        outbound_rating = sum(
            share * scales[bundle] for node in twins for bundle, share in zip(outbound[node], shares[node])
        )
        if inbound_rating > outbound_rating // (len(twins) * TWIN_BIAS):
            chosen = [node for node in twins if len(twins) > max(fewest[node], 1)]
            for node in sorted(chosen, key=lambda node: leading_bits(1 + sum(shares[node]))):
                yield node, first


def leading_bits(number):
    """The number, cut off RANK_BITS after its leading bit."""
    dropped = max(number.bit_length() - 1 - RANK_BITS, 0)
    return number >> dropped << dropped


def pairs_of(line):
    return list(zip(line.nodes.tolist(), line.keys.tolist(), strict=True))


@pytest.mark.parametrize("threads", [1, 3])
def test_twins_line_up_by_class_and_by_what_they_send(threads):
    with split_over(threads):
        lined_up = 0
        for seed in SEEDS:
            level, *rest = arguments_of("line_up_twins", seed)
            expected = list(stated_twins(level, *(each.tolist() for each in rest)))
            assert pairs_of(cpu.line_up_twins(level, *rest)) == expected
            lined_up += len(expected)
        assert lined_up > 100


def test_unmatched_nodes_line_up_by_their_best_candidate_or_else_their_last_bundle():
    for seed in SEEDS:
        level, mates, best = arguments_of("line_up_two_hop", seed)
        keys = {}
        for node, (inbound, outbound) in enumerate(zip(lists_of(level.inbound), lists_of(level.outbound))):
            if mates[node] == node and best[node] != node:
                keys[node] = int(best[node])
            elif mates[node] == node and (inbound or outbound):
                keys[node] = len(mates) + (inbound or outbound)[-1]
        expected = sorted(keys.items(), key=lambda each: each[1])
        assert pairs_of(cpu.line_up_two_hop(level, mates, best)) == expected


@pytest.mark.parametrize("threads", [1, 3])
def test_each_run_of_a_line_pairs_up_where_it_fits(threads):
    with split_over(threads):
        outcomes = set()
        for seed in SEEDS:
            *arguments, mates, line = arguments_of("pair_in_line", seed)
            expected = mates.tolist()
            for _, run in itertools.groupby(pairs_of(line), key=lambda each: each[1]):
                nodes = [node for node, _ in run]
                for first, second in zip(nodes[::2], nodes[1::2]):
                    fits = reference.fits(problem(seed), {first, second})
                    outcomes.add(fits)
                    if fits:
                        expected[first], expected[second] = second, first
            assert cpu.pair_in_line(*arguments, mates, line).tolist() == expected
        assert outcomes == {False, True}
