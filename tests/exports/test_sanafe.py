import sys

import numpy as np
import pytest

import torchhgp
from torchhgp import Hypergraph, InputError, evaluate

sanafe = pytest.importorskip("sanafe")


def test_both_mappings_of_a_small_cnn_send_exactly_the_predicted_packets():
    from examples import simulate_on_loihi as example

    network = example.random_network(side=10)
    graph = torchhgp.from_nir(network)
    limits, strengths = torchhgp.Constraints(max_size=128), example.strengths_of(network, graph)
    runs = []
    for result in (torchhgp.baselines.one_pass(graph, limits), torchhgp.partition(graph, limits)):
        run = example.simulate(result, strengths, steps=60)
        packets, leaving = example.predicted_packets(result, run.spikes)
        assert run.packets == packets
        measured = Hypergraph.from_adjacency(
            graph.sources.to_dense().T @ graph.destinations.to_dense(), rates=run.spikes
        )
        assert evaluate(measured, result.assignment).connectivity == leaving > 0
        runs.append(run)
    assert all(runs[0].spikes[layer.start : layer.stop].any() for layer in graph.populations.values())
    assert runs[0].spikes.tolist() == runs[1].spikes.tolist()
    assert runs[1].packets < runs[0].packets


def test_the_export_holds_each_synapse_with_its_strength():
    result = evaluate(Hypergraph.from_edges([(0, [1, 2]), ([1, 3], [2])]), [0, 1, 1, 0])
    network = result.to_sanafe(strengths=lambda pre, post: 10 * pre + post)
    synapses = [
        (node, each.post_neuron.neuron_offset, each.synapse_attributes["weight"])
        for node, neuron in enumerate(network.groups["nodes"].neurons)
        for each in neuron.edges_out
    ]
    assert synapses == [(0, 1, 1), (0, 2, 2), (1, 2, 12), (3, 2, 32)]


@pytest.mark.parametrize(
    ("edges", "parts", "strengths", "cause"),
    [
        ([(0, 128)], np.arange(129), 1, "129 parts, and the SANA-FE architecture has 128 cores"),
        ([([], [0, 1])], [0, 1], 1, "no source"),
        ([(0, 1)], [0, 1], lambda pre, post: [1, 2], "each of the 1 synapses"),
    ],
)
def test_what_the_simulator_cannot_take_is_refused(edges, parts, strengths, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(Hypergraph.from_edges(edges), parts).to_sanafe(strengths=strengths)


def test_without_sanafe_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sanafe", None)
    with pytest.raises(ImportError, match='"sanafe" extra'):
        evaluate(Hypergraph.from_edges([(0, 1)]), [0, 1]).to_sanafe()
