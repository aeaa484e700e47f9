"""Time on any axis. A layer that runs along it holds delays, and adds no neurons."""

import norse.torch as norse
import numpy as np
import pytest
import sinabs.layers as sl
import snntorch as snn
import torch
import torch.nn.functional as F
from spikingjelly.activation_based import functional, layer, neuron
from torch import nn

from tests.models.modules import Function, Looping, OwnNeuron, Threshold, over_time, spikes
from tests.models.synapses import chained, counts, matrix, shapes
from torchhgp import InputError, from_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Using padding='same'")


def read(model, *shape, **options):
    return from_module(model, spikes(*shape), rates=1, **options)


def time_last(module, axis):
    """`module` takes time at `axis`."""
    return Function(lambda x, module: module(x.movedim(-1, axis)).movedim(axis, -1), module)


class Filtering(nn.Module):
    def forward(self, x):
        voltage, trace = 0, []
        for current in x.unbind(-1):
            trace.append(voltage := 0.9 * voltage + current)
        return (torch.stack(trace, -1) > 0.3).float()


class Kernel(nn.Module):
    def forward(self, x):
        flat = F.pad(x.reshape(-1, 1, x.shape[-1]), (2, 0))
        return (F.conv1d(flat, torch.tensor([[[0.25, 0.5, 1]]])).view(x.shape) > 0.3).float()


class Parallel(nn.Module):
    def __init__(self, steps):
        super().__init__()
        self.weight = nn.Parameter(torch.rand(steps, steps).tril())

    def forward(self, x):
        return ((self.weight @ x.flatten(1)).view(x.shape) > 0.3).float()


class Summing(nn.Module):
    def forward(self, x):
        return (x.cumsum(0) > 0.3).float()


class Spectral(nn.Module):
    def forward(self, x):
        kernel = torch.fft.rfft(0.9 ** torch.arange(len(x)), 2 * len(x))[:, None, None]
        return (torch.fft.irfft(torch.fft.rfft(x, 2 * len(x), 0) * kernel, dim=0)[: len(x)] > 0.3).float()


OWN = (Looping, Spectral, Filtering, Kernel, Parallel, Summing, Threshold)
NEURONS = {
    "own": (lambda: Looping(-1), {"neuron_types": OWN}),
    "undeclared": (lambda: Looping(-1), {}),
    "filter, then threshold": (Filtering, {"neuron_types": OWN}),
    "spikingjelly": (lambda: time_last(neuron.LIFNode(step_mode="m"), 0), {}),
    "sinabs": (lambda: time_last(sl.IAF(), 1), {}),
    "snntorch": (lambda: time_last(Function(over_time, snn.Leaky(0.9, init_hidden=True)), 0), {}),
    "kernel": (Kernel, {"neuron_types": OWN, "sequence_axis": -1}),
    "stateless": (nn.ReLU, {"sequence_axis": 2}),
}
DELAYS = {
    "causal": lambda *sizes: nn.Sequential(nn.ConstantPad1d((4, 0), 0), nn.Conv1d(*sizes, 3, dilation=2)),
    "centred": lambda *sizes: nn.Conv1d(*sizes, 4, padding="same"),
    "strided": lambda *sizes: nn.Conv1d(*sizes, 2, 2),
    "longer than the example": lambda *sizes: nn.Conv1d(*sizes, 25, padding=12),
    "transposed": lambda *sizes: nn.ConvTranspose1d(*sizes, 2),
    "pooled": lambda *sizes: nn.Sequential(nn.Conv1d(*sizes, 1), nn.AvgPool1d(2)),
}


@pytest.mark.parametrize(
    ("name", "delays"),
    [(name, delays) for at, name in enumerate(NEURONS) for delays in list(DELAYS)[at % 3 :: 3]],
)
def test_a_convolution_along_time_is_a_delay(name, delays):
    build, options = NEURONS[name]
    model = nn.Sequential(DELAYS[delays](6, 5), build(), DELAYS[delays](5, 4), build())
    graph = read(model, 1 + len(name) % 2, 6, 8, pooling="neurons", **options)
    assert list(shapes(graph).values()) == [(6,), (5,), (4,)] and graph.num_synapses == 50


def test_a_pair_is_joined_if_it_has_a_weight_at_any_delay():
    delays = nn.Conv1d(6, 4, 9, padding=8, groups=2)
    delays.weight.data *= torch.rand(4, 3, 9) < 0.1
    mask = torch.block_diag(*delays.weight.any(-1).chunk(2)).T.numpy()
    assert np.array_equal(matrix(read(nn.Sequential(delays, Looping(-1)), 2, 6, 3)), chained(mask))


@pytest.mark.parametrize("axis", [2, 4])
def test_a_convolution_over_space_and_time_keeps_its_space(axis):
    shape = [2, 2, 4, 4]
    shape.insert(axis, 4)
    model = nn.Sequential(nn.Conv3d(2, 3, 2), Looping(axis), nn.MaxPool3d(2, 1), nn.Conv3d(3, 1, 1))
    graph = read(model, *shape, neuron_types=OWN, pooling="neurons")
    assert list(shapes(graph).values()) == [(2, 4, 4), (3, 3, 3), (3, 2, 2), (1, 2, 2)]
    assert graph.num_synapses == 27 * 8 + 12 * 4 + 4 * 3


