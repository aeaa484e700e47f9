"""Coupling within a layer, subclasses of known neurons, and what neurons send."""

import norse.torch as norse
import numpy as np
import pytest
import sinabs.layers as sl
import snntorch as snn
import torch
import torch.nn.functional as F
from spikingjelly.activation_based import neuron
from torch import nn

from tests.models.modules import Function, Looping, OwnNeuron, exciting, over_time, spikes
from tests.models.synapses import counts, matrix, wired
from torchhgp import from_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Inhibition is an unstable")


def between(cell, **options):
    model = nn.Sequential(exciting(6, 5), cell, exciting(5, 4))
    return from_module(model, spikes(8, 2, 6, rate=0.6), **options)


def by_index(v):
    mask = torch.zeros_like(v)
    mask[torch.arange(len(v)), v.argmax(1)] = 1
    return mask


class Competing(nn.Module):
    def __init__(self, rule):
        super().__init__()
        self.rule = rule

    def forward(self, x):
        v, outputs = 0, []
        for current in x:
            v = 0.9 * v + current
            z, v = self.rule(v, (v > 0.3).float())
            outputs.append(z)
        return torch.stack(outputs)


COUPLINGS = {
    "inhibition": lambda v, z: (z, v - z.sum(1, keepdim=True)),
    "shared reset": lambda v, z: (z, v * (1 - (z.sum(1, keepdim=True) > 0).float())),
    "one hot": lambda v, z: (z * F.one_hot(v.argmax(1), 5), v * (1 - z)),
    "indices": lambda v, z: (z * by_index(v), v * (1 - z)),
    "largest": lambda v, z: (z * torch.zeros_like(v).scatter(1, v.max(1, keepdim=True)[1], 1), v - z),
    "best two": lambda v, z: (z * (v >= v.topk(2).values[:, -1:]), v * (1 - z)),
    "softmax": lambda v, z: ((v.softmax(1) > 0.2).float(), v * (1 - z)),
}
COUPLED = wired([6, 5, 4], {(0, 1): 1, (1, 1): 1 - np.eye(5), (1, 2): 1})


@pytest.mark.parametrize("name", COUPLINGS)
def test_coupling_within_a_layer_is_a_synapse_and_a_reset_is_none(name):
    assert np.array_equal(matrix(between(Competing(COUPLINGS[name]), neuron_types=Competing)), COUPLED)


def test_snntorch_s_inhibition_couples_its_neurons():
    cell = snn.Leaky(0.9, init_hidden=True, inhibition=True)
    assert np.array_equal(matrix(between(cell, time_axis=0)), COUPLED)


class Lateral(neuron.LIFNode):
    def forward(self, x):
        self.last = super().forward(x - getattr(self, "last", torch.zeros_like(x)).roll(1, 1))
        return self.last


class Recurrent(snn.Leaky):
    def __init__(self):
        super().__init__(0.9, init_hidden=True)
        self.back, self.last = nn.Linear(5, 5), torch.zeros(1, 5)

    def forward(self, x):
        self.last = super().forward(x + self.back(self.last))
        return self.last


class Sequence(snn.Leaky):
    def forward(self, x):
        return torch.stack([snn.Leaky.forward(self, step)[0] for step in x])


class Scaled(neuron.IFNode):
    def forward(self, x):
        return 8 * super().forward(x)


class Weighted(sl.IAF):
    def __init__(self):
        super().__init__()
        self.weights = exciting(5, 5)

    def forward(self, x):
        return super().forward(self.weights(x))


@pytest.mark.parametrize("is_declared", [False, True])
@pytest.mark.parametrize(
    ("build", "time_axis", "synapses"),
    [
        (Lateral, 0, 55),
        (Recurrent, 0, 75),
        (lambda: Sequence(0.9), None, 50),
        (Scaled, 0, 50),
        (Weighted, None, 50),
    ],
)
def test_a_subclass_of_a_known_neuron_has_the_synapses_that_it_adds(build, time_axis, synapses, is_declared):
    cell = build()
    graph = between(cell, time_axis=time_axis, neuron_types=type(cell) if is_declared else None, rates=1)
    assert counts(graph) == (6, 9, synapses)


