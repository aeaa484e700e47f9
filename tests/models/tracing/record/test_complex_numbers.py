"""Both parts of a complex voltage belong to one neuron."""

import numpy as np
import pytest
import torch
from torch import nn

from tests.models.modules import Function, exciting, spikes
from tests.models.synapses import chained, counts, jacobian, matrix
from torchhgp import from_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TURN = 0.8 + 0.4j


def real_part(u, current):
    u = TURN * u + current
    return u, u.real > 0.3


def both_parts(u, current):
    u = TURN * u + current.to(u.dtype)
    return u, (u.imag > 0.1) & (u.real > 0)


def magnitude(u, current):
    u = TURN * u + torch.complex(current, torch.zeros_like(current))
    fired = u.abs() > 0.3
    return u * ~fired, fired


def reset_of_one_part(u, current):
    u = TURN * u + current
    fired = u.imag > 0.1
    return torch.complex(u.real * ~fired, u.imag), fired


def parts_in_place(u, current):
    u = TURN * u
    u.real += current
    fired = u.real > 0.3
    u.imag = torch.zeros_like(current)
    return u, fired


def pairs(u, current):
    u = (TURN * u + torch.view_as_complex(torch.stack([current, -current], -1))).conj()
    return u, torch.view_as_real(u.resolve_conj())[..., 0] > 0.3


class Resonator(nn.Module):
    def __init__(self, step):
        super().__init__()
        self.step = step

    def forward(self, x):
        u, outputs = torch.zeros_like(x[0], dtype=torch.cfloat), []
        for current in x:
            u, fired = self.step(u, current)
            outputs.append(fired.float())
        return torch.stack(outputs)


@pytest.mark.parametrize("types", [None, Resonator])
@pytest.mark.parametrize("step", [real_part, both_parts, magnitude, reset_of_one_part, parts_in_place, pairs])
def test_resonate_and_fire_neurons(step, types):
    model = nn.Sequential(exciting(6, 5), Resonator(step), exciting(5, 4), Resonator(step))
    x = spikes(9, 2, 6, rate=0.6)
    graph = from_module(model, x, neuron_types=types)
    assert counts(graph) == (6, 9, 50)
    torch.testing.assert_close(graph.weights[6:], model[:2](x).double().mean((0, 1)))


def test_a_number_hears_the_sources_of_both_its_parts():
    def rotated(x):
        return (TURN * torch.view_as_complex(x.view(-1, 3, 2))).imag

    graph = from_module(nn.Sequential(Function(rotated), nn.Tanh()), torch.rand(2, 6))
    assert np.array_equal(matrix(graph), chained(jacobian(rotated, (6,))))


def test_complex_weights_and_inputs():
    model = nn.Sequential(nn.Linear(6, 5, dtype=torch.cfloat), Resonator(real_part), exciting(5, 4))
    graph = from_module(model, 1j * spikes(9, 2, 6), neuron_types=Resonator)
    assert counts(graph) == (6, 9, 50)
    assert graph.weights[:6].min() > 0.05
