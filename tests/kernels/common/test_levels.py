"""A level's totals, ids without gaps and bundle scales are what the kernel interface states."""

import math

import pytest

from tests import reference
from tests.graphs import lists_of
from tests.kernels.calls import LARGER, arguments_of, problem
from tests.threaded import split_over
from torchhgp.kernels.backends import cpu
from torchhgp.kernels.interface import SAMPLE_STEP

SEEDS = [*range(12), LARGER, LARGER + 1]


def test_totals_are_those_of_one_part_with_all_nodes():
    for seed in SEEDS:
        level = problem(seed).level
        totals = cpu.totals(level)
        measures = level.measures.tolist()
        assert totals.loads == reference.loads(problem(seed), set(problem(seed).nodes))
        assert totals.weight == sum(level.weights[level.measures == 0].tolist())
        assert totals.connected == len({*level.destinations.ids.tolist(), *level.sources.ids.tolist()})
        assert totals.tallies == [0] + [measures.count(each) for each in range(1, len(totals.loads))]


def test_ids_without_gaps_are_their_ranks():
    for seed in SEEDS:
        ids, count = arguments_of("without_gaps", seed)
        ranks = sorted(set(ids.tolist()))
        parts = cpu.without_gaps(ids, count)
        assert (parts.ids.tolist(), parts.total) == (list(map(ranks.index, ids.tolist())), len(ranks))


def stated_scale(level, scaling, bundle):
    destinations = lists_of(level.destinations)[bundle]
    degree = scaling.degree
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


@pytest.mark.parametrize("threads", [1, 3])
def test_each_bundle_gets_its_stated_scale(threads):
    with split_over(threads):
        for seed in SEEDS:
            level, scaling = arguments_of("bundle_scales", seed)
            expected = [stated_scale(level, scaling, bundle) for bundle in range(len(level.weights))]
            assert cpu.bundle_scales(level, scaling).tolist() == expected
