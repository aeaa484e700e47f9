import numpy as np
import pytest

from tests.graph.formats.graphs import assert_same, edges_of, random_edges
from tests.threaded import split_over
from torchhgp import Hypergraph
from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage import bundling, row_store
from torchhgp.runtime.work_queue import shared


def assert_canonical(graph, edges):
    """The definition: a bundle for each set of destinations, and for each edge with several sources."""
    expected = [(sorted({*sources}), sorted({*destinations}), 1) for sources, destinations in edges]
    keys = [edge if len(sources) > 1 else tuple(pins) for edge, (sources, pins, _) in enumerate(expected)]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    assert edges_of(graph) == expected
    assert graph.bundles.edge_bundle.tolist() == [numbers[key] for key in keys]
    assert len(graph.bundles.destination_offsets) == len(numbers) + 1


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("num_nodes", [3, 300, 100_000])
def test_equal_sets_share_a_bundle_in_any_order_and_with_repeats(seed, num_nodes):
    edges = random_edges(seed, num_nodes)
    assert_canonical(Hypergraph.from_edges(edges), edges)


@pytest.mark.parametrize("seed", range(4))
def test_a_hash_that_always_collides_changes_nothing(monkeypatch, seed):
    @shared
    def colliding(start, stop, ids, starts, lengths, attempt, num_nodes, keys, in_range):
        keys[start:stop], in_range[start:stop] = attempt, True

    monkeypatch.setattr(row_store, "hash_rows", colliding)
    random = np.random.default_rng(seed)
    edges = [([0], random.integers(5, size=random.integers(3, 5)).tolist()) for _ in range(200)]
    assert_canonical(Hypergraph.from_edges(edges), edges)


def test_the_thread_count_changes_nothing():
    edges = random_edges(0, 1000, 300)
    with split_over(1):
        alone = Hypergraph.from_edges(edges)
    with split_over(5):
        assert_same(Hypergraph.from_edges(edges), alone)


def test_canonical_splits_merges_and_drops_rows_and_leaves_its_argument_alone():
    fields = [1, 1, 1], [1, 1, 1], [0, 2, 3, 4], [1, 0, 2, 0], [2, 2, 0], [0, 3, 4, 6], [2, 1, 2, 0, 2, 1]
    loose = Bundles(*(np.array(field, np.int32) for field in fields))
    assert_canonical(Hypergraph(bundling.canonical(loose)), [([0, 1], [1, 2]), ([2], [1, 2]), ([0], [1, 2])])
    assert tuple(np.array(field).tolist() for field in loose) == (*fields, [], [], [], [])
