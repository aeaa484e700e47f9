"""Small convolutional networks in which ReLUs stand for neurons, and their synapses by differentiation."""

import itertools

import numpy as np
import torch
from torch import nn

import torchhgp


class Residual(nn.Module):
    def __init__(self, channels):
        super().__init__()
        self.first, self.second = (nn.Conv2d(channels, channels, 3, padding=1) for _ in range(2))
        self.middle, self.last = nn.ReLU(), nn.ReLU()

    def forward(self, x):
        return self.last(self.second(self.middle(self.first(x))) + x)


def graph_of(model, shape, seed=0, **keywords):
    """With no zero weight unless it is pruned, and with rates that differ."""
    graph = torchhgp.from_module(model, torch.ones(1, *shape), rates=1.0, **keywords)
    weights = np.random.default_rng(seed).integers(1, 9, graph.num_edges) / 8
    return torchhgp.Hypergraph(
        graph.bundles._replace(weights=weights), graph.populations, details=graph.details
    )


def residual(channels=16, side=10, depth=2):
    stem = nn.Conv2d(2, channels, 3, padding=1), nn.ReLU()
    return graph_of(nn.Sequential(*stem, *(Residual(channels) for _ in range(depth))), (2, side, side))


def plain(channels=(2, 8, 8, 16), side=16, kept=1.0):
    """The last layer has stride 2. Only the share `kept` of the weights is left."""
    layers, generator = [], torch.Generator().manual_seed(0)
    for depth, (before, after) in enumerate(itertools.pairwise(channels), 2):
        layers += [nn.Conv2d(before, after, 3, 1 + (depth == len(channels)), 1), nn.ReLU()]
        layers[-2].weight.data = (torch.rand(after, before, 3, 3, generator=generator) < kept).float()
    return graph_of(nn.Sequential(*layers), (channels[0], side, side))


def listed(graph):
    """The same edges, read one by one."""
    return torchhgp.Hypergraph.from_csr(
        graph.sources, graph.destinations, weights=graph.weights, node_sizes=graph.node_sizes
    )


def synapses(graph):
    """bool [edges, nodes]."""
    return graph.destinations.to_dense().numpy() > 0
