"""Edge weights are the measured spikes a step, unless the user gives them."""

import norse.torch as norse
import pytest
import sinabs.layers as sl
import snntorch as snn
import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from tests.models.modules import Function, OwnNeuron, over_time
from torchhgp import InputError, from_module
from torchhgp.graph.storage.spikes import SILENT_RATE


def spikes(*shape):
    return (torch.rand(shape, generator=torch.Generator().manual_seed(0)) < 0.5).float()


def network(neurons, gain=1.0, kind=nn.Sequential):
    first = nn.Linear(6, 5, bias=False)
    first.weight.data = gain * torch.linspace(0.05, 0.3, 30).reshape(5, 6)
    return kind(first, neurons, nn.Linear(5, 4))


def assert_rates(graph, *tensors):
    expected = torch.cat([each.flatten(0, -2).mean(0) for each in tensors]).double()
    assert expected.min() > 0 and len(expected.unique()) > 3
    torch.testing.assert_close(graph.weights, expected, rtol=1e-5, atol=0)


@pytest.mark.parametrize("neurons", [lambda: snn.Leaky(0.9, init_hidden=True), OwnNeuron])
def test_weights_are_spikes_a_step(neurons):
    model, x = network(neurons()), spikes(10, 3, 6)
    assert_rates(from_module(model, x, time_axis=0, neuron_types=OwnNeuron), x, over_time(x, *model[:2]))


def test_a_returned_state_is_passed_back_in():
    model, x = network(norse.LIFCell(), 4, norse.SequentialState), spikes(20, 3, 6)
    assert_rates(from_module(model, x, time_axis=0), x, norse.LIF()(model[0](x))[0])


def test_a_loader_counts_each_sample_once_from_rest_and_several_spikes_a_step(capsys):
    model, x = network(sl.IAF(), 5), spikes(7, 10, 6)
    expected = model[:2](x).detach()
    loader = DataLoader(TensorDataset(x, torch.arange(7)), batch_size=3, shuffle=True)
    assert expected.max() > 1
    assert_rates(from_module(model, loader, progress=True), x, expected)
    assert "measuring spikes" in capsys.readouterr().err


def test_batches_may_differ_in_length():
    model, x = network(nn.Threshold(0.2, 0)), spikes(9, 2, 6)
    graph = from_module(model, iter([x[:2], x[2:]]), time_axis=0)
    assert_rates(graph, x, (model[:2](x) > 0).float())


@pytest.mark.parametrize(
    "batches",
    [
        lambda x: DataLoader([(each, "name") for each in x], batch_size=3),
        lambda x: DataLoader([{"label": 1, "events": each} for each in x], batch_size=3),
        lambda x: list(DataLoader(TensorDataset(x, torch.arange(7)), batch_size=3)),
    ],
)
def test_labels_are_left_out(batches):
    model, x = network(nn.Threshold(0.2, 0)), spikes(7, 6)
    assert_rates(from_module(model, batches(x)), x, (model[:2](x) > 0).float())


def test_a_single_batch_with_its_labels_is_explained():
    with pytest.raises(InputError, match="Leave out the labels"):
        from_module(network(nn.ReLU()), [spikes(7, 6), torch.arange(7)])


def test_an_encoded_input_has_the_rate_of_its_spikes():
    model = nn.Sequential(Function(lambda x: (x > 0.5).float()), nn.Linear(2, 1))
    assert from_module(model, torch.tensor([[0.9, 0.2], [0.8, 0.7]])).weights.tolist() == [1, 0.5]


def test_silent_neurons_keep_their_synapses_and_a_silent_network_warns():
    with pytest.warns(UserWarning, match="silent"):
        graph = from_module(network(nn.ReLU(), -1), torch.ones(2, 6))
    assert graph.weights.tolist() == [1] * 6 + [SILENT_RATE] * 5
    assert graph.num_synapses == 50


def test_given_rates_replace_measured_ones():
    model, x = network(nn.ReLU()), torch.ones(2, 6)
    assert from_module(model, x, rates=0.25).weights.tolist() == [0.25] * 11
    graph = from_module(model, x, rates={"1": torch.arange(5)}, external_inputs=True)
    assert graph.weights.tolist() == [1] * 6 + [0, 1, 2, 3, 4]
    assert graph.node_sizes.tolist() == [0] * 6 + [1] * 9
