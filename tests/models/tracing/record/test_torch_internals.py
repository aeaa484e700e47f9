"""Where a release of torch lacks a private part, the tracer does without or says which releases work."""

import types

import pytest
import torch
import torch.utils._python_dispatch as dispatch
from torch import nn

from torchhgp import Error, from_module
from torchhgp.models.tracing.record import torch_internals


def test_without_the_dispatch_mode_the_error_names_releases_that_work(monkeypatch):
    monkeypatch.delattr(dispatch, "TorchDispatchMode")
    model = nn.Linear(3, 2)
    with pytest.raises(Error, match=r'no torch\.utils.*pip install "torch>=2\.6'):
        from_module(model, torch.rand(2, 3))
    assert "forward" not in vars(model)


@pytest.mark.parametrize("name", ["_get_current_function_mode", "_pop_mode_temporarily"])
def test_without_a_way_to_suspend_a_mode_the_graph_is_the_same(monkeypatch, name):
    lacking = types.SimpleNamespace(
        **{key: each for key, each in vars(torch.overrides).items() if key != name}
    )
    monkeypatch.setattr(
        torch_internals, "torch", types.SimpleNamespace(**vars(torch) | {"overrides": lacking})
    )
    assert from_module(nn.Sequential(nn.Linear(3, 2), nn.Tanh()), torch.rand(2, 3)).num_synapses == 6


def test_without_schemas_the_error_names_releases_that_work():
    with pytest.raises(Error, match=r'_schema.*pip install "torch>=2\.6'):
        torch_internals.schema_of(types.SimpleNamespace(tags=[]))


def test_without_a_way_to_ask_for_kernels_no_operator_is_taken_apart(monkeypatch):
    assert torch_internals.is_composite(torch.ops.aten.linear.default)
    monkeypatch.delattr(type(torch.ops.aten.linear.default), "has_kernel_for_dispatch_key")
    monkeypatch.delattr(type(torch.ops.aten.linear.default).__base__, "has_kernel_for_dispatch_key")
    assert not torch_internals.is_composite(torch.ops.aten.linear.default)
