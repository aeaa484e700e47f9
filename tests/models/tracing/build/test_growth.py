"""A graph does not grow with the length of the example."""

import numpy as np
import pytest
import snntorch as snn
import torch
from spikingjelly.activation_based import rnn, surrogate
from torch import nn

from tests.models.modules import Function, Looping, spikes
from tests.models.synapses import counts, matrix, wired
from torchhgp import UnsupportedModelError, from_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The model multiplies")


def read(model, *shape, **options):
    return from_module(model, spikes(*shape), rates=1, **options)


def lstm(steps, forward, back, last):
    h = c = torch.zeros(2, 5)
    outputs = []
    for step in steps:
        i, f, g, o = (forward(step) + back(h)).chunk(4, 1)
        c = f.sigmoid() * c + i.sigmoid() * g.tanh()
        h = o.sigmoid() * c.tanh()
        outputs.append(last(h))
    return torch.stack(outputs)


def interleaved_gates(steps, forward, back, last):
    h = c = torch.zeros(2, 5)
    outputs = []
    for step in steps:
        i, f, g, o = (forward(step) + back(h) > 0).float().view(2, 5, 4).unbind(2)
        c = (f * c + i * g).clamp(max=1)
        h = o * c
        outputs.append(last(h))
    return torch.stack(outputs)


def written_out(cell):
    return Function(cell, nn.Linear(6, 20), nn.Linear(5, 20), nn.Linear(5, 4))


# Each with its neurons and synapses. Each gate is a neuron, and each factor of the state is a source.
CELLS = {
    "LSTM": (lambda: rnn.SpikingLSTM(6, 5, 1), 20, 120 + 400),
    "two layers": (lambda: rnn.SpikingLSTM(6, 5, 2), 40, 120 + 3 * 400),
    "two thresholds": (lambda: rnn.SpikingLSTM(6, 5, 1, surrogate_function2=surrogate.ATan()), 20, 120 + 400),
    "GRU": (lambda: rnn.SpikingGRU(6, 5, 1), 15, 90 + 150 + 5),
    "sigmoid and tanh": (lambda: written_out(lstm), 20 + 5 + 4, 120 + 200 + 15 + 40),
    "interleaved gates": (lambda: written_out(interleaved_gates), 20 + 4, 120 + 400 + 80),
}


@pytest.mark.parametrize("steps", [3, 9])
@pytest.mark.parametrize("name", CELLS)
def test_a_gated_cell_has_one_neuron_for_each_gate(name, steps):
    build, neurons, synapses = CELLS[name]
    assert counts(read(build(), steps, 2, 6)) == (6, neurons, synapses)


@pytest.mark.parametrize("steps", [3, 9])
def test_a_gated_cell_on_a_static_input(steps):
    model = written_out(lambda x, *layers: interleaved_gates([x] * steps, *layers))
    assert counts(read(model, 2, 6)) == (6, 24, 600)


@pytest.mark.parametrize(("kind", "width"), [(rnn.SpikingLSTM, 20), (nn.RNN, 5)])
def test_steps_that_two_directions_hide_warn_with_a_remedy_that_works(kind, width):
    model = kind(6, 5, 2, bidirectional=True)
    with pytest.warns(UserWarning, match="share their weights.*sequence_axis"):
        read(model, 4, 2, 6)
    assert counts(read(model, 4, 2, 6, sequence_axis=0))[:2] == (6, 4 * width)


def test_wiring_that_changes_in_every_step_is_refused():
    def forward(x, layer):
        return torch.stack([layer(step).roll(at, 1).relu() for at, step in enumerate(x)])

    with pytest.raises(UnsupportedModelError, match=r"'relu'.*grow with the example.*neuron_types"):
        read(Function(forward, nn.Linear(6, 9)), 4, 2, 6)


def test_layers_that_share_their_weights_stay_apart_in_a_model_with_time():
    tied, relu = nn.Linear(3, 3), nn.ReLU()
    expected = wired([3] * 4, {(0, 1): 1, (1, 2): 1, (2, 3): 1})
    assert np.array_equal(matrix(read(nn.Sequential(*[tied, relu] * 3), 4, 2, 3, time_axis=0)), expected)
    with pytest.warns(UserWarning, match="share their weights"):
        assert np.array_equal(matrix(read(nn.Sequential(*[tied, relu] * 3), 2, 3)), expected)


@pytest.mark.parametrize(
    ("cell", "shape"), [(lambda: snn.SLSTM(6, 5), (2, 6)), (lambda: snn.SConv2dLSTM(1, 2, 3), (2, 1, 4, 4))]
)
def test_neurons_with_hidden_gates_are_refused_with_a_remedy(cell, shape):
    with pytest.raises(UnsupportedModelError, match=r"'0' \(S\w*LSTM\).*Write the cell out"):
        read(nn.Sequential(cell()), *shape)


@pytest.mark.parametrize("types", [None, Looping])
def test_one_neuron_module_on_a_residual_stream_is_no_unrolled_layer(types):
    def forward(x, cell, first, *blocks):
        stream = first(x)
        for block in blocks:
            stream = stream + block(cell(stream))
        return cell(stream)

    model = Function(forward, Looping(), *(nn.Linear(3, 3) for _ in range(4)))
    assert counts(read(model, 4, 2, 3, neuron_types=types)) == (3, 12, 90)
