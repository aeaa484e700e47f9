"""The CPU kernels on rows equal their contracts in plain Python, on any number of threads."""

import random
from collections import Counter

import pytest
import torch

from tests.graphs import ids, lists_of, random_levels, random_parts, rows_of
from tests.threaded import split_over
from torchhgp.kernels.backends import cpu
from torchhgp.kernels.level import ONE_PIN


@pytest.fixture(autouse=True, params=[1, 2, 5])
def threads(request):
    with split_over(request.param):
        yield


def samples():
    """(generator, the number of ids, rows, their shares), with empty rows, equal rows and no rows."""
    for seed in range(40):
        generator = random.Random(seed)
        count = generator.choice([1, 5, 70, 300])
        pool = [sorted(generator.sample(range(count), min(size, count))) for size in (0, 1, 2, 2, 6, 7, 40)]
        rows = generator.choices(pool, k=seed)
        yield generator, count, rows, [[generator.randint(1, 9) for _ in row] for row in rows]


def test_rows_are_taken_in_the_order_chosen():
    for generator, _, rows, shares in samples():
        chosen = [generator.randrange(len(rows)) for _ in rows[::2]]
        taken = cpu.take_rows(rows_of(rows, shares), ids(chosen))
        assert lists_of(taken) == [rows[index] for index in chosen]
        assert lists_of(taken, "shares") == [shares[index] for index in chosen]


def test_a_transpose_lists_the_rows_that_hold_each_id():
    for _, count, rows, shares in samples():
        transposed = cpu.transpose(rows_of(rows, shares), count)
        holders = [[index for index, row in enumerate(rows) if each in row] for each in range(count)]
        assert lists_of(transposed) == holders
        assert lists_of(transposed, "shares") == [
            [shares[index][rows[index].index(each)] for index in held] for each, held in enumerate(holders)
        ]


def test_grouping_is_a_stable_sort():
    for generator, count, rows, _ in samples():
        keys = generator.choices(range(count), k=3 * len(rows))
        expected = [[place for place, key in enumerate(keys) if key == each] for each in range(count)]
        assert lists_of(cpu.group_by(ids(keys), count)) == expected


def test_each_row_finds_the_first_with_its_ids_and_kind():
    for generator, _, rows, _ in samples():
        kinds = generator.choices([0, 3], k=len(rows))
        keys = list(zip(rows, kinds))
        firsts = cpu.first_equal_rows(rows_of(rows), torch.tensor(kinds, dtype=torch.int64))
        assert firsts.tolist() == [keys.index(key) for key in keys]


@pytest.mark.parametrize("clusters", [3, 100, 600_000])
def test_mapped_rows_are_sorted_sets_of_clusters(clusters):
    for generator, count, rows, _ in samples():
        mapping = generator.choices(range(clusters), k=count)
        rows = [generator.choices(row, k=len(row)) for row in rows]
        expected = [sorted({mapping[each] for each in row}) for row in rows]
        assert lists_of(cpu.map_rows(rows_of(rows), ids(mapping), clusters)) == expected


def test_merged_sources_add_their_shares_and_give_way_to_destinations():
    for generator, count, rows, shares in samples():
        mapping = generator.choices(range(9), k=count)
        members = [list(range(start, len(rows), 4)) for start in range(4)]
        destinations = [sorted(generator.sample(range(9), 3)) for _ in members]
        merged = cpu.merge_sources(
            rows_of(members), rows_of(rows, shares), rows_of(destinations), ids(mapping), 9
        )
        for held, taken, *found in zip(members, destinations, lists_of(merged), lists_of(merged, "shares")):
            totals = Counter()
            for member in held:
                for node, share in zip(rows[member], shares[member]):
                    totals[mapping[node]] += share
            assert list(zip(*found)) == sorted(item for item in totals.items() if item[0] not in taken)


def test_pin_counts_hold_a_cell_for_just_the_parts_that_a_bundle_touches():
    for seed in range(30):
        for problem in random_levels(seed, depth=2):
            level, parts = problem.level, random_parts(problem, seed)
            counts = cpu.pin_counts(level, ids(parts), max(parts) + 1)
            pins = lists_of(level.destinations), lists_of(level.sources), lists_of(level.sources, "shares")
            found = lists_of(counts), lists_of(counts, "shares")
            for destinations, sources, shares, touched, cells in zip(*pins, *found, strict=True):
                expected = Counter()
                for node, amount in zip(destinations + sources, [ONE_PIN] * len(destinations) + shares):
                    expected[parts[node]] += amount
                assert list(zip(touched, cells)) == sorted(expected.items())
