"""Regular tiles replace the search's result where they are better, and only there."""

import pytest
import torch
from torch import nn

import torchhgp
from torchhgp.search.blocks import tiles

LIMITS = torchhgp.Constraints(max_size=1024, max_inbound=4096, max_synapses=131_072)


def separable():
    """Depthwise and pointwise convolutions in turn."""
    layers = []
    for before, after in ((16, 32), (32, 32)):
        layers += [nn.Conv2d(before, before, 3, 1, 1, groups=before), nn.ReLU()]
        layers += [nn.Conv2d(before, after, 1), nn.ReLU()]
    return layers


def thin():
    return [nn.Conv2d(16, 4, 3, 1, 1), nn.ReLU(), nn.Conv2d(4, 8, 3, 2, 1), nn.ReLU()]


@pytest.mark.parametrize(("layers", "most"), [(separable, 0.97), (thin, 1)])
def test_tiles_never_lose_and_gain_on_separable_convolutions(layers, most, monkeypatch):
    model = nn.Sequential(*layers())
    for weights in model.parameters():
        nn.init.ones_(weights)
    graph = torchhgp.from_module(model, torch.ones(1, 16, 32, 32), rates=0.1)
    monkeypatch.setattr(tiles, "LEAST_NODES", 10**9)
    searched = torchhgp.partition(graph, LIMITS, preset="fast")
    monkeypatch.setattr(tiles, "LEAST_NODES", 0)
    assert torchhgp.partition(graph, LIMITS, preset="fast").connectivity <= most * searched.connectivity
