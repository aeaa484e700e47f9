"""Whole networks equal what autograd finds, also where batch, time and channels have one size."""

import math
from collections import OrderedDict

import numpy as np
import pytest
import sinabs.layers as sl
import snntorch as snn
import torch
import torch.nn.functional as F
from sinabs.from_torch import from_model
from spikingjelly.activation_based import functional, layer, neuron
from torch import nn

import torchhgp
from tests.models.modules import Function, OwnNeuron, over_time
from tests.models.synapses import counts, matrix, shapes
from tests.models.tracing.oracle import synapses_by_autograd
from torchhgp import from_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

IMAGE = (2, 4, 4)


def leaky():
    return snn.Leaky(0.9, init_hidden=True)


def same(inputs=2, outputs=2, stride=1):
    return nn.Conv2d(inputs, outputs, 3, stride, padding=1)


def residual(x, first, inner, second, skip, outer):
    y = second(inner(first(x)))
    y += skip(x)
    return outer(y)


def resnet():
    def block(stride, skip):
        first = nn.Sequential(same(stride=stride), nn.BatchNorm2d(2))
        return Function(residual, first, nn.ReLU(True), same(), skip, nn.ReLU(True))

    blocks = [block(1, nn.Identity()), block(2, nn.Conv2d(2, 2, 1, 2))]
    return nn.Sequential(*blocks, nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(2, 2), nn.Tanh())


def unet(x, first, one, second, two, third, three):
    skip = one(first(x))
    below = two(second(F.max_pool2d(skip, 2)))
    return three(third(torch.cat([skip, F.interpolate(below, scale_factor=2)], 1)))


def sew_resnet():
    def block():
        inner = nn.Sequential(layer.Conv2d(2, 2, 3, padding=1), layer.BatchNorm2d(2), neuron.IFNode())
        return Function(lambda x, inner: inner(x) + x, inner)

    front = [layer.Conv2d(2, 2, 2), neuron.IFNode(), block(), block()]
    net = nn.Sequential(*front, layer.AvgPool2d(2), layer.Flatten(), layer.Linear(2, 2), neuron.LIFNode())
    functional.set_step_mode(net, "m")
    return net


def autoencoder():
    encoder = [same(stride=2), leaky(), nn.Flatten(), nn.Linear(8, 1), leaky()]
    decoder = [nn.Linear(1, 8), leaky(), nn.Unflatten(1, (2, 2, 2)), nn.ConvTranspose2d(2, 1, 3, 2, 1, 1)]
    return Function(over_time, *encoder, *decoder, leaky())


def top_down(x, first, one, second, two, back):
    spikes = torch.zeros(x.shape[1], 2)
    for step in x:
        spikes = two(second(one(first(step.flatten(1)) + back(spikes))))
    return spikes


class Steps(nn.Module):
    """A neuron that loops over axis 1."""

    def forward(self, x):
        cell = OwnNeuron()
        return torch.stack([cell(step) for step in x.unbind(1)], 1)


def merged(*layers):
    return Function(lambda x, net: net(x.flatten(0, 1)).unflatten(0, x.shape[:2]), nn.Sequential(*layers))


def own_neurons():
    front = [merged(nn.Conv2d(2, 2, 3)), Steps(), merged(nn.MaxPool2d(2))]
    return nn.Sequential(*front, nn.Flatten(2), nn.Linear(2, 2), Steps())


# Each model with its input's leading axes and the number of its neurons.
MODELS = {
    "resnet": (resnet, 1, 32 + 32 + 8 + 8 + 2),
    "unet": (lambda: Function(unet, same(), nn.ReLU(), same(), nn.ReLU(), same(4, 1), nn.Tanh()), 1, 56),
    "pointwise": (lambda: nn.Sequential(nn.Conv2d(2, 2, 1), leaky(), nn.AvgPool2d(2), leaky()), 1, 40),
    "sew resnet": (sew_resnet, 2, 3 * 18 + 2),
    "autoencoder": (autoencoder, 2, 8 + 1 + 8 + 16),
    "top down": (
        lambda: Function(top_down, nn.Linear(32, 3), leaky(), nn.Linear(3, 2), leaky(), nn.Linear(2, 3)),
        *(2, 5),
    ),
    "own neurons": (own_neurons, 2, 10),
}


@pytest.mark.parametrize("size", [1, 2, 4])
@pytest.mark.parametrize("name", MODELS)
def test_networks_equal_autograd(name, size):
    build, leading, neurons = MODELS[name]
    torch.manual_seed(0)
    model, example = build(), torch.rand(*(max(size, 2), size)[-leading:], *IMAGE)
    graph = from_module(model, example, rates=1, neuron_types=Steps)
    sizes = {name: math.prod(shape) for name, shape in list(shapes(graph).items())[1:]}
    assert counts(graph)[:2] == (32, neurons)
    assert np.array_equal(matrix(graph), synapses_by_autograd(model, example, IMAGE, sizes))


def test_a_network_that_sinabs_converted():
    plain = nn.Sequential(nn.Conv2d(1, 2, 3), nn.ReLU(), sl.SumPool2d(2), nn.Flatten(), nn.Linear(8, 4))
    model = from_model(plain, input_shape=(1, 6, 6), add_spiking_output=True, batch_size=2)
    assert counts(from_module(model, torch.rand(2 * 3, 1, 6, 6), rates=1)) == (36, 36, 416)


def test_a_layer_that_the_only_step_skips_warns():
    model = Function(lambda x, first, cell, back: cell(first(x)), nn.Linear(6, 5), leaky(), nn.Linear(5, 5))
    with pytest.warns(UserWarning, match=r"'layers\.2'.*two steps"):
        from_module(model, torch.rand(2, 6), rates=1)


def test_a_hundred_million_synapses_are_never_listed():
    model = nn.Sequential(same(256, 256), nn.ReLU())
    graph = from_module(model, torch.rand(1, 256, 16, 16), rates=1)
    assert graph.num_synapses == 256 * 256 * 46 * 46
    assert len(graph.bundles.destinations) == 256 * 46 * 46


def test_a_partition_comes_back_under_the_names_of_the_model():
    model = nn.Sequential(OrderedDict(conv=same(), lif=leaky(), flat=nn.Flatten(), fc=nn.Linear(32, 3)))
    limits = torchhgp.Constraints(max_size=20)
    result = torchhgp.partition(model, limits, example_inputs=torch.rand(3, 2, *IMAGE), time_axis=0, rates=1)
    layers = result.by_population()
    assert {name: each.shape for name, each in layers.items()} == {"input": IMAGE, "lif": IMAGE, "fc": (3,)}
    assert torch.equal(torch.cat([each.flatten() for each in layers.values()]), result.assignment)
