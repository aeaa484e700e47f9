"""Which calls are one population, which axes are neurons, and what the populations are called."""

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from torch import nn

from tests.models.modules import Function, OwnNeuron, Spike, over_time
from tests.models.synapses import counts, matrix, shapes, wired
from torchhgp import InputError, from_module


def read(model, *shape, **options):
    return from_module(model, torch.rand(shape), rates=1, **options)


def squares(count):
    return [nn.Linear(3, 3) for _ in range(count)]


def test_functional_activations_are_named_after_their_layers():
    model = Function(lambda x, a, b: F.softmax(b(F.relu(a(x))), 1), nn.Linear(6, 5), nn.Linear(5, 4))
    assert shapes(read(model, 2, 6)) == {"input": (6,), "layers.0": (5,), "layers.1": (4,)}


@pytest.mark.parametrize("steps", [1, 2, 5])
def test_a_module_used_twice_a_step_is_two_populations(steps):
    activation, tied = nn.ReLU(), nn.Linear(3, 3)
    graph = read(Function(over_time, tied, activation, tied, activation), steps, 2, 3)
    assert list(graph.populations) == ["input", "layers.1", "layers.1#2"]
    assert np.array_equal(matrix(graph), wired([3, 3, 3], {(0, 1): 1, (1, 2): 1}))


@pytest.mark.parametrize("looped", [False, True])
def test_a_residual_stream_is_not_taken_for_recurrence(looped):
    def stream(x, *layers):
        for each in layers:
            x = x + each(F.relu(x))
        return x

    model = Function(stream, *squares(2))
    graph = read(Function(over_time, model), 2, 2, 3) if looped else read(model, 2, 3)
    direct = dict.fromkeys([(0, 1), (0, 2), (0, 3)], np.eye(3))
    assert np.array_equal(matrix(graph), wired([3] * 4, direct | {(1, 2): 1, (1, 3): 1, (2, 3): 1}))


def recurrent(x, forward, back, neurons):
    spikes = torch.zeros(x.shape[1], 3)
    for step in x:
        spikes = neurons(forward(step) + back(spikes))
    return spikes


@pytest.mark.parametrize("steps", [2, 3])
@pytest.mark.parametrize("neurons", [nn.Tanh, OwnNeuron])
@pytest.mark.parametrize(("back", "block"), [(nn.Linear(3, 3), 1), (nn.Identity(), np.eye(3))])
def test_recurrence_written_in_forward(steps, neurons, back, block):
    graph = read(Function(recurrent, nn.Linear(3, 3), back, neurons()), steps, 2, 3, neuron_types=OwnNeuron)
    assert np.array_equal(matrix(graph), wired([3, 3], {(0, 1): 1, (1, 1): block}))


def test_recurrence_that_one_step_cannot_show_warns():
    with pytest.warns(UserWarning, match=r"'layers\.1'.*two steps"):
        read(Function(recurrent, *squares(2), nn.Tanh()), 1, 2, 3)


def test_a_starting_state_is_no_input():
    x = torch.rand(5, 3, 6)
    assert counts(from_module(nn.RNN(6, 5), (x, torch.rand(1, 3, 5)))) == (6, 5, 55)
    assert counts(from_module(nn.RNNCell(6, 5), (x, torch.zeros(3, 5)), time_axis=0)) == (6, 5, 55)
    assert counts(from_module(nn.RNNCell(6, 5), x, time_axis=0)) == (6, 5, 55)


