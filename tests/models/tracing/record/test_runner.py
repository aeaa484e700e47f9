"""Models that change how torch runs them, or what a module's methods mean, are read like any other."""

import pytest
import torch
from torch import nn

from tests.models.modules import Function, Looping, exciting, spikes
from tests.models.synapses import counts
from torchhgp import from_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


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