@pytest.mark.parametrize(
    "height", [0.5, -1, 8, 300, torch.tensor([1, 2, 3, 4, 2.0]), torch.tensor([2, 2.5, 1, 1, 3])]
)
def test_rates_count_events_whatever_their_height(height):
    def rates(height):
        torch.manual_seed(0)
        return between(Looping(height=height), neuron_types=Looping).weights

    assert torch.equal(rates(height), rates(1))


def test_the_height_of_a_subclass_s_spikes_and_of_an_input_does_not_count():
    model, x = nn.Sequential(Scaled(), exciting(6, 4)), spikes(8, 3, 6, rate=0.5)
    assert from_module(model, 255 * x, time_axis=0).weights.tolist() == x.double().mean((0, 1)).tolist() * 2


def test_bursts_count_as_several_spikes():
    class Bursting(nn.Module):
        def forward(self, x):
            return 4 * x.floor()

    x = torch.tensor([[0.5, 1.5], [2.5, 3.5]])
    graph = from_module(nn.Sequential(Bursting(), exciting(2, 1)), x, neuron_types=Bursting)
    assert graph.weights[2:].tolist() == [1, 2]


class Returning(OwnNeuron):
    def forward(self, current):
        return super().forward(current), self.voltage


VOLTAGES = {
    "snntorch": (lambda: snn.Leaky(0.9, init_hidden=True, output=True), lambda cell, x: cell(x)[1]),
    "spikingjelly": (neuron.LIFNode, lambda cell, x: [cell(x), cell.v][1]),
    "norse": (norse.LIFBoxCell, lambda cell, x: cell(x)[1].v),
    "returned": (Returning, lambda cell, x: cell(x)[1]),
    "attribute": (OwnNeuron, lambda cell, x: [cell(x), cell.voltage][1]),
}


@pytest.mark.parametrize("name", VOLTAGES)
def test_a_layer_whose_voltage_is_read_sends_in_every_step(name):
    build, voltage = VOLTAGES[name]
    graph = between(Function(lambda x, cell: voltage(cell, x), build()), time_axis=0, neuron_types=OwnNeuron)
    assert counts(graph) == (6, 9, 50) and graph.weights[6:].tolist() == [1] * 5


def test_a_voltage_that_is_only_returned_or_passed_back_changes_no_rate():
    def forward(x, first, cell, second):
        voltage, outputs = cell.init_leaky(), []
        for step in x:
            z, voltage = cell(first(step), voltage)
            outputs.append((z, voltage, second(z)))
        return outputs

    model, x = Function(forward, exciting(6, 5), snn.Leaky(0.9, 0.5), exciting(5, 4)), spikes(9, 2, 6)
    expected = torch.stack([each[0] for each in model(x)]).double().mean((0, 1))
    torch.testing.assert_close(from_module(model, x).weights[6:], expected)


class Readout(nn.Module):
    def __init__(self, finish):
        super().__init__()
        self.weights, self.finish = nn.Linear(5, 4), finish

    def forward(self, x):
        voltage = total = 0
        for current in self.weights(x):
            voltage = 0.9 * voltage + current
            total = total + self.finish(voltage)
        return total


@pytest.mark.parametrize("types", [Looping, (Looping, Readout)])
@pytest.mark.parametrize("finish", [nn.Softmax(1), nn.LogSoftmax(1), lambda v: (v.softmax(1) + 1e-6).log()])
def test_a_readout_may_end_in_a_softmax(finish, types):
    model = nn.Sequential(exciting(6, 5), Looping(), Readout(finish))
    assert counts(from_module(model, spikes(9, 2, 6), neuron_types=types)) == (6, 9, 50)


def test_a_softmax_that_is_written_out_couples_no_outputs():
    model = Function(
        over_time, nn.Conv1d(1, 1, 2), Function(lambda v: v.exp() / v.exp().sum(2, keepdim=True))
    )
    assert counts(from_module(model, spikes(3, 2, 1, 5))) == (5, 4, 8)
