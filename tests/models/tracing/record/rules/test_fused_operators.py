"""Quantised layers, and the operators of a model on CUDA, give the graph of the plain model.

There is no GPU here: each cuDNN operator gets a mock CPU kernel, and the model calls it by name.
"""

import copy

import numpy as np
import pytest
import torch
import torch.ao.quantization as quantization
import torch.nn.functional as F
from torch import nn
from torch.nn.utils.rnn import PackedSequence

from tests.models.modules import Function
from tests.models.synapses import matrix, shapes
from torchhgp import UnsupportedModelError, from_module

pytestmark = pytest.mark.filterwarnings("ignore")
aten = torch.ops.aten


def assert_same(model, plain, example, **options):
    graph, expected = (from_module(each, example, rates=1, **options) for each in (model, plain))
    assert list(shapes(graph).values()) == list(shapes(expected).values())
    assert np.array_equal(matrix(graph), matrix(expected)) and graph.num_synapses


def pruned(model):
    for weight in model.parameters():
        if weight.ndim > 1:
            weight.data = (0.2 + torch.rand_like(weight)) * (torch.rand_like(weight) < 0.7)
    return model


class Residual(nn.Module):
    def __init__(self, rank):
        super().__init__()
        self.branch, self.merge = (
            getattr(nn, f"Conv{rank}d")(4, 4, 3, padding=1),
            nn.quantized.FloatFunctional(),
        )

    def forward(self, x):
        return self.merge.cat([self.merge.add_relu(self.branch(x), x), x], 1)


def network(rank):
    def of(name):
        return getattr(nn, f"{name}{rank}d")

    front = [of("Conv")(2, 4, 2, groups=2), nn.ReLU(), of("MaxPool")(2), Residual(rank)]
    middle = [
        of("Conv")(8, 2, 2, 2, 1),
        *[nn.BatchNorm2d(2)] * (rank == 2),
        nn.ReLU6(),
        of("AdaptiveAvgPool")(1),
    ]
    back = [nn.Flatten(), nn.Linear(2, 3), quantization.DeQuantStub()]
    return pruned(nn.Sequential(quantization.QuantStub(), *front, *middle, *back)).eval()


@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize("form", ["observed", "fake", "int8", "dynamic"])
def test_a_quantised_model_gives_the_graph_of_the_plain_one(form, rank):
    plain, example = network(rank), torch.rand(2, 2, *[5] * rank)
    model = copy.deepcopy(plain)
    if form == "dynamic":
        model = quantization.quantize_dynamic(model, {nn.Linear})
    elif form == "fake":
        model.qconfig = quantization.get_default_qat_qconfig(torch.backends.quantized.engine)
        model = quantization.prepare_qat(model.train())
    else:
        model.qconfig = quantization.get_default_qconfig(torch.backends.quantized.engine)
        model = quantization.prepare(quantization.fuse_modules(model, [["1", "2"]]))
    model(example)
    assert_same(quantization.convert(model) if form == "int8" else model, plain, example)


def test_a_weight_that_rounds_to_zero_is_cut_unless_zeros_are_kept():
    model = nn.Sequential(nn.Linear(3, 2))
    model[0].weight.data = torch.tensor([[1, 1e-5, 1], [1, 1, 1]])
    model = quantization.quantize_dynamic(model, {nn.Linear})
    assert [from_module(model, torch.rand(2, 3), zeros=each).num_synapses for each in ("cut", "keep")] == [
        5,
        6,
    ]


def mock_rnn(
    x,
    weights,
    stride,
    buffer,
    hx,
    cx,
    mode,
    size,
    projected,
    layers,
    first,
    dropout,
    train,
    both,
    sizes,
    state,
):
    run = (torch.rnn_relu, torch.rnn_tanh, None, torch.gru)[mode]
    settings = (hx, weights, stride == 4, layers, dropout, train, both)
    results = run(x, torch.tensor(sizes), *settings) if sizes else run(x, *settings, first)
    return *results, *(torch.empty(0) for _ in range(3))


MOCKS = {
    "_cudnn_rnn": mock_rnn,
    "cudnn_convolution": lambda x, w, p, s, d, g, *_: F.conv2d(x, w, None, s, p, d, g),
    "cudnn_convolution_transpose": lambda x, w, p, o, s, d, g, *_: F.conv_transpose2d(
        x, w, None, s, p, o, g, d
    ),
    "cudnn_convolution_relu": lambda x, w, b, s, p, d, g: F.conv2d(x, w, b, s, p, d, g).relu(),
    "cudnn_convolution_add_relu": lambda x, w, z, a, b, s, p, d, g: (
        F.conv2d(x, w, b, s, p, d, g) + z
    ).relu(),
    "_conv_depthwise2d": lambda x, w, k, b, s, p, d: F.conv2d(x, w, b, s, p, d, x.shape[1]),
    "cudnn_batch_norm": lambda x, w, b, m, v, *_: (
        F.batch_norm(x, m, v, w, b),
        *(torch.empty(0) for _ in range(3)),
    ),
}


