"""A value that leaves torch is harmless if it is only logged or checked, and refused if it comes back."""

import copy

import numpy as np
import pytest
import torch
from torch import nn

from tests.models.modules import Function, Looping, exciting, spikes
from tests.models.synapses import counts
from torchhgp import UnsupportedModelError, from_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def with_middle(function, **options):
    model = nn.Sequential(exciting(6, 5), Looping(), Function(function), exciting(5, 4), Looping())
    return from_module(model, spikes(6, 2, 6, rate=0.6), neuron_types=Looping, **options)


def checked(z):
    assert not z.isnan().any()
    if z.max() > 1:
        raise ValueError("not spikes")


LOGS = {
    "item": lambda z: z.mean().item(),
    "numbers": lambda z: (int(z.sum()), float(z.mean()) ** 0.5),
    "text": lambda z: print(f"{z.mean():.2f}", z),
    "array": lambda z: np.log(z.detach().cpu().numpy().mean()),
    "copy": copy.deepcopy,
    "list": lambda z: z.tolist(),
    "tensor of items": lambda z: torch.FloatTensor([z.mean().item()]).reshape(1, -1),
    "tensor of tensors": lambda z: torch.tensor([z.mean(), z.max()]),
    "condition": lambda z: print("silent") if not z.any() else None,
    "checks": checked,
}


@pytest.mark.parametrize("name", LOGS)
def test_logging_and_checking_change_nothing(name):
    def read(log):
        torch.manual_seed(0)
        return with_middle(lambda z: [log(z), z * torch.tensor(0.5) + 0 * torch.rand(5)][1])

    graph, plain = read(LOGS[name]), read(len)
    assert counts(graph) == (6, 9, 50) and torch.equal(graph.weights, plain.weights)


@pytest.mark.parametrize(
    ("function", "operation"),
    [
        (lambda z: [checked(z), z.flip(2) if z.any() else z][1], "__bool__"),
        (lambda z: z[..., np.argsort(z.numpy().sum((0, 1)) + np.arange(5) / 1000)], "numpy"),
        (lambda z: z.roll(int(z.sum()), 2), "__int__"),
    ],
)
def test_a_value_that_comes_back_is_refused_by_name(function, operation):
    with pytest.raises(UnsupportedModelError, match=f"'{operation}' in module '2'.*depends on it"):
        with_middle(function)
