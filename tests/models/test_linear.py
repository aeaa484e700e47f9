"""Linear neurons give the graph of the same model with an activation between its layers of weights."""

import numpy as np
import pytest
import torch
from torch import nn

from tests.models.modules import Function, Looping, OwnNeuron, spikes
from tests.models.synapses import counts, matrix, shapes, wired
from torchhgp import InputError, from_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def pointwise(inputs, outputs):
    return nn.Conv2d(inputs, outputs, 1)


def residual_stream(x, first, last, *blocks):
    x = first(x)
    for block, passing in zip(blocks[::2], blocks[1::2], strict=True):
        x = passing(x + block(x))
    return last(x)


def inverted_residual():
    return nn.Sequential(pointwise(2, 6), nn.ReLU6(), pointwise(6, 2), nn.BatchNorm2d(2))


# Each takes a function that gives the layer to put where the linear neurons belong.
MODELS = {
    "bottleneck": lambda p: [pointwise(3, 2), nn.BatchNorm2d(2), p(), nn.Conv2d(2, 3, 3), nn.Sigmoid()],
    "three layers": lambda p: [nn.Flatten(), nn.Linear(48, 3), p(), nn.Linear(3, 2), p(), nn.Linear(2, 7)],
    "padding": lambda p: [pointwise(3, 2), p(), nn.ReflectionPad2d(1), nn.Conv2d(2, 2, 3)],
    "upsampling": lambda p: [
        pointwise(3, 2),
        p(),
        nn.Upsample(scale_factor=2.0, mode="bilinear"),
        pointwise(2, 1),
    ],
    "pooling": lambda p: [pointwise(3, 2), nn.MaxPool2d(2), p(), nn.Flatten(), nn.Linear(8, 3)],
    "branches": lambda p: [
        Function(
            lambda x, a, b: torch.cat([a(x), x, b(x)], 1),
            *(nn.Sequential(pointwise(3, 2), p()) for _ in range(2)),
        ),
        pointwise(7, 2),
    ],
    "residual stream": lambda p: [
        Function(
            residual_stream,
            nn.Sequential(pointwise(3, 2), p()),
            pointwise(2, 2),
            *(each for _ in range(3) for each in (inverted_residual(), p())),
        )
    ],
    "none": lambda p: [pointwise(3, 2), nn.Sigmoid(), pointwise(2, 2)],
}


@pytest.mark.parametrize("batch", [1, 2])
@pytest.mark.parametrize("name", MODELS)
def test_the_values_between_two_layers_of_weights_are_a_population(name, batch):
    def read(between, **options):
        torch.manual_seed(0)
        model = nn.Sequential(*MODELS[name](between))
        return from_module(model, torch.rand(batch, 3, 4, 4), rates=1, **options)

    graph, expected = read(nn.Identity, linear="neurons"), read(nn.Softsign)
    assert list(shapes(graph).values()) == list(shapes(expected).values())
    assert np.array_equal(matrix(graph), matrix(expected))


@pytest.mark.parametrize(
    ("neurons", "shape", "options"),
    [(OwnNeuron, (9, 2, 6), {"time_axis": 0}), (Looping, (9, 2, 6), {}), (lambda: Looping(1), (2, 9, 6), {})],
)
def test_they_stay_one_population_over_steps_and_batches_and_have_measured_rates(neurons, shape, options):
    model = nn.Sequential(nn.Linear(6, 2, bias=False), nn.Linear(2, 5), neurons())
    nn.init.ones_(model[1].bias)
    batches = [spikes(*shape, rate=0.1) for _ in range(2)]
    graph = from_module(model, iter(batches), linear="neurons", **options)
    assert shapes(graph) == {"input": (6,), "0": (2,), "2": (5,)} and graph.num_synapses == 12 + 10
    rate = torch.stack(batches).bool().any(-1).double().mean().item()
    assert graph.weights[6:8].tolist() == pytest.approx([rate, rate])


def test_recurrent_weights_of_low_rank():
    def forward(x, first, down, up, cell):
        z = torch.zeros(x.shape[1], 5)
        for step in x:
            z = cell(first(step) + up(down(z)))
        return z

    model = Function(forward, nn.Linear(6, 5), nn.Linear(5, 2), nn.Linear(2, 5), OwnNeuron())
    graph = from_module(model, spikes(6, 2, 6), linear="neurons", rates=1)
    assert np.array_equal(matrix(graph), wired([6, 5, 2], {(0, 1): 1, (1, 2): 1, (2, 1): 1}))


@pytest.mark.parametrize(("back", "synapses"), [(nn.Linear(4, 4), 16), (Function(lambda h: 0.9 * h), 0)])
def test_a_linear_state_has_its_recurrent_weights_as_synapses_but_not_its_leak(back, synapses):
    def forward(x, first, back, last):
        states = [torch.zeros(x.shape[1], 4)]
        for step in x:
            states.append(back(states[-1]) + first(step))
        return last(torch.stack(states[1:])).relu()

    model, x = Function(forward, nn.Linear(6, 4), back, nn.Linear(4, 3)), spikes(6, 2, 6)
    assert counts(from_module(model, x, linear="neurons", rates=1)) == (6, 7, 24 + synapses + 12)
    assert counts(from_module(model, x, rates=1)) == (6, 3, 18)


def test_weights_over_time_are_no_second_layer():
    class Filtering(nn.Module):
        def forward(self, x):
            return (
                nn.functional.conv1d(x.flatten(0, 1)[:, None], torch.ones(1, 1, 3), padding=1) > 0.3
            ).view(x.shape)

    model = nn.Sequential(nn.Conv1d(6, 5, 1), Filtering())
    options = {"neuron_types": Filtering, "sequence_axis": 2, "rates": 1}
    assert counts(from_module(model, spikes(2, 6, 9), linear="neurons", **options)) == (6, 5, 30)


def test_folding_warns_with_both_counts_from_twice_the_synapses():
    def read(width):
        return from_module(nn.Sequential(nn.Linear(8, 2), nn.Linear(2, width)), torch.rand(2, 8))

    assert read(7).num_synapses == 56
    with pytest.warns(UserWarning, match='64 synapses. With linear="neurons" there are 32') as caught:
        assert read(8).num_synapses == 64
    assert [each.filename for each in caught] == [__file__]


def test_an_unknown_choice_lists_the_known_ones():
    with pytest.raises(InputError, match="linear is True, but it takes 'fold' or 'neurons'"):
        from_module(nn.Linear(2, 2), torch.rand(1, 2), linear=True)
