"""A model that cannot be followed, or a wrong argument, gets an error that names the cause."""

import pytest
import torch
import torch.nn.functional as F
from torch import nn

from tests.models.modules import Function, Spike
from torchhgp import InputError, UnsupportedModelError, from_module


def swallowing(x):
    try:
        return torch.from_numpy(x.numpy())
    except ValueError:
        return x


UNFOLLOWABLE = {
    "exp": lambda x: x.exp(),
    "div": lambda x: x / x.sum(1, keepdim=True),
    "_softmax": lambda x: x.softmax(1),
    "numpy": swallowing,
    "tolist": lambda x: torch.tensor(x.tolist()),
    "item": lambda x: x + x[0, 0].item(),
    "__float__": lambda x: x * float(x.max()),
    "__bool__": lambda x: x if x.sum() > 0 else -x,
    "tensor": lambda x: x + torch.tensor([x[0, 0]]),
    "argmax": lambda x: x[:, x.argmax(1)[:1].expand(6)],
    "index": lambda x: x[:, (x[0] * 0).long()],
    "sort": lambda x: x.sort().values,
    "native_layer_norm": lambda x: F.layer_norm(x, (6,)),
    "native_batch_norm": lambda x: F.batch_norm(x, None, None, training=True),
    "_fft_r2c": lambda x: torch.fft.fft(x).real,
    "floor": lambda x: x.floor(),
}


@pytest.mark.parametrize("operation", UNFOLLOWABLE)
def test_the_error_names_the_module_and_the_operation(operation):
    model = nn.Sequential(nn.Linear(6, 6), nn.Sequential(Function(UNFOLLOWABLE[operation])), nn.Linear(6, 2))
    with pytest.raises(UnsupportedModelError, match=rf"'{operation}' in module '1\.0'"):
        from_module(model, torch.rand(3, 6))


@pytest.mark.parametrize(
    "layer",
    [
        nn.TransformerEncoderLayer(6, 2, 8, batch_first=True),
        nn.LSTM(6, 6),
        nn.GRU(6, 6),
        nn.GLU(),
        nn.GroupNorm(1, 3),
        nn.InstanceNorm1d(3),
        Function(lambda x: x.softmax(-1) * x),
    ],
    ids=lambda layer: type(layer).__name__,
)
def test_softmax_attention_gated_cells_and_sample_statistics_are_refused_even_at_the_end(layer):
    with pytest.raises(UnsupportedModelError, match="module '1"):
        from_module(nn.Sequential(nn.Linear(6, 6), layer), torch.rand(2, 3, 6), batch_axis=0)


def test_a_neuron_class_with_a_second_layer_inside_is_refused():
    model = Function(lambda x, a, b: b(Spike.apply(a(x))), nn.Linear(6, 5), nn.Linear(5, 5))
    with pytest.raises(UnsupportedModelError, match="more than one layer"):
        from_module(model, torch.rand(2, 6), neuron_types=Function)


@pytest.mark.parametrize(
    "layer", [lambda inputs: nn.Linear(inputs, 2), lambda inputs: nn.Conv1d(inputs, 2, 1)]
)
def test_two_activations_of_one_layer_are_not_taken_for_two_steps(layer):
    def both_signs(x, first, second):
        return second(torch.cat([F.relu(first(x)), F.relu(-first(x))], 1))

    model = Function(both_signs, layer(6), layer(4))
    with pytest.raises(UnsupportedModelError, match="its own activation module"):
        from_module(model, torch.rand(3, 6, *model.layers[0].weight.shape[2:]))


def test_what_nothing_uses_is_not_refused():
    def forward(x):
        torch.fft.fft(x * x.flip(1))
        return x

    assert from_module(nn.Sequential(Function(forward), nn.Linear(6, 2)), torch.rand(3, 6)).num_synapses == 12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": len}, "nn.Module"),
        ({"model": nn.LazyLinear(3)}, "no values"),
        ({"example_inputs": None}, "missing"),
        ({"example_inputs": torch.rand(2, 6).numpy()}, "ndarray"),
        ({"example_inputs": torch.rand(0, 6)}, "at least one"),
        ({"example_inputs": iter([])}, "no batch"),
        ({"example_inputs": torch.rand(2, 7)}, r"failed on inputs of the shape \(2, 7\)"),
        ({"time_axis": 2}, "no axis"),
        ({"time_axis": 0, "batch_axis": 0}, "an axis each"),
        ({"batch_axis": 1}, "as neurons"),
        ({"sequence_axis": 1}, "as neurons"),
        ({"sequence_axis": 0, "time_axis": 0}, "not both"),
        ({"sequence_axis": 0, "example_inputs": torch.rand(1, 6)}, "at least two"),
        ({"neuron_types": [nn.ReLU()]}, "subclasses"),
        ({"rates": {"lif": 1}}, "no population"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        from_module(**{"model": nn.Linear(6, 2), "example_inputs": torch.rand(2, 6)} | arguments)
