"""A graph that may be short gets a warning, and harmless things get none."""

import copy

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from spikingjelly.activation_based import layer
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


def test_overridden_methods_of_a_module_are_not_used():
    class Odd(nn.Sequential):
        def modules(self):
            return dict(self._modules)

        parameters = named_modules = named_parameters = children = modules

    model = Odd(Odd(exciting(6, 5), Looping()), exciting(5, 4))
    assert counts(from_module(model, iter([spikes(6, 2, 6)]), neuron_types=Looping)) == (6, 9, 50)


def test_a_model_that_runs_in_inference_mode():
    model = Function(
        torch.inference_mode()(lambda x, a, b: b(a(x).relu().flatten(1))), exciting(6, 5), exciting(5, 4)
    )
    assert counts(from_module(model, torch.rand(2, 6))) == (6, 9, 50)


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
