from collections import Counter

import numpy as np
import pytest

from tests.scoring.layers import dense_layers
from torchhgp import Hypergraph
from torchhgp.hardware.constraints import resolve
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports import chart_data


def scattered(num_parts):
    graph = dense_layers({"input": (3,), "conv": (6, 9, 11), "out": (2,)})
    ids = np.random.default_rng(0).integers(num_parts, size=graph.num_nodes)
    return Outcome(graph.bundles, graph.populations, resolve("small"), ids)


def test_a_map_shows_the_core_with_most_channels_at_each_position():
    outcome = scattered(4)
    maps = chart_data.core_maps(outcome)
    assert list(maps) == ["conv"]
    for row, column in np.ndindex(9, 11):
        held = Counter(outcome.layer_parts("conv")[:, row, column].tolist())
        assert held[maps["conv"].cores[row, column]] == max(held.values())
        assert maps["conv"].shares[row, column] == max(held.values()) / 6


@pytest.mark.parametrize("num_parts", [5, 40, 400])
def test_bins_and_bars_lose_no_traffic_no_node_and_not_the_fullest_part(num_parts):
    outcome = scattered(num_parts)
    traffic = chart_data.binned_traffic(outcome, 32)
    assert len(traffic) <= 32
    assert traffic.sum() == outcome.score.connectivity
    assert chart_data.binned_layers(outcome, 32).sum(axis=1).tolist() == [3, 594, 2]
    assert (
        chart_data.bars(outcome.usages[0].counts, outcome.cores).max()
        == outcome.score.counts("max_size").max()
    )


def test_parts_that_share_traffic_are_drawn_together_whatever_their_ids():
    clusters = np.random.default_rng(0).permutation(60).reshape(6, 10)
    graph = Hypergraph.from_edges([(node, cluster) for cluster in clusters for node in cluster])
    outcome = Outcome(graph.bundles, {}, resolve("small"), np.arange(60))
    assert chart_data.binned_traffic(outcome, 6).tolist() == (90 * np.eye(6)).tolist()
