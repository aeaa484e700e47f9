from itertools import pairwise

import numpy as np
import pytest

from tests.search.searches import shorten_time_runs
from tests.spiking import bursting, chip
from torchhgp import Hypergraph, InputError, partition, tradeoff


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    shorten_time_runs(monkeypatch, boost=10)


def test_each_result_has_more_cores_and_is_faster_than_the_last():
    graph, target = bursting(), chip(12, max_size=40)
    results = tradeoff(graph, target)
    assert partition(graph, target).num_parts == 4
    assert (results[0].num_parts, results[-1].num_parts) == (3, 12)
    assert 5 <= len(results) <= 8
    assert all(a.num_parts < b.num_parts and a.step_time > b.step_time for a, b in pairwise(results))
    assert results[-1].step_time == partition(graph, target, objective="time").step_time


def test_it_reads_a_file_and_takes_the_keywords_of_partition(tmp_path):
    bursting(2).save(tmp_path / "graph.npz")
    groups = np.arange(60) % 3
    results = tradeoff(tmp_path / "graph.npz", chip(8, max_parts=6), preset="fast", groups=groups)
    assert (results[0].num_parts, results[-1].num_parts) == (3, 6)
    assert all(len(set(zip(each.assignment.tolist(), groups))) == each.num_parts for each in results)


def test_fixed_ids_may_be_any_array_that_partition_takes():
    reversed_view = np.zeros(60, np.uint32)[::-1]
    reversed_view[:30] = 1
    assert [
        each.num_parts for each in tradeoff(bursting(2), chip(2), preset="fast", fixed=reversed_view)
    ] == [2]


def test_fixed_ids_set_the_fewest_cores():
    results = tradeoff(bursting(2), chip(4), preset="fast", fixed=np.append(2, np.full(59, -1)))
    assert [(each.num_parts, int(each.assignment[0])) for each in results] == [(3, 2), (4, 2)]


@pytest.mark.parametrize("nodes", [0, 1])
def test_a_graph_with_no_choice_gives_one_result(nodes):
    assert [each.num_parts for each in tradeoff(Hypergraph.from_edges([], num_nodes=nodes))] == [nodes]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"constraints": "small"}, "costs"), ({"num_parts": 2}, "num_parts"), ({"colour": 1}, "colour")],
)
def test_what_it_cannot_take_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        tradeoff(bursting(), **options)