class TwoInputs(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.second = squares(2)

    def forward(self, x, z):
        return torch.tanh(self.first(x) + self.second(z)), x


@pytest.mark.parametrize("shape", [(2, 3, 3), (2, 3)])
def test_a_second_input_may_change_with_time_or_stay_whatever_its_name(shape):
    graph = from_module(TwoInputs(), (torch.rand(2, 3, 3), torch.rand(shape)), time_axis=1)
    assert np.array_equal(matrix(graph), wired([3, 3, 3], {(0, 2): 1, (1, 2): 1}))


def test_pooling_that_copies_a_neuron_is_read_over_steps_and_batches():
    model = nn.Sequential(
        nn.Conv2d(1, 2, 3), nn.Tanh(), nn.AdaptiveAvgPool2d(2), nn.Flatten(), nn.Linear(8, 3)
    )
    x = torch.rand(3, 2, 1, 3, 3)
    assert counts(from_module(model, x, time_axis=0)) == (9, 5, 18 + 6)
    assert counts(from_module(model, iter([x[0], x[1, :1]]))) == (9, 5, 18 + 6)


def test_one_activation_module_may_serve_two_branches_that_share_a_layer():
    def forward(x, shared, relu, last):
        return last(torch.cat([relu(x + shared(x)), relu(shared(x))], 1))

    assert counts(read(Function(forward, nn.Linear(3, 3), nn.ReLU(), nn.Linear(6, 1)), 2, 3)) == (3, 7, 24)


def test_copies_of_a_channel_are_neurons_where_time_has_its_axis():
    model = nn.Sequential(Function(lambda x: torch.stack([x, -x], 1)), nn.ReLU())
    assert shapes(read(model, 3, 2, 6, time_axis=0))["1"] == (2, 6)


def test_a_model_with_a_compiled_part_is_read():
    part = torch.compile(nn.Sequential(nn.Linear(6, 5), nn.ReLU()), backend="eager")
    assert counts(read(nn.Sequential(part, nn.Linear(5, 4)), 2, 6)) == (6, 9, 50)


@pytest.mark.parametrize("batch_first", [False, True])
def test_a_plain_recurrent_network(batch_first):
    assert counts(read(nn.RNN(6, 5, 2, batch_first=batch_first), 4, 3, 6)) == (6, 10, 30 + 3 * 25)


class OwnLayer(nn.Module):
    """Many steps a call, batch first, with its weights inside."""

    def __init__(self):
        super().__init__()
        self.forward_weights, self.back = nn.Linear(6, 5), nn.Parameter(1 - torch.eye(5))

    def forward(self, x):
        currents, outputs = self.forward_weights(x), []
        voltage = spikes = torch.zeros_like(currents[:, 0])
        for current in currents.unbind(1):
            voltage = 0.9 * voltage + current + spikes @ self.back - spikes
            spikes = Spike.apply(voltage - 1)
            outputs.append(spikes)
        return torch.stack(outputs, 1)


class OwnCell(nn.Module):
    def forward(self, current, voltage):
        voltage = voltage + current
        spikes = (voltage > 1).float()
        return spikes, torch.where(spikes > 0, 0, voltage)


@pytest.mark.parametrize("batch", [1, 4])
def test_own_neuron_classes_reset_without_a_synapse(batch):
    def cells(x, first, second, cell):
        one = two = torch.zeros(len(x), 3)
        for _ in range(3):
            spikes, one = cell(first(x), one)
            spikes, two = cell(second(spikes), two)
        return spikes

    types = {"neuron_types": (OwnNeuron, OwnLayer, OwnCell)}
    stepped = nn.Sequential(nn.Conv2d(1, 2, 3), OwnNeuron(), nn.Flatten(), nn.Linear(8, 4), OwnNeuron())
    assert counts(read(stepped, 4, batch, 1, 4, 4, time_axis=0, **types)) == (16, 12, 72 + 32)
    assert counts(read(nn.Sequential(OwnLayer(), nn.Linear(5, 4)), batch, 4, 6, **types)) == (6, 9, 70)
    assert counts(read(Function(cells, *squares(2), OwnCell()), batch, 3, **types)) == (3, 6, 18)


def test_several_inputs_and_outputs_with_a_sew_addition():
    def forward(x, y, gain, a, b, c, d):
        first = F.relu(a(x))
        both = F.relu(b(torch.cat([first, gain * y], 1))) + first
        return {"one": c(both), "more": [d(first).argmax(1), first.sum()]}

    model = Function(forward, nn.Linear(2, 3), nn.Linear(7, 3), nn.Linear(3, 2), nn.Linear(3, 5))
    graph = from_module(model, (torch.rand(2, 2), torch.rand(2, 4), 0.5), rates=1)
    assert list(graph.populations) == ["input_0", "input_1", *(f"layers.{at}" for at in range(4))]
    blocks = dict.fromkeys([(0, 2), (1, 3), (2, 3), (2, 4), (3, 4), (2, 5)], 1)
    assert np.array_equal(matrix(graph), wired([2, 4, 3, 3, 2, 5], blocks))


def test_currents_that_are_also_returned_get_no_nodes_of_their_own():
    model = Function(lambda x, a: (current := a(x), F.relu(current)), nn.Linear(6, 5))
    assert counts(read(model, 2, 6)) == (6, 5, 30)


@pytest.mark.parametrize("join", [torch.stack, torch.cat, lambda steps: torch.cat(steps, 1), sum, list])
def test_a_readout_is_one_population_however_its_steps_are_gathered(join):
    model = Function(
        lambda x, net: join([net(step) for step in x]), nn.Sequential(nn.Tanh(), nn.Linear(6, 4))
    )
    assert counts(read(model, 3, 2, 6)) == (6, 10, 30)


def test_an_axis_that_nothing_settles_is_asked_for():
    model = nn.Sequential(nn.Linear(6, 5), nn.ReLU())
    with pytest.raises(InputError, match=r"batch_axis.*time_axis"):
        read(model, 4, 3, 6)
    assert shapes(read(model, 4, 3, 6, batch_axis=1))["1"] == (5,)
    assert shapes(read(model, 4, 3, 6, time_axis=1))["1"] == (5,)
    assert shapes(read(model, 4, 3, 6, batch_axis=0))["1"] == (3, 5)


@pytest.mark.parametrize("batch", [1, 3])
def test_axes_that_later_weights_mix_are_neurons(batch):
    tokens = nn.Sequential(nn.Linear(6, 5), nn.ReLU(), nn.Flatten(), nn.Linear(15, 2))
    assert counts(read(tokens, batch, 3, 6)) == (18, 17, 90 + 30)
    views = Function(lambda x, a, b: b(F.relu(a(x.flatten(0, 1))).view(len(x), -1)), *tokens[::3])
    assert counts(read(views, batch, 3, 6)) == (18, 17, 90 + 30)


def test_time_may_come_last():
    model = Function(lambda x, *net: over_time(x.unbind(-1), *net), nn.Linear(6, 5), OwnNeuron())
    assert counts(read(model, 2, 6, 4, neuron_types=OwnNeuron)) == (6, 5, 30)
    assert counts(read(nn.Linear(6, 5), 2, 6, 4, time_axis=-1)) == (6, 5, 30)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_static_image_repeated_over_time(axis):
    def forward(x, net):
        return net(torch.stack([x] * 4, axis)).mean(axis)

    model = Function(forward, nn.Sequential(nn.Linear(6, 5), nn.ReLU(), nn.Linear(5, 4)))
    assert counts(read(model, 2, 6)) == (6, 9, 50)