@pytest.fixture(scope="module", autouse=True)
def mock_cudnn():
    library = torch.library.Library("aten", "IMPL")
    for name, kernel in MOCKS.items():
        library.impl(name, kernel, "CPU")
    yield
    library._destroy()


def through_cudnn(rnn, x):
    """As `nn.RNN` runs on CUDA, with all weights in one block of memory."""
    data, sizes = (x, []) if isinstance(x, torch.Tensor) else (x.data, x.batch_sizes.tolist())
    weights = list(rnn.parameters())
    block = torch.empty(sum(each.numel() for each in weights))
    block.numpy()[:] = torch.cat([each.flatten() for each in weights]).numpy()
    views = [
        part.view_as(each) for part, each in zip(block.split([each.numel() for each in weights]), weights)
    ]
    batch = sizes[0] if sizes else x.shape[not rnn.batch_first]
    start = torch.zeros(rnn.num_layers * (1 + rnn.bidirectional), batch, rnn.hidden_size)
    mode = ["RNN_RELU", "RNN_TANH", "LSTM", "GRU"].index(rnn.mode)
    shape = (rnn.hidden_size, 0, rnn.num_layers, rnn.batch_first, 0.0, False, rnn.bidirectional, sizes, None)
    return aten._cudnn_rnn(data, views, 4 if rnn.bias else 2, block, start, None, mode, *shape)[0]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"num_layers": 2, "batch_first": True},
        {"nonlinearity": "relu", "bias": False},
        {"bidirectional": True},
    ],
)
def test_a_recurrent_layer_on_cudnn(options):
    rnn = nn.RNN(5, 5, **options)
    rnn = rnn if rnn.bidirectional else pruned(rnn)
    assert_same(Function(lambda x, rnn: through_cudnn(rnn, x), rnn), rnn, torch.rand(4, 3, 5))
    assert torch.backends.cudnn.enabled


def test_a_packed_sequence_on_cudnn():
    def packed(run):
        return Function(
            lambda x, rnn: run(rnn, PackedSequence(x.flatten(0, 1), torch.tensor([2] * len(x)))), rnn
        )

    rnn = pruned(nn.RNN(6, 5))
    assert_same(packed(through_cudnn), packed(lambda rnn, x: rnn(x)[1]), torch.rand(4, 2, 6), batch_axis=1)


def test_gated_layers_are_refused_on_cudnn_as_on_the_cpu():
    with pytest.raises(UnsupportedModelError, match="its gates"):
        from_module(Function(lambda x, rnn: through_cudnn(rnn, x), nn.GRU(6, 5)), torch.rand(4, 3, 6))


ONE, TWO, FLAGS = [1, 1], [2, 2], (False, False, False)
STATISTICS = torch.tensor([1.0, 0]), torch.zeros(2), torch.zeros(2), torch.ones(2), False, 0.1, 1e-5
CALLS = {
    "cudnn_convolution": lambda x, w: (x, w, ONE, TWO, ONE, 2, *FLAGS),
    "cudnn_convolution_transpose": lambda x, w: (x, w, ONE, ONE, TWO, ONE, 2, *FLAGS),
    "cudnn_convolution_relu": lambda x, w: (x, w, None, TWO, ONE, ONE, 2),
    "cudnn_convolution_add_relu": lambda x, w: (x, w, x.flip(1), None, None, ONE, ONE, ONE, 2),
    "_conv_depthwise2d": lambda x, w: (x, w, [3, 3], None, ONE, TWO, TWO),
    "cudnn_batch_norm": lambda x, w: (x, *STATISTICS),
}


@pytest.mark.parametrize("name", CALLS)
def test_convolution_and_batch_normalisation_on_cudnn(name):
    def calling(function):
        def forward(x, layer):
            result = function(*CALLS[name](x, layer.weight))
            return (result[0] if isinstance(result, tuple) else result).tanh()

        return Function(forward, convolution)

    convolution = pruned(nn.Conv2d(2, 2, 3, groups=2))
    assert_same(calling(getattr(aten, name)), calling(MOCKS[name]), torch.rand(2, 2, 4, 4))
