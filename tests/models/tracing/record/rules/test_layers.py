"""Synapses equal the non-zeros of a Jacobian."""

import copy
import random

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from torch import nn
from torch.nn.utils import parametrizations, prune

from tests.models.modules import Function
from tests.models.synapses import chained, jacobian, matrix, shapes
from torchhgp import from_module

pytestmark = pytest.mark.filterwarnings(
    "ignore:Using padding='same'",
    "ignore:.*made no synapse",
    "ignore:.*joined one to one",  # A random stack may have two activations or two weights in a row.
    "ignore:.*linear=",
)


def averaged(layer):
    """Every element of a window can be its maximum, so a maximum is wired as a sum is."""
    name = type(layer).__name__
    if name.startswith("AdaptiveMax"):
        return getattr(nn, name.replace("Max", "Avg"))(layer.output_size)
    if name.startswith("MaxPool") and layer.dilation == 1:
        kind = getattr(nn, name.replace("Max", "Avg"))
        return kind(layer.kernel_size, layer.stride, layer.padding, ceil_mode=layer.ceil_mode)
    return copy.deepcopy(layer).eval()


def random_layer(draw, shape):
    channels, rank = shape[0], len(shape) - 1

    def of(name):
        return getattr(nn, f"{name}{rank}d")

    def sizes(low, high):
        return tuple(draw.randint(low, high) for _ in range(rank))

    groups = draw.choice([each for each in range(1, channels + 1) if channels % each == 0])
    common = {"groups": groups, "dilation": sizes(1, 2)}
    outputs, mode = groups * draw.randint(1, 2), draw.choice(["zeros", "reflect", "replicate", "circular"])
    smooth = ["linear", "bilinear", "trilinear"][rank - 1]
    makers = [
        lambda: of("Conv")(
            channels, outputs, sizes(1, 3), sizes(1, 2), sizes(0, 2), padding_mode=mode, **common
        ),
        lambda: of("Conv")(channels, outputs, sizes(1, 3), padding="same", padding_mode=mode, **common),
        lambda: of("ConvTranspose")(channels, outputs, sizes(1, 3), 2, sizes(0, 1), sizes(0, 1), **common),
        lambda: of(draw.choice(["MaxPool", "AvgPool"]))(
            sizes(2, 3), sizes(1, 3), sizes(0, 1), ceil_mode=groups > 1
        ),
        lambda: of(draw.choice(["AdaptiveMaxPool", "AdaptiveAvgPool"]))(sizes(1, 4)),
        lambda: nn.Upsample(
            scale_factor=draw.choice([0.7, 1.5, 2]), mode=draw.choice(["nearest", "nearest-exact"])
        ),
        lambda: nn.Upsample(sizes(2, 6), mode=smooth, align_corners=draw.random() < 0.5),
        lambda: of("BatchNorm")(channels),
        lambda: of("ConstantPad")(1, 0.5),
        lambda: nn.Dropout(0.5),
        lambda: nn.Linear(shape[-1], draw.randint(1, 4)),
        lambda: Function(lambda x: x.transpose(1, -1)),
        lambda: Function(lambda x: x[..., ::2].flip(-1)),
        lambda: Function(lambda x: torch.cat([x, 2 * x[:, :1]], 1)),
        lambda: Function(lambda x: x + x.roll(1, -1)),
        lambda: Function(
            lambda x, layer: x + layer(x), of("Conv")(channels, channels, 3, padding=1, groups=groups)
        ),
    ]
    layer = draw.choice(makers)()
    for weight in layer.parameters():
        weight.data = (weight.data.abs() + 0.1) * (torch.rand_like(weight) < draw.choice([0.6, 1, 1]))
    return layer


def random_stack(draw, shape):
    layers = []
    for _ in range(draw.randint(1, 4)):
        layer = random_layer(draw, shape)
        try:
            output = averaged(layer)(torch.zeros(1, *shape))
        except (RuntimeError, AssertionError):
            continue
        if 0 < output.numel() <= 400:
            layers.append(layer)
            shape = tuple(output.shape[1:])
    return layers, shape


@pytest.mark.parametrize("seed", range(60))
def test_random_stacks_equal_the_jacobian(seed):
    draw = random.Random(seed)
    torch.manual_seed(seed)
    rank = 1 + seed % 3
    first = shape = (draw.randint(1, 3), *(draw.randint(3, 8 - rank) for _ in range(rank)))
    modules, blocks = [], []
    for _ in range(2):
        layers, following = random_stack(draw, shape)
        modules += [*layers, nn.ReLU(inplace=bool(seed % 2 and layers and hasattr(layers[-1], "weight")))]
        blocks.append(jacobian(nn.Sequential(*map(averaged, layers)), shape))
        shape = following
    graph = from_module(
        nn.Sequential(*modules), torch.rand(draw.randint(1, 3), *first), rates=1, batch_axis=0
    )
    assert np.array_equal(matrix(graph), chained(*blocks))


WEIGHT = torch.arange(1.0, 25).reshape(4, 6) * (torch.arange(24).reshape(4, 6) % 5 > 0)
MASK = torch.tensor([1, 0, 1, 1, 0, 1]).bool()
INDEX = torch.tensor([5, 0, 0, 2])


