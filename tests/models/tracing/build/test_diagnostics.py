"""A graph that may lack synapses gets a warning, with a remedy that works."""

import pytest
import torch
import torch.nn.functional as F
from spikingjelly.activation_based import layer
from torch import nn

from tests.models.modules import Looping, exciting, spikes
from tests.models.synapses import counts
from torchhgp import from_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Recurrent(nn.Module):
    def __init__(self, start):
        super().__init__()
        self.back, self.start = nn.Linear(5, 5), start

    def forward(self, x):
        weight, z, v = self.back.weight.clone().fill_diagonal_(0), self.start(x[0]), self.start(x[0])
        for current in x:
            v = 0.9 * (v - z) + current + z @ weight
            z = (v > 0.3).float()
        return z


@pytest.mark.parametrize("types", [None, Recurrent])
@pytest.mark.parametrize("start", [torch.zeros_like, torch.rand_like])
def test_cloned_weights_and_a_random_start_warn_only_if_one_step_hides_them(start, types):
    model, options = nn.Sequential(exciting(6, 5), Recurrent(start)), {"neuron_types": types, "rates": 1}
    assert counts(from_module(model, spikes(4, 2, 6), **options)) == (6, 5, 50)
    with pytest.warns(UserWarning, match="'1'.*two steps"):
        from_module(model, spikes(1, 2, 6), **options)


class Branch(nn.Module):
    def __init__(self, before=lambda x: x, after=lambda x: x):
        super().__init__()
        self.weights, self.before, self.after = exciting(5, 5), before, after

    def forward(self, x):
        return x + self.after(self.weights(self.before(x)))


class Gain(nn.Module):
    def __init__(self):
        super().__init__()
        self.gain = nn.Parameter(torch.zeros(1))

    def forward(self, x):
        return self.gain * x


def with_branch(branch, steps, **options):
    model = nn.Sequential(exciting(6, 5), Looping(), branch, Looping())
    return from_module(model, spikes(steps, 2, 6), neuron_types=Looping, rates=1, **options).num_synapses


def zeroed():
    branch = Branch()
    nn.init.zeros_(branch.weights.weight)
    return branch


@pytest.mark.parametrize("build", [lambda: Branch(after=Gain()), zeroed])
def test_weights_that_zeros_cut_are_named_with_a_remedy_that_works(build):
    with pytest.warns(UserWarning, match=r"""'2\.weights'.*zeros="keep\""""):
        assert with_branch(build(), 4) == 35
    assert with_branch(build(), 4, zeros="keep") == 55


@pytest.mark.parametrize("side", ["before", "after"])
@pytest.mark.parametrize(
    "delay", [lambda: layer.Delay(5, step_mode="m"), lambda: lambda x: F.pad(x, (0, 0, 0, 0, 5, 0))[: len(x)]]
)
def test_a_delay_longer_than_the_example_is_named_with_a_remedy_that_works(delay, side):
    with pytest.warns(UserWarning, match=r"'2\.weights'.*more"):
        assert with_branch(Branch(**{side: delay()}), 4) == 35
    assert with_branch(Branch(**{side: delay()}), 7) == 55
