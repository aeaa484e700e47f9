"""`split_fan_in` and `split=True`."""

import numpy as np
import pytest
import torch
from torch import nn

import torchhgp
from tests.networks import graph_of, plain, residual, synapses
from tests.scoring import definitions
from torchhgp import Constraints, Hypergraph, InfeasibleError, InputError


def assert_is_split(graph, split, limit):
    old, edges, added = graph.num_nodes, graph.num_edges, split.num_nodes - graph.num_nodes
    reached = synapses(split).astype(np.float32)
    assert reached.sum(0).max(initial=0) <= limit
    assert split.num_relays - graph.num_relays == added == split.num_edges - edges
    assert (reached[edges:].sum(1) == 1).all()
    assert torch.equal(split.sources.to_dense()[edges:, old:], torch.eye(added))
    assert torch.equal(split.sources.to_dense()[:edges, :old], graph.sources.to_dense())
    paths = reached[:edges].copy()
    while paths[:, old:].any():
        paths = np.hstack([paths[:, :old], np.zeros_like(paths[:, old:])]) + paths[:, old:] @ reached[edges:]
    assert np.array_equal(paths[:, :old], synapses(graph))
    rates = split.weights.numpy()
    silent = np.where(reached[:, old:] > 0, 1 - rates.clip(max=1)[:, None], 1).prod(0)
    assert np.allclose(rates[edges:], 1 - silent)


@pytest.mark.parametrize("seed", range(30))
def test_each_synapse_of_any_graph_becomes_one_path(seed):
    graph, limit = definitions.random_case(seed).graph(), 2 + seed % 4
    assert_is_split(graph, graph.split_fan_in(limit), limit)


@pytest.mark.parametrize("limit", [7, 50])
def test_layers_with_skips_get_populations_of_relays(limit):
    graph = residual(8, 4 + 4 * (limit > 10), depth=1)
    split = graph.split_fan_in(limit)
    assert_is_split(graph, split, limit)
    layers = split.populations
    assert sum(len(each.nodes) for each in layers.values()) == split.num_nodes
    targets = synapses(split)[graph.num_edges :].argmax(1)
    for name in layers.keys() - graph.populations.keys():
        own = targets[layers[name].start - graph.num_nodes : layers[name].stop - graph.num_nodes]
        assert set(own) <= {*layers[name.removesuffix("/partial")].nodes, *layers[name].nodes}


def test_twins_are_cut_alike_so_that_bundles_stay_shared():
    graph = residual(32, 8)
    split = graph.split_fan_in(100)
    assert len(split.bundles.destinations) < split.num_synapses / 5


def test_a_graph_within_the_limit_is_returned_as_it_is():
    graph = plain()
    assert graph.split_fan_in(72) is graph


def test_relays_spike_with_their_inputs_and_are_saved(tmp_path):
    graph = plain((2, 3, 3), 3)
    recorded = np.random.default_rng(0).random((6, graph.num_nodes)) < 0.1
    split = graph.with_spikes(recorded).split_fan_in(3)
    split.save(tmp_path / "net.npz")
    again = torchhgp.load(tmp_path / "net.npz")
    fired = np.zeros((6, again.num_nodes), bool)
    fired[again.spikes.steps(), again.spikes.nodes] = True
    heard = fired[:, again.sources.col_indices()] @ synapses(again)
    assert np.array_equal(fired, np.hstack([recorded, heard[:, graph.num_nodes :]]))
    assert (again.num_relays, again.populations) == (split.num_relays, split.populations)


def test_relays_get_names_of_their_own():
    bundles = Hypergraph.from_synapses([0, 1, 2], [3, 3, 3]).bundles
    names = Hypergraph(bundles, node_names=["a", "b", "d/partial4", "d"]).split_fan_in(2).node_names
    assert len(set(names)) == len(names) == 6


@pytest.mark.parametrize("limit", [1, 0, -3, 2.5, None, "8", True])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(InputError, match="limit"):
        plain().split_fan_in(limit)


@pytest.mark.parametrize("name", ["max_inbound", "max_synapses", "max_incident"])
def test_split_fits_what_is_refused_without_it(name):
    graph, limits = plain(side=6), Constraints(max_size=64, **{name: 40})
    with pytest.raises(InfeasibleError, match="split=True") as refusal:
        torchhgp.partition(graph, limits)
    assert "pooling" not in str(refusal.value)
    result = torchhgp.partition(graph, limits, split=True, preset="fast")
    assert result.valid
    assert result.num_relays == result.graph.num_nodes - graph.num_nodes > 0


def test_groups_starts_and_fixed_nodes_are_given_for_the_old_nodes():
    graph, limits = plain(side=6), Constraints(max_size=64, max_inbound=60)
    nodes = np.arange(graph.num_nodes)
    groups, fixed = nodes % 2, np.where(nodes == 300, 1, -1)
    result = torchhgp.partition(graph, limits, split=True, groups=groups, initial=nodes // 9, fixed=fixed)
    parts = result.assignment.numpy()[: graph.num_nodes]
    assert not set(parts[::2]) & set(parts[1::2])
    assert parts[300] == 1


def test_relays_can_be_narrower_than_the_limit():
    graph = plain(side=4)
    split = graph.split_fan_in(40, relay_fan_in=10)
    assert_is_split(graph, split, 40)
    assert synapses(split)[:, graph.num_nodes :].sum(0).max() <= 10


@pytest.mark.parametrize(("limit", "needs_split"), [(80, False), (60, True)])
def test_the_remedy_for_folded_pooling_works(limit, needs_split):
    model = nn.Sequential(nn.Conv2d(1, 8, 3), nn.ReLU(), nn.AvgPool2d(2), nn.Conv2d(8, 4, 3), nn.ReLU())
    limits = Constraints(max_size=64, max_inbound=limit)
    with pytest.raises(InfeasibleError, match='pooling="neurons"') as refusal:
        torchhgp.partition(graph_of(model, (1, 10, 10)), limits)
    assert ("split=True" in str(refusal.value)) == needs_split
    assert torchhgp.partition(
        graph_of(model, (1, 10, 10), pooling="neurons"), limits, split=needs_split
    ).valid
