"""Published architectures and random models have the synapses that flipping one spike shows."""

import random

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from spikingjelly.activation_based import neuron
from torch import nn

from tests.models.modules import Looping, OwnNeuron, Threshold, spikes
from tests.models.synapses import matrix
from tests.models.tracing import literature
from tests.models.tracing.flipping import Axes, synapses_by_flipping
from torchhgp import from_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The model multiplies")

STEP, TIME_FIRST, BATCH_FIRST, TIME_LAST = Axes(0), Axes(1, 0), Axes(0, 1), Axes(0, -1)


def named(names, axes):
    return dict.fromkeys(names.split(), axes)


# Each with the shape of its example, and its layers in order.
ARCHITECTURES = {
    "Spikformer": ((3, 2, 3, 4), {**named("x embed q k v attention out inner outer", TIME_FIRST), "": STEP}),
    "SpikeDrivenTransformer": ((3, 2, 3, 4), named("x first q k v mask last", TIME_FIRST)),
    "TokenAttention": ((3, 2, 4, 3), named("x q k mask out", TIME_FIRST)),
    "Adaptive": ((2, 5, 6), {"x": BATCH_FIRST, "fire": STEP, "": STEP}),
    "CurrentBased": ((2, 7, 6), {"x": BATCH_FIRST, "fire": STEP, "": BATCH_FIRST}),
    "SpikeElementWise": ((3, 2, 2, 4, 4), {**named("x stem first second down", TIME_FIRST), "": STEP}),
    "Parallel": ((2, 1, 4, 4), {"x": STEP, **named("first second", TIME_FIRST)}),
    "Dendritic": ((2, 4, 6), {"x": BATCH_FIRST, "fire": STEP}),
    "Slayer": ((2, 2, 5, 5, 5), named("x first pooled last", TIME_LAST)),
    "WaveSense": ((2, 4, 6), named("x first second last", TIME_LAST)),
    "ChannelAttention": (
        (3, 2, 2, 3, 3),
        {**named("x first", TIME_FIRST), **named("hidden score", STEP), "last": TIME_FIRST},
    ),
    "EventGated": ((4, 2, 4), {"x": TIME_FIRST, **named("update candidate fire", STEP), "": STEP}),
}


@pytest.mark.parametrize("is_declared", [False, True])
@pytest.mark.parametrize("name", ARCHITECTURES)
def test_published_architectures(name, is_declared):
    shape, layers = ARCHITECTURES[name]
    model, example = getattr(literature, name)(), spikes(*shape)
    types = [literature.ParallelNeuron, *[Looping, Threshold, literature.Step] * is_declared]
    graph = from_module(model, example, rates=1, neuron_types=types)
    assert list(graph.populations)[1 : len(layers) - ("" in layers)] == [each for each in layers if each][1:]
    assert np.array_equal(matrix(graph), synapses_by_flipping(model, example, layers, resetting=["fire"]))


def sparse(layer):
    layer.weight.data *= torch.rand_like(layer.weight) < 0.6
    layer.weight.data.view(-1)[0] = 0.37
    return layer


class Composed(nn.Module):
    """Layers of [2, 4] neurons, each fed by one or two random routes from the input or other layers."""

    def __init__(self, draw, is_stepped):
        super().__init__()
        self.is_stepped, self.routes, self.resetting = is_stepped, [], []
        self.weights, self.cells = nn.ModuleList(), nn.ModuleList()
        depth = draw.randint(2, 4)
        for at in range(depth):
            stepped = [OwnNeuron, Threshold, Threshold, neuron.LIFNode, nn.Tanh]
            self.cells.append(draw.choice(stepped if is_stepped else [Looping, literature.lif])())
            self.resetting += [f"cells.{at}"] * isinstance(self.cells[at], Threshold)
            routes = [(at, at, self.move(draw), self.layer(draw), False)]
            sources = [each for each in range(depth + 1 if is_stepped else at + 1) if each != at + 1]
            for _ in range(draw.randint(0, 2)):
                layer = self.layer(draw) if draw.random() < 0.5 else lambda x: 0.61 * x
                first, second = draw.choice(sources), draw.choice(sources)
                routes.append(
                    (first, second, self.move(draw), layer, first != second and draw.random() < 0.4)
                )
            self.routes.append(routes)

    def layer(self, draw):
        kind = draw.choice(["dense", "convolution", "transposed", "delays"][: 4 - self.is_stepped])
        number = len(self.weights)
        build, shape = {
            "dense": (lambda: nn.Linear(8, 8), (8,)),
            "convolution": (lambda: nn.Conv1d(2, 2, 3, padding=1, groups=draw.randint(1, 2)), (2, 4)),
            "transposed": (lambda: nn.ConvTranspose1d(2, 2, 3, padding=1), (2, 4)),
            "delays": (lambda: nn.Conv2d(2, 2, (1, 3), padding=(0, 1)), None),
        }[kind]
        self.weights.append(sparse(build()))
        return number, shape

    @staticmethod
    def move(draw):
        return draw.choice(
            [
                lambda x: x,
                lambda x: x.flip(-1),
                lambda x: torch.cat([x[..., 1:, :], x[..., :1, :]], -2),
                lambda x: F.avg_pool1d(x.reshape(-1, 2, 4), 2).repeat_interleave(2, -1).view(x.shape),
                lambda x: x.transpose(-1, -2).reshape(x.shape),
                lambda x: F.pad(x[..., 1:], (0, 1)),
            ]
        )

    def current(self, at, outputs):
        total = 0
        for first, second, move, layer, is_gated in self.routes[at]:
            x = move(outputs[first] * outputs[second] if is_gated else outputs[first])
            if callable(layer):
                total = total + layer(x)
            elif layer[1] is None:
                total = total + self.weights[layer[0]](x.movedim(0, -1)).movedim(-1, 0)
            else:
                total = total + self.weights[layer[0]](x.reshape(-1, *layer[1])).reshape(x.shape)
        return total

    def forward(self, x):
        outputs, voltages = [torch.zeros_like(x[0])] * (len(self.cells) + 1), [0] * len(self.cells)
        for outputs[0] in x if self.is_stepped else [x]:
            for at, cell in enumerate(self.cells):
                current = self.current(at, outputs)
                if isinstance(cell, Threshold):
                    current = voltages[at] = 0.7 * voltages[at] * (1 - outputs[at + 1]) + current
                outputs[at + 1] = cell(current)
        return outputs[-1]


@pytest.mark.filterwarnings("ignore:.*made no synapse", "ignore:No signal reached")
@pytest.mark.parametrize("seed", range(24))
def test_random_models(seed):
    draw = random.Random(seed)
    torch.manual_seed(seed)
    model, example = Composed(draw, is_stepped=seed % 3 > 0), spikes(5, draw.randint(1, 2), 2, 4)
    cells = {f"cells.{at}": STEP if model.is_stepped else TIME_FIRST for at in range(len(model.cells))}
    types = (OwnNeuron, Threshold, Looping) if seed % 2 else None
    graph = from_module(model, example, rates=1, neuron_types=types)
    assert list(graph.populations) == ["input", *cells]
    expected = synapses_by_flipping(model, example, {"x": TIME_FIRST, **cells}, model.resetting)
    assert np.array_equal(matrix(graph), expected)
