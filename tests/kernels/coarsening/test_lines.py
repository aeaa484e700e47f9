"""Scales, totals and lines of nodes equal what the kernel interface states, in plain Python."""

import itertools
import math

import pytest

from tests import reference
from tests.graphs import lists_of, on_threads
from tests.kernels.calls import LARGER, arguments_of, problem
from torchhgp.kernels.backends import cpu
from torchhgp.kernels.interface import LOG_BITS, SAMPLE_STEP, TWIN_BIAS

SEEDS = [*range(12), LARGER, LARGER + 1]


@pytest.fixture(autouse=True, params=[1, 3], ids=["one thread", "three threads"])
def threads(request):
    with on_threads(request.param):
        yield


def test_totals_are_those_of_one_part_with_all_nodes():
    for seed in SEEDS:
        level, totals = problem(seed).level, cpu.totals(problem(seed).level)
        measures = level.measures.tolist()
        assert totals.loads == reference.loads(problem(seed), set(problem(seed).nodes))
        assert totals.weight == sum(level.weights[level.measures == 0].tolist())
        assert totals.connected == len({*level.destinations.ids.tolist(), *level.sources.ids.tolist()})
        assert totals.tallies == [0] + [measures.count(each) for each in range(1, len(totals.loads))]


def test_ids_without_gaps_are_their_ranks():
    for seed in SEEDS:
        ids, count = arguments_of("without_gaps", seed)
        ranks, parts = sorted(set(ids.tolist())), cpu.without_gaps(ids, count)
        assert (parts.ids.tolist(), parts.total) == (list(map(ranks.index, ids.tolist())), len(ranks))


def stated_scale(level, scaling, bundle):
    destinations, degree = lists_of(level.destinations)[bundle], scaling.degree
    pins = len(destinations) + bool(lists_of(level.sources)[bundle])
    if level.measures[bundle] or pins > scaling.largest:
        return 0
    scale = 2**16 // max(pins - 1, 1) if scaling.per_pin else 2**16
    if scaling.root:
        scale = math.isqrt(2**32 // (max(pins - 1, 1) if scaling.per_pin else 1))
    fan_in = len(lists_of(level.inbound)[destinations[len(destinations) // 2]])
    if not 0 < degree < min(len(destinations), fan_in):
        return scale
    stays = (bundle * SAMPLE_STEP + scaling.seed) % 2**32 * fan_in >> 32 < degree
    return min(scale * fan_in // degree, 2**16) if stays else 0


def test_scales():
    for seed in SEEDS:
        level, scaling = arguments_of("bundle_scales", seed)
        expected = [stated_scale(level, scaling, bundle) for bundle in range(len(level.weights))]
        assert cpu.bundle_scales(level, scaling).tolist() == expected


def stated_twins(level, classes, scales, fewest):
    inbound, outbound = lists_of(level.inbound), lists_of(level.outbound)
    weights, shares = level.weights.tolist(), lists_of(level.outbound, "shares")
    for first in sorted(set(classes)):
        twins = [node for node, each in enumerate(classes) if each == first]
        tie = sum(weights[bundle] * scales[bundle] for bundle in inbound[first])
        rival = sum(
            share * scales[bundle] for node in twins for bundle, share in zip(outbound[node], shares[node])
        )
        if tie > rival // (len(twins) * TWIN_BIAS):
            chosen = [node for node in twins if len(twins) > max(fewest[node], 1)]
            for node in sorted(chosen, key=lambda node: leading_bits(1 + sum(shares[node]))):
                yield node, first


def leading_bits(number):
    dropped = max(number.bit_length() - 1 - LOG_BITS, 0)
    return number >> dropped << dropped


def pairs_of(line):
    return list(zip(line.nodes.tolist(), line.keys.tolist(), strict=True))


def test_twins_line_up_by_class_and_by_what_they_send():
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


def test_each_run_of_a_line_pairs_up_where_it_fits():
    outcomes = set()
    for seed in SEEDS:
        *arguments, mates, line = arguments_of("pair_in_line", seed)
        expected = mates.tolist()
        for _, run in itertools.groupby(pairs_of(line), key=lambda each: each[1]):
            nodes = [node for node, _ in run]
            for first, second in zip(nodes[::2], nodes[1::2]):
                outcomes.add(fits := reference.fits(problem(seed), {first, second}))
                if fits:
                    expected[first], expected[second] = second, first
        assert cpu.pair_in_line(*arguments, mates, line).tolist() == expected
    assert outcomes == {False, True}
