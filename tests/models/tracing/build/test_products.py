"""Each factor of a product of signals is a source."""

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from torch import nn

from tests.models.modules import Function
from tests.models.synapses import chained, jacobian, matrix
from torchhgp import UnsupportedModelError, from_module


def attention(x, mask=1):
    q, k, v = x.view(-1, 3, 2, 2, 2).unbind(1)  # heads, tokens, channels
    return ((q @ k.mT * mask) @ v).flatten(1)


PRODUCTS = {
    "and": lambda x: x * x.roll(1, 1),
    "in place": lambda x: x.clone().mul_(1 - x.flip(1)),
    "gate": lambda x: x[:, :6] * x[:, 6:].mean(1, keepdim=True),
    "padded gate": lambda x: x[:, :6] * F.pad(x[:, 6:9], (0, 3)),
    "addcmul": lambda x: torch.addcmul(*x.chunk(3, 1)),
    "lerp": lambda x: torch.lerp(*x.chunk(3, 1)),
    "outer": lambda x: torch.einsum("bi,bj->bij", x[:, :3], x[:, 3:5]).flatten(1),
    "inner": lambda x: torch.einsum("bi,bi->b", x[:, :3], x[:, 3:6])[:, None],
    "attention": attention,
    "causal attention": lambda x: attention(x, torch.ones(2, 2).tril()),
}


@pytest.mark.parametrize("batch", [1, 3])
@pytest.mark.parametrize("name", PRODUCTS)
def test_products_equal_the_jacobian_and_warn_once(name, batch):
    with pytest.warns(UserWarning, match="not every chip") as caught:
        graph = from_module(
            nn.Sequential(Function(PRODUCTS[name]), nn.Tanh()), torch.rand(batch, 24), rates=1
        )
    assert len(caught) == 1
    assert np.array_equal(matrix(graph), chained(jacobian(PRODUCTS[name], (24,))))


@pytest.mark.parametrize(
    "masked",
    [
        lambda x, mask: torch.where(mask, x, 0),
        lambda x, mask: x.masked_fill(mask, 0),
        lambda x, mask: (x.bool() & mask).float(),
        lambda x, mask: (x.bool() ^ mask).float(),
    ],
)
def test_a_mask_of_spikes_is_a_source(masked):
    model = nn.Sequential(Function(lambda x: masked(x[:, :3], x[:, 3:].bool())), nn.Tanh())
    with pytest.warns(UserWarning, match="products"):
        assert np.array_equal(
            matrix(from_module(model, torch.rand(2, 6), rates=1)), chained(np.tile(np.eye(3), (2, 1)))
        )


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_product_that_is_only_returned_is_no_warning():
    model = nn.Sequential(nn.Linear(6, 5), nn.Tanh(), Function(lambda z: (z, z.T @ z, z * z.flip(1))))
    assert from_module(model, torch.rand(2, 6)).num_synapses == 30


def unpooling(rank, *window, size=None):
    pool, unpool = getattr(nn, f"MaxPool{rank}d"), getattr(nn, f"MaxUnpool{rank}d")

    def forward(x, pool, between, unpool):
        pooled, indices = pool(x)
        return unpool(between(pooled), indices, size)

    return nn.Sequential(
        Function(forward, pool(*window, return_indices=True), nn.Tanh(), unpool(*window)), nn.Tanh()
    )


@pytest.mark.parametrize(
    ("rank", "side", "window"), [(1, 7, (3, 2)), (2, 4, (2,)), (2, 5, (2,)), (3, 2, (2,))]
)
def test_unpooling_hears_the_values_and_the_windows_that_gave_the_indices(rank, side, window):
    shape = (2, *[side] * rank)
    with pytest.warns(UserWarning, match="products"):
        graph = from_module(unpooling(rank, *window, size=shape[1:]), torch.rand(2, *shape))
    windows = jacobian(getattr(nn, f"AvgPool{rank}d")(*window), shape)
    expected = chained(windows, windows.T)
    expected[: len(windows), -len(windows) :] = windows @ windows.T
    assert np.array_equal(matrix(graph), expected)


def test_unpooling_to_another_size_is_refused():
    with pytest.raises(UnsupportedModelError, match="its input's size"):
        from_module(unpooling(2, 2), F.pad(torch.rand(1, 1, 2, 4), (0, 1, 0, 3)))