@pytest.mark.parametrize("options", [{}, {"sequence_axis": 0}])
@pytest.mark.parametrize("build", [lambda: Parallel(5), Summing, Spectral])
def test_neurons_that_take_a_whole_sequence(build, options):
    model = nn.Sequential(nn.Linear(6, 5), build(), nn.Linear(5, 4), build())
    assert counts(read(model, 5, 2, 6, neuron_types=OWN, **options)) == (6, 9, 50)


def test_parallel_neurons_that_are_not_declared_need_only_the_axis():
    model = nn.Sequential(nn.Linear(6, 5), Parallel(3), nn.Linear(5, 4), Parallel(3))
    assert counts(read(model, 3, 2, 6, sequence_axis=0)) == (6, 9, 50)


@pytest.mark.parametrize("build", [lambda: neuron.IFNode(step_mode="m"), Looping])
def test_attention_over_time_in_front_of_the_first_neurons(build):
    model = nn.Sequential(nn.Linear(6, 5), layer.TemporalWiseAttention(4, 2, 2), build())
    with pytest.warns(UserWarning, match="products"), pytest.warns(UserWarning, match="takes a maximum"):
        found = shapes(read(model, 4, 2, 6, neuron_types=OWN))
    assert found["input"] == (6,) and found["2"] == (5,)


def test_parallel_neurons_on_a_static_input():
    model = nn.Sequential(
        Function(lambda x: x.expand(3, *x.shape)), nn.Linear(6, 5), Parallel(3), nn.Linear(5, 4)
    )
    assert counts(read(model, 2, 6, neuron_types=OWN)) == (6, 9, 50)


def test_a_filter_over_time_within_neurons_shows_time_between_pointwise_layers():
    model = nn.Sequential(nn.Conv1d(6, 5, 1), Kernel(), nn.Conv1d(5, 4, 1), Kernel())
    assert counts(read(model, 2, 6, 8, neuron_types=OWN)) == (6, 9, 50)


@pytest.mark.parametrize("name", ["own", "undeclared", "spikingjelly", "snntorch", "stateless"])
def test_each_neuron_may_have_a_delay_of_its_own(name):
    def delayed(x):
        shifted = [F.pad(each, (at % 3, 0))[:, : x.shape[2]] for at, each in enumerate(x.unbind(1))]
        return torch.stack(shifted, 1)

    build, options = NEURONS[name]
    first = [Function(delayed), nn.Conv1d(6, 5, 1), Function(delayed), build()]
    assert counts(
        read(nn.Sequential(*first, Function(delayed), nn.Conv1d(5, 4, 1), build()), 2, 6, 8, **options)
    ) == (6, 9, 50)


def test_a_convolution_over_space_stays_one():
    model = nn.Sequential(nn.Conv1d(2, 3, 3), OwnNeuron())
    assert counts(read(model, 4, 2, 2, 8, time_axis=0)) == (16, 18, 18 * 6)


def test_a_sequence_axis_that_the_neurons_contradict_is_refused():
    with pytest.raises(InputError, match="axis 0 as time"):
        read(nn.Sequential(nn.Linear(6, 5), Looping(0)), 4, 3, 6, sequence_axis=1)


def stateless():
    return nn.Conv2d(1, 2, 3), nn.MaxPool2d(2)


def jelly():
    return neuron.IFNode(step_mode="m")


def first(module):
    return Function(lambda x, module: module(x)[0], module)


def last(module):
    return Function(lambda x, module: module(x.movedim(0, -1)).movedim(-1, 0), module)


WRAPPERS = {
    "multi-step": lambda: [layer.MultiStepContainer(*stateless(), neuron.IFNode())],
    "step mode": lambda: [layer.StepModeContainer(False, "m", *stateless()), jelly()],
    "function": lambda: [
        Function(lambda x, *net: functional.seq_to_ann_forward(x, net), *stateless()),
        jelly(),
    ],
    "time last": lambda: [last(layer.TLastMultiStepContainer(*stateless(), neuron.IFNode()))],
    "time last at once": lambda: [last(layer.TLastSeqToANNContainer(*stateless())), jelly()],
    "vmap": lambda: [Function(lambda x, net: torch.vmap(net)(x), nn.Sequential(*stateless())), jelly()],
    "norse cell": lambda: [norse.Lift(nn.Sequential(*stateless())), first(norse.Lift(norse.LIFCell()))],
    "norse convolution": lambda: [norse.LConv2d(1, 2, 3), norse.Lift(nn.MaxPool2d(2)), first(norse.LIF())],
    "sinabs": lambda: [
        Function(lambda x: x.transpose(0, 1)),
        *(sl.FlattenTime(), *stateless(), sl.UnflattenTime(2), sl.IAF()),
    ],
}


@pytest.mark.parametrize("name", WRAPPERS)
def test_wrappers_that_lift_a_layer_over_time(name):
    graph = read(nn.Sequential(*WRAPPERS[name](), nn.Flatten(2), nn.Linear(8, 4)), 3, 2, 1, 6, 6)
    assert list(shapes(graph).values()) == [(1, 6, 6), (2, 2, 2), (4,)] and graph.num_synapses == 160
