"""Each delay between two neurons is a stored weight, from either reader and in every copy of a graph."""

import pickle

import nir
import numpy as np
import pytest
import torch
from torch import nn

import torchhgp


def stored_weights(graph):
    """Without a layout, each weight takes a byte."""
    return int(torchhgp.evaluate(graph, [0] * graph.num_nodes).memory.sum())


def along_time(*layers, **keywords):
    model = nn.Sequential(*layers, nn.ReLU(), nn.Conv1d(4, 2, 1), nn.ReLU())
    return torchhgp.from_module(model, torch.rand(2, 6, 40), sequence_axis=2, rates=0.1, **keywords)


@pytest.mark.parametrize("external_inputs", [False, True])
def test_a_convolution_along_time_stores_each_tap(external_inputs):
    graph = along_time(nn.Conv1d(6, 4, 5, dilation=3), external_inputs=external_inputs)
    assert (graph.num_synapses, stored_weights(graph)) == (24 + 8, 5 * 24 + 8)
    assert [each.longest for each in graph.bundles.delays] == [12]


def test_a_kernel_with_one_learnt_delay_a_pair_stores_one_weight():
    layer = nn.Conv1d(6, 4, 9)
    layer.weight.data = nn.functional.one_hot(torch.arange(24).reshape(4, 6) % 9).float()
    assert stored_weights(along_time(layer)) == 24 + 8


def test_convolutions_in_a_row_add_their_delays():
    assert stored_weights(along_time(nn.Conv1d(6, 6, 3), nn.Conv1d(6, 4, 2))) == 4 * 24 + 8


@pytest.mark.parametrize(
    ("seconds", "dt", "count", "longest"),
    [
        ((0, 2, 5), None, 3, 5),
        ((0.001, 0.004, 0.004), 0.0005, 2, 8),
        ((0.002, 0.003), None, 2, 3),
        ((0, 0), None, 1, 0),
    ],
)
def test_parallel_nir_branches_store_each_different_delay(seconds, dt, count, longest):
    nodes = {
        "in": nir.Input(np.array([6])),
        "if": nir.IF(np.ones(4), np.ones(4)),
        "out": nir.Output(np.array([4])),
    }
    edges = [("if", "out")]
    for branch, delay in enumerate(seconds):
        nodes |= {f"w{branch}": nir.Linear(np.ones((4, 6))), f"d{branch}": nir.Delay(np.full(4, delay))}
        edges += [("in", f"w{branch}"), (f"w{branch}", f"d{branch}"), (f"d{branch}", "if")]
    graph = torchhgp.from_nir(nir.NIRGraph(nodes, edges), dt=dt)
    assert (graph.num_synapses, stored_weights(graph)) == (24, count * 24)
    assert max((each.longest for each in graph.bundles.delays), default=0) == longest


def test_delays_survive_files_pickles_and_relays(tmp_path):
    graph = along_time(nn.Conv1d(6, 4, 5))
    graph.save(tmp_path / "net.npz")
    for copy in (torchhgp.load(tmp_path / "net.npz"), pickle.loads(pickle.dumps(graph))):
        assert stored_weights(copy) == 5 * 24 + 8

    # A neuron's 30 weights do not fit, so relays take them over. A relay's own synapse has no delay.
    result = torchhgp.partition(graph, max_memory=20, split=True)
    assert result.num_relays and result.memory.sum() == 5 * 24 + 8 + result.num_relays
