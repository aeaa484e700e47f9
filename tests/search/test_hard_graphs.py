"""Graphs that stall coarsening, or leave no room. Each has a known optimum, or a bound near it."""

import numpy as np
import pytest
import torch

import torchhgp
from tests.search.problems import PRESETS, convolutions, sheet
from torchhgp import Constraints, Hypergraph

each_preset = pytest.mark.parametrize("preset", PRESETS[:3])


def solved(graph, preset, **limits):
    result = torchhgp.partition(graph, Constraints(**limits), preset=preset)
    assert result.valid
    return result


@each_preset
@pytest.mark.parametrize(("nodes", "parts"), [(0, 0), (1, 1), (100_000, 1000)])
def test_nodes_without_edges_fill_their_parts(nodes, parts, preset):
    assert solved(Hypergraph.from_edges([], num_nodes=nodes), preset, max_size=100).num_parts == parts


@each_preset
@pytest.mark.parametrize("weights", [0.0, 1e-30, 1e30])
def test_the_scale_of_equal_weights_does_not_matter(weights, preset):
    edges = [(node, [node + 1]) for node in range(299)]
    result = solved(Hypergraph.from_edges(edges, weights=weights), preset, max_size=100)
    assert result.num_parts <= 6
    assert result.connectivity <= 8 * weights


@each_preset
def test_the_heaviest_of_widely_different_edges_stay_whole(preset):
    edges = [(node, [node + 1]) for node in range(199)]
    graph = Hypergraph.from_edges(edges, weights=[1e-30 if node % 2 else 1e30 for node in range(199)])
    assert solved(graph, preset, max_size=10).connectivity < 1


@each_preset
def test_nodes_without_size_share_one_part(preset):
    ring = [(node, [(node + 1) % 500]) for node in range(500)]
    assert solved(Hypergraph.from_edges(ring, node_sizes=0), preset, max_size=1).num_parts == 1


@each_preset
def test_a_size_limit_of_one_gives_each_node_a_part(preset):
    assert solved(sheet(30, 4, 2), preset, max_size=1).num_parts == 900


@pytest.mark.parametrize(("preset", "nodes"), [("paper", 100_000), ("fast", 1_000_000), ("default", 100_000)])
def test_one_huge_edge_leaves_the_tiny_ones_whole(preset, nodes):
    pre = np.concatenate([np.zeros(nodes, int), np.arange(1, nodes, 2)])
    post = np.concatenate([np.arange(1, nodes + 1), np.arange(2, nodes + 1, 2)])
    result = solved(Hypergraph.from_synapses(pre, post), preset, max_size=1024)
    assert result.connectivity < (1.3 if preset == "paper" else 1.25) * nodes / 1024  # it does not pack


@each_preset
def test_a_star_keeps_a_full_part_around_its_centre(preset):
    leaves = np.arange(1, 20_001)
    result = solved(Hypergraph.from_synapses(leaves, 0 * leaves), preset, max_size=100)
    assert result.connectivity == 20_000 - 99
    assert result.num_parts <= (320 if preset == "paper" else 202)


@each_preset
def test_a_complete_layer_takes_the_fewest_parts_for_its_targets(preset):
    layer = torch.nn.functional.pad(torch.ones(512, 512), (512, 0, 0, 512))
    result = solved(Hypergraph.from_adjacency(layer), preset, max_size=128, max_inbound=512)
    assert result.connectivity <= 512 * (8 if preset == "paper" else 4)


@pytest.mark.parametrize("preset", PRESETS[1:3])
def test_an_odd_size_limit_is_filled(preset):
    """Pairs of pairs would stop at 4 of 5."""
    assert solved(sheet(40, 10, 2), preset, max_size=5).num_parts < 1.15 * 1600 / 5


@pytest.mark.parametrize("preset", PRESETS[1:3])
def test_edges_far_larger_than_a_part_still_gather_their_pins(preset):
    """Each axon reaches 9 positions of 32 channels. With a part for each position it is cut 9 times."""
    graph, ids = convolutions(6, (2, 32)), np.random.default_rng(0).permutation(36 * 34)
    edges, pins = graph.destinations.to_dense().numpy(), graph.sources.col_indices().numpy()
    shuffled = Hypergraph.from_edges((ids[pin], ids[row.nonzero()[0]]) for pin, row in zip(pins, edges))
    assert solved(shuffled, preset, max_size=32).connectivity <= 9 * 72
