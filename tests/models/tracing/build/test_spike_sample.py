"""`from_module` keeps a bounded sample of steps, in each of which all layers belong together."""

import numpy as np
import pytest
import sinabs.layers as sl
import torch
from spikingjelly.activation_based import neuron
from torch import nn

from tests.models.modules import Function, Looping, OwnNeuron, exciting, spikes
from torchhgp import from_module
from torchhgp.graph.storage.spikes import MOST_STEPS


def recorded(graph):
    sample = graph.details.spikes
    table = np.zeros((sample.num_steps, graph.num_nodes))
    table[sample.steps(), sample.nodes] = sample.counts
    return table


def sorted_rows(table):
    return sorted(map(tuple, np.asarray(table).tolist()))


def copying():
    """With its neurons, a layer that fires exactly where its input does."""
    layer = nn.Linear(6, 6, bias=False)
    layer.weight.data = torch.eye(6)
    return layer


def merged(layer):
    return Function(lambda x, layer: layer(x.flatten(0, 1)).view(x.shape), layer)


LAYOUTS = {
    "steps": (lambda: [copying(), OwnNeuron(), copying(), nn.ReLU()], {"time_axis": 0}),
    "batch first": (lambda: [copying(), Looping(1), copying(), OwnNeuron()], {"batch_axis": 0}),
    "merged": (
        lambda: [merged(nn.Sequential(copying(), nn.ReLU())), copying(), neuron.IFNode(step_mode="m")],
        {},
    ),
    "transposed": (lambda: [copying(), Looping(0), Function(lambda x: x.transpose(0, 1)), sl.IAF()], {}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_recorded_step_is_one_step_of_one_sample(name):
    layers, options = LAYOUTS[name]
    x = spikes(5, 3, 6, rate=0.5)
    graph = from_module(nn.Sequential(*layers()), x, neuron_types=(Looping, OwnNeuron), **options)
    assert sorted_rows(recorded(graph)) == sorted_rows(x.flatten(0, 1).repeat(1, 3))


def test_a_static_input_is_held_over_the_steps_and_pooling_neurons_are_recorded():
    model = nn.Sequential(
        Function(lambda x: x.expand(4, *x.shape)), Looping(), nn.MaxPool1d(2), exciting(3, 1)
    )
    x = 0.3 * torch.rand(2, 6) * spikes(2, 6, rate=0.7)
    graph = from_module(model, x, neuron_types=Looping, pooling="neurons")
    layers = [model[:1](x) != 0, model[:2](x), model[:3](x), torch.zeros(4, 2, 1)]
    assert sorted_rows(recorded(graph)) == sorted_rows(torch.cat(layers, 2).flatten(0, 1))


def test_the_sample_is_bounded_and_drawn_from_all_batches_while_rates_count_every_step():
    batches = [torch.cat([spikes(200, 4), torch.eye(8)[at].expand(200, 8)], 1) for at in range(8)]
    graph = from_module(nn.Sequential(exciting(12, 2), nn.ReLU()), iter(batches))
    table = recorded(graph)
    assert len(table) == MOST_STEPS and table[:, 4:12].sum(0).min() > MOST_STEPS / 16
    assert graph.weights.tolist() == torch.cat(batches).double().mean(0).tolist()


def test_given_rates_are_not_overridden_by_the_recording():
    model, x = nn.Sequential(exciting(6, 5), nn.ReLU(), exciting(5, 4)), torch.ones(40, 6)
    assert from_module(model, x, rates=0.25).details.spikes is None
    graph = from_module(model, x, rates={"input": 0.25})
    assert graph.weights.tolist() == recorded(graph).mean(0)[:11].tolist() == [0.25] * 6 + [1] * 5