def through_views(x):
    y = torch.zeros(len(x), 2, 6)
    y[:, 0] = x
    y[:, 1, :4] += x @ WEIGHT.T
    y.transpose(1, 2)[:, 2].zero_()
    y[:, 0, 4:].mul_(0).add_(x[:, :2])
    return y.flatten(1)


def by_index(x):
    y = x.clone()
    y[:, INDEX[:2]] = x[:, 2:4]
    return y


FUNCTIONS = {
    "matmul": lambda x: x @ WEIGHT.T,
    "left": lambda x: (WEIGHT @ x.T).T,
    "column": lambda x: (WEIGHT @ x[..., None])[..., 0],
    "vector": lambda x: (x @ WEIGHT[0])[:, None],
    "einsum": lambda x: torch.einsum("bi,oi->bo", x, WEIGHT),
    "grouped": lambda x: torch.einsum("bgi,goi->bgo", x.view(-1, 2, 3), WEIGHT.view(2, 4, 3)).flatten(1),
    "broadcast": lambda x: (x[:, None] * WEIGHT).sum(-1),
    "sparse": lambda x: torch.sparse.mm(WEIGHT.to_sparse(), x.T).T,
    "listed": lambda x: x.new_zeros(len(x), 3).index_add(1, torch.tensor([0, 0, 2, 1]), x[:, INDEX]),
    "mask": lambda x: x * MASK,
    "where": lambda x: torch.where(MASK, x, x.flip(1)),
    "masked_fill": lambda x: x.masked_fill(MASK, 3),
    "boolean": lambda x: x[:, MASK],
    "gather": lambda x: x.gather(1, INDEX.expand(len(x), 4)),
    "chunks": lambda x: x.chunk(2, 1)[1] - x.chunk(2, 1)[0] / 2,
    "cumsum": lambda x: x.cumsum(1),
    "mean": lambda x: x - x.view(-1, 2, 3).mean(1).repeat(1, 2),
    "interleave": lambda x: x.repeat_interleave(2, 1),
    "unfold": lambda x: F.unfold(x.view(-1, 1, 2, 3), 2).flatten(1),
    "shuffle": lambda x: F.pixel_shuffle(x[:, :4].reshape(-1, 4, 1, 1), 2).flatten(1),
    "bicubic": lambda x: F.interpolate(x.view(-1, 1, 1, 6), (1, 9), mode="bicubic").flatten(1),
    "clamped": lambda x: (x @ WEIGHT.T).clamp(-1e6, 1e6),
    "views": through_views,
    "index_put": by_index,
}


@pytest.mark.parametrize("batch", [1, 6])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_equal_the_jacobian(name, batch):
    graph = from_module(nn.Sequential(Function(FUNCTIONS[name]), nn.Tanh()), torch.rand(batch, 6), rates=1)
    assert np.array_equal(matrix(graph), chained(jacobian(FUNCTIONS[name], (6,))))


def test_dilated_max_pooling_reaches_every_tap():
    graph = from_module(nn.Sequential(nn.MaxPool1d(2, 1, dilation=2), nn.ReLU()), torch.rand(2, 1, 5))
    assert np.array_equal(matrix(graph), chained(np.eye(5, 3) + np.eye(5, 3, -2)))


def test_dropout_that_stays_on_keeps_its_synapses():
    model = nn.Sequential(nn.Linear(6, 50), Function(F.dropout), nn.ReLU())
    assert from_module(model, torch.rand(1, 6)).num_synapses == 300


def test_pruned_and_parametrised_weights_count_as_they_are_used():
    first, second = nn.Linear(6, 5), nn.Linear(5, 4)
    prune.random_unstructured(first, "weight", 0.5)
    second.weight.data[1, 2] = 0
    parametrizations.weight_norm(second)
    graph = from_module(nn.Sequential(first, nn.Sigmoid(), second), torch.rand(3, 6))
    assert np.array_equal(matrix(graph), chained(jacobian(first, (6,)), jacobian(second, (5,))))
    assert graph.num_synapses == 15 + 19


@pytest.mark.parametrize("dtype", [torch.float64, torch.float16, torch.bfloat16])
def test_any_float_type_is_read(dtype):
    model = nn.Sequential(nn.Conv2d(1, 2, 3), nn.MaxPool2d(2), nn.Sigmoid(), nn.Flatten(), nn.Linear(8, 4))
    assert from_module(model.to(dtype), torch.rand(2, 1, 6, 6, dtype=dtype)).num_synapses == 160


@pytest.mark.parametrize("batch", [(), (1,), (2,)])
def test_a_single_channel_is_not_taken_for_the_batch(batch):
    model = nn.Sequential(nn.Conv2d(1, 1, 3), nn.Sigmoid(), nn.AvgPool2d(2), nn.Tanh(), nn.Conv2d(1, 2, 1))
    graph = from_module(model, torch.rand(*batch, 1, 6, 6))
    assert shapes(graph) == {"input": (1, 6, 6), "1": (1, 4, 4), "3": (1, 2, 2), "4": (2, 2, 2)}
