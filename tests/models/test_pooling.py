"""Pooling as neurons gives the graph of the same model with an activation after each pooling layer."""

import numpy as np
import pytest
import sinabs.layers as sl
import torch
import torch.nn.functional as F
from spikingjelly.activation_based import functional, layer, neuron
from torch import nn

from tests.models.modules import Function, OwnNeuron, over_time
from tests.models.synapses import counts, matrix, shapes
from torchhgp import Constraints, InfeasibleError, InputError, from_module, partition

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def same(inputs=2, outputs=2):
    return nn.Conv2d(inputs, outputs, 3, padding=1)


def head(inputs):
    return nn.Flatten(), nn.Linear(inputs, 3)


def skipping(x, pool, convolution, last):
    x = pool(x)
    return last(x + convolution(x))


# Each takes a function that wraps the pooling layers that weights follow.
MODELS = {
    "plain": lambda p: [same(), nn.ReLU(), p(nn.MaxPool2d(2)), same(), nn.ReLU()],
    "of the input": lambda p: [p(nn.AvgPool2d(3, 2, 1)), same()],
    "between weights": lambda p: [same(), p(nn.AvgPool2d(2)), *head(8)],
    "before neurons": lambda p: [same(), nn.MaxPool2d(2), nn.ReLU(), *head(8), nn.ReLU()],
    "last": lambda p: [same(), nn.ReLU(), nn.AvgPool2d(2)],
    "global": lambda p: [same(), nn.ReLU(), p(nn.AdaptiveAvgPool2d(1)), *head(2)],
    "mean": lambda p: [same(), nn.ReLU(), p(Function(lambda x: x.flatten(2).mean(2))), *head(2)],
    "twice": lambda p: [p(nn.MaxPool2d(2)), p(nn.AdaptiveMaxPool2d(1)), *head(2)],
    "copying": lambda p: [p(nn.MaxPool2d(2)), nn.AdaptiveAvgPool2d(2), *head(8)],
    "skip": lambda p: [same(), nn.ReLU(), Function(skipping, p(nn.MaxPool2d(2)), same(), nn.ReLU())],
    "sums": lambda p: [same(), nn.ReLU(), p(sl.SumPool2d(2)), *head(8)],
    "upsampling": lambda p: [nn.Upsample(scale_factor=2, mode="bilinear"), same()],
    "stacked": lambda p: [
        Function(lambda x, a, b: torch.stack([a(x), b(x)], -1).sum(-1), same(), same()),
        same(),
    ],
}


@pytest.mark.parametrize("batch", [1, 2])
@pytest.mark.parametrize("name", MODELS)
def test_a_pooling_layer_that_weights_follow_is_a_population(name, batch):
    def read(wrap, **options):
        torch.manual_seed(0)
        example = (torch.rand(batch, 2, 4, 4) < 0.3).float()
        return from_module(nn.Sequential(*MODELS[name](wrap)), example, **options)

    graph = read(lambda pool: pool, pooling="neurons")
    expected = read(lambda pool: nn.Sequential(pool, nn.Softsign()))
    assert list(shapes(graph).values()) == list(shapes(expected).values())
    assert np.array_equal(matrix(graph), matrix(expected))
    assert torch.equal(graph.weights, expected.weights)
    fan_ins = matrix(graph).sum(0)
    widest = {name: fan_ins[each.nodes].max() for name, each in graph.populations.items()}
    for name, most in (read(lambda pool: pool).details.unfolded_fan_in or {}).items():
        assert most >= widest[name] and most in widest.values()


def test_pooling_populations_are_named_and_stay_one_over_time():
    shared = nn.MaxPool2d(2)
    function = Function(lambda x: F.avg_pool2d(x, 2))
    layers = [shared, same(), OwnNeuron(), shared, same(), OwnNeuron(), function, *head(2)]
    graph = from_module(
        Function(over_time, *layers),
        torch.rand(3, 2, 2, 8, 8),
        pooling="neurons",
        neuron_types=OwnNeuron,
        rates=1,
    )
    names = ["layers.0", "layers.2", "layers.0#2", "layers.5", "layers.5/pool", "layers.8"]
    assert list(graph.populations) == ["input", *names]


