"""An activation function that is written out is one layer of neurons, and a nonlinear one is never a sum."""

import pytest
import torch
import torch.nn.functional as F
from torch import nn

from tests.models.modules import Function, Looping, spikes
from tests.models.synapses import counts
from torchhgp import from_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ACTIVATIONS = {
    "leaky ReLU by a maximum": lambda v: torch.maximum(v, 0.1 * v),
    "ReLU by a maximum": lambda v: torch.max(v, torch.zeros_like(v)),
    "bounds on both sides": lambda v: torch.minimum(torch.maximum(v, 0.1 * v), 0.1 * v + 1),
    "maxout": lambda v: torch.maximum(v, v.roll(1, -1)),
    "SiLU": lambda v: v * v.sigmoid(),
    "SiLU in place": lambda v: v.mul_(torch.sigmoid(1.7 * v)),
    "Mish": lambda v: v * torch.tanh(F.softplus(v)),
    "hard swish": lambda v: v * F.relu6(v + 0.1) / 6,
    "GELU": lambda v: 0.5 * v * (1 + torch.tanh(0.8 * (v + 0.04 * v**3))),
    "leaky ReLU by a sum": lambda v: F.relu(v) + 0.1 * v,
    "leaky ReLU by two ReLUs": lambda v: F.relu(v) - 0.1 * F.relu(-v),
    "ELU": lambda v: F.relu(v) + torch.minimum(v.exp() - 1, torch.zeros_like(v)),
}


@pytest.mark.parametrize("is_stepped", [False, True])
@pytest.mark.parametrize("name", ACTIVATIONS)
def test_it_is_one_population_with_the_rates_of_its_output(name, is_stepped):
    model, x = (
        nn.Sequential(nn.Linear(6, 5), Function(ACTIVATIONS[name]), nn.Linear(5, 4)),
        torch.randn(9, 4, 6),
    )
    graph = from_module(model, x, time_axis=0) if is_stepped else from_module(model, x, batch_axis=1)
    assert counts(graph) == (6, 9, 50)
    torch.testing.assert_close(graph.weights[6:], (model[:2](x) != 0).double().mean((0, 1)))


def test_an_activation_module_may_be_a_part_of_it():
    swish = Function(lambda v, sigmoid: v * sigmoid(v), nn.Sigmoid())
    model = nn.Sequential(nn.Linear(6, 5), swish, nn.Linear(5, 4), swish)
    assert counts(from_module(model, torch.rand(3, 6))) == (6, 9, 50)


def test_a_gate_that_other_weights_read_too_stays_a_factor():
    def forward(x, first, second, third):
        v = first(x)
        gate = v.sigmoid()
        return second(v * gate) + third(gate)

    with pytest.warns(UserWarning, match="multiplies signals"):
        graph = from_module(
            Function(forward, nn.Linear(6, 5), nn.Linear(5, 4), nn.Linear(5, 4)), torch.rand(3, 6)
        )
    assert counts(graph) == (6, 9, 50 + 24)


def test_a_maximum_of_spikes_or_in_front_of_neurons_adds_no_neurons():
    def forward(x, first, second, cell, last):
        z = cell(torch.maximum(first(x), second(x)))
        return last(torch.maximum(z, z.flip(-1)))

    model = Function(forward, nn.Linear(6, 5), nn.Linear(6, 5), Looping(), nn.Linear(5, 4))
    assert counts(from_module(model, spikes(4, 2, 6), rates=1)) == (6, 9, 50)


@pytest.mark.parametrize(
    "maximum",
    [
        lambda v: torch.stack([v, 0.1 * v]).amax(0),
        lambda v: torch.stack([v, v.flip(1)], -1).max(-1).values,
        lambda v: F.max_pool1d(v[:, None], 3, 1, 1)[:, 0],
    ],
)
def test_a_folded_maximum_along_an_axis_warns_with_a_remedy_that_works(maximum):
    model, x = nn.Sequential(nn.Linear(6, 5), Function(maximum), nn.Linear(5, 4)), torch.rand(3, 6)
    with pytest.warns(UserWarning, match="module '1'.* takes a maximum.*linear=\"neurons\""):
        assert counts(from_module(model, x)) == (6, 4, 24)
    assert counts(from_module(model, x, linear="neurons")) == (6, 9, 50)
