"""A list of synapses is read alike, whichever operator adds up its currents."""

import numpy as np
import pytest
import torch
from torch import nn

from tests.models.modules import Function, Looping, spikes
from tests.models.synapses import chained, counts, matrix
from torchhgp import UnsupportedModelError, from_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:index_reduce", "ignore:The reduce arg")

PRE = torch.tensor([0, 1, 2, 3, 4, 5, 0, 0])
POST = torch.tensor([0, 1, 2, 3, 1, 0, 3, 3])  # No synapse reaches neuron 4.
STRENGTHS = torch.tensor([0.5, 1, -3, 2, 0, 1, 1, 0.25])


def currents(x):
    return STRENGTHS * x[..., PRE]


def start(x):
    return x.new_zeros(*x.shape[:-1], 5)


def targets(x):
    return POST.expand(*x.shape[:-1], -1)


def rows(x):
    return torch.arange(len(x))[:, None]


LISTS = {
    "scatter_add": lambda x: start(x).scatter_add(1, targets(x), currents(x)),
    "in place": lambda x: start(x).scatter_add_(-1, POST.repeat(len(x), 1), currents(x)),
    "batch last": lambda x: start(x).T.scatter_add(0, targets(x).T, currents(x).T).T,
    "onto a signal": lambda x: x[:, :5].scatter_add(1, targets(x), currents(x)),
    "a short index": lambda x: start(x).scatter_add(1, targets(x)[:, :3], currents(x)),
    "one to one": lambda x: start(x).scatter_add(1, torch.arange(5).expand(len(x), 5), x),
    "a list for each channel": lambda x: (
        x.new_zeros(len(x), 2, 2)
        .scatter_add(2, torch.tensor([[0, 0, 1], [1, 0, 1]]).expand(len(x), 2, 3), x.view(-1, 2, 3))
        .flatten(1)
    ),
    "scatter_reduce": lambda x: start(x).scatter_reduce(1, targets(x), currents(x), "sum"),
    "mean": lambda x: x[:, 1:].scatter_reduce(1, targets(x), currents(x), "mean", include_self=False),
    "index_add": lambda x: start(x).index_add(1, POST, currents(x)),
    "index_reduce": lambda x: start(x).index_reduce(1, POST, currents(x), "mean"),
    "index_put": lambda x: start(x).index_put((rows(x), POST), currents(x), accumulate=True),
    "index_put on one axis": lambda x: start(x).T.index_put((POST,), currents(x).T, accumulate=True).T,
    "index_put on a grid": lambda x: (
        x.new_zeros(len(x), 2, 2).index_put((rows(x), POST // 2, POST % 2), currents(x), True).flatten(1)
    ),
    "put": lambda x: start(x).put(5 * rows(x) + POST, currents(x), accumulate=True),
}


@pytest.mark.parametrize("batch", [1, 5])
@pytest.mark.parametrize("name", LISTS)
def test_listed_synapses_are_those_that_single_spikes_reach(name, batch):
    graph = from_module(nn.Sequential(Function(LISTS[name]), nn.Tanh()), torch.rand(batch, 6), rates=1)
    assert np.array_equal(matrix(graph), chained(LISTS[name](torch.eye(6)).numpy() != 0))


def test_a_list_over_all_steps_at_once():
    synapses = Function(lambda x: start(x).scatter(-1, targets(x), currents(x), reduce="add"))
    assert counts(from_module(nn.Sequential(synapses, Looping()), spikes(8, 2, 6))) == (6, 5, 6)


def test_a_recurrent_list():
    def forward(x):
        voltage = fired = torch.zeros_like(x[0])
        for step in x:
            voltage = 0.9 * voltage * (1 - fired) + step.scatter_add(1, targets(step), currents(fired))
            fired = (voltage > 0.3).float()
        return fired

    assert counts(from_module(Function(forward), spikes(8, 2, 6))) == (6, 6, 6 + 6)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: start(x).scatter_reduce(1, targets(x), currents(x), "prod"), "other than by adding"),
        (lambda x: start(x).scatter_add(1, (x > 0.5).long(), x), "depends on the data"),
    ],
)
def test_products_and_indices_that_are_signals_are_refused(function, message):
    with pytest.raises(UnsupportedModelError, match=message):
        from_module(nn.Sequential(Function(function), nn.Tanh()), torch.rand(2, 6))