def test_pooling_of_a_sum_that_gains_a_term_after_the_first_step_is_one_population():
    def forward(x, pool, convolution, cell):
        spikes = torch.zeros_like(x[0])
        for step in x:
            spikes = cell(F.interpolate(convolution(pool(step + spikes)), scale_factor=2))
        return spikes

    model = Function(forward, nn.AvgPool2d(2), nn.Conv2d(1, 1, 1), nn.Tanh())
    assert counts(from_module(model, torch.rand(3, 2, 1, 4, 4), pooling="neurons")) == (16, 20, 32 + 16)


def test_pooling_in_multi_step_layers():
    model = nn.Sequential(neuron.IFNode(), layer.MaxPool2d(2), layer.Flatten(), layer.Linear(8, 3))
    functional.set_step_mode(model, "m")
    graph = from_module(model, torch.rand(4, 2, 2, 4, 4), pooling="neurons")
    assert shapes(graph) == {"input": (2, 4, 4), "0": (2, 4, 4), "1": (2, 2, 2), "3": (3,)}


def test_pooling_neurons_follow_the_rates_that_were_given():
    def weights(rates):
        model = nn.Sequential(nn.MaxPool1d(2), nn.Conv1d(1, 1, 1))
        return from_module(model, torch.ones(2, 1, 4), pooling="neurons", rates=rates).weights.tolist()

    assert weights({"input": [0.5, 0.5, 0, 0.1]})[4:] == pytest.approx([0.75, 0.1])
    assert weights({"input": 2})[4:] == [1, 1]
    assert weights({"input": 0.5, "0": 0.25})[4:] == [0.25, 0.25]
    assert weights(0.1) == [0.1] * 6


def test_folding_that_more_than_doubles_a_large_network_warns_with_both_counts():
    model = nn.Sequential(same(2, 32), nn.ReLU(), nn.MaxPool2d(2), same(32, 32), nn.ReLU())
    example = torch.rand(1, 2, 16, 16)
    unfolded = from_module(model, example, pooling="neurons").num_synapses
    with pytest.warns(UserWarning) as caught:
        folded = from_module(model, example).num_synapses
    (warning,) = caught
    assert f"{folded:,} synapses" in str(warning.message) and f"are {unfolded:,}," in str(warning.message)
    assert warning.filename == __file__


def test_a_folded_graph_knows_the_fan_ins_that_pooling_neurons_would_leave():
    layers = [
        same(2, 8),
        nn.ReLU(),
        nn.MaxPool2d(2),
        same(8, 2),
        nn.ReLU(),
        nn.AdaptiveAvgPool2d(1),
        *head(2),
    ]
    model, example = nn.Sequential(*layers), torch.rand(1, 2, 8, 8)
    assert from_module(model, example).details.unfolded_fan_in == {"4": 72, "7": 16}
    assert from_module(model, example, pooling="neurons").details.unfolded_fan_in is None
    with pytest.raises(InfeasibleError, match='pooling="neurons", which leaves 72'):
        partition(model, Constraints(max_inbound=100), example_inputs=example)


def test_kept_zeros_are_synapses_but_a_mask_on_signals_still_cuts():
    first, norm, second = nn.Conv1d(2, 3, 2), nn.BatchNorm1d(3), nn.Linear(6, 2)
    first.weight.data[0], norm.weight.data[1], second.weight.data[:, :2] = 0, 0, 0
    mask = Function(lambda x: x * torch.tensor([1.0, 1, 1, 1, 1, 0]))
    model = nn.Sequential(first, norm, nn.Sigmoid(), nn.Flatten(), mask, second)
    assert from_module(model, torch.rand(2, 2, 3), zeros="keep").num_synapses == 24 + 10
    assert from_module(model, torch.rand(2, 2, 3)).num_synapses == 8 + 6


@pytest.mark.parametrize("keyword", ["pooling", "zeros"])
def test_an_unknown_choice_lists_the_known_ones(keyword):
    with pytest.raises(InputError, match=rf"{keyword} is True, but it takes '\w+' or '\w+'"):
        from_module(nn.Linear(2, 2), torch.rand(1, 2), **{keyword: True})
