from collections import Counter

import numpy as np
import pytest

from tests.scoring.layers import dense_layers
from torchhgp import Hypergraph
from torchhgp.hardware.constraints import resolve
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports import views
from torchhgp.results.reports.words import number, percent


def scattered(num_parts):
    graph = dense_layers({"input": (3,), "conv": (6, 9, 11), "out": (2,)})
    ids = np.random.default_rng(0).integers(num_parts, size=graph.num_nodes)
    return Outcome(graph.bundles, graph.populations, resolve("small"), ids)


def test_a_map_shows_the_part_with_most_channels_at_each_position():
    outcome = scattered(4)
    maps = views.part_maps(outcome)
    assert list(maps) == ["conv"]
    for row, column in np.ndindex(9, 11):
        held = Counter(outcome.layer("conv")[:, row, column].tolist())
        assert held[maps["conv"].parts[row, column]] == max(held.values())
        assert maps["conv"].shares[row, column] == max(held.values()) / 6


@pytest.mark.parametrize("num_parts", [5, 40, 400])
def test_blocks_and_bars_lose_no_traffic_no_node_and_not_the_fullest_part(num_parts):
    outcome = scattered(num_parts)
    traffic = views.traffic_blocks(outcome, 32)
    assert len(traffic) <= 32
    assert traffic.sum() == outcome.score.connectivity
    assert views.layer_blocks(outcome, 32).sum(axis=1).tolist() == [3, 594, 2]
    assert views.bars(outcome.usages[0], outcome.cores).max() == outcome.score.counts("max_size").max()


def test_parts_that_share_traffic_are_drawn_together_whatever_their_ids():
    clusters = np.random.default_rng(0).permutation(60).reshape(6, 10)
    graph = Hypergraph.from_edges([(node, cluster) for cluster in clusters for node in cluster])
    outcome = Outcome(graph.bundles, {}, resolve("small"), np.arange(60))
    assert views.traffic_blocks(outcome, 6).tolist() == (90 * np.eye(6)).tolist()


def test_only_a_part_exactly_at_its_limit_reads_100_percent():
    assert [percent(count, 4096) for count in (4095, 4096, 4097)] == ["99%", "100%", "101%"]


def test_numbers_keep_their_digits_at_any_scale():
    values = (0, 1e-30, 0.25, 8650, 1923.4567, 4_059_835.2, 1e30)
    assert [number(value) for value in values] == [
        "0",
        "1e-30",
        "0.25",
        "8,650",
        "1,923.46",
        "4,059,835",
        "1e+30",
    ]
