"""Graphs for whole searches."""

import itertools
import random

import numpy as np

from tests.scoring import definitions
from torchhgp import Constraints, Hypergraph

PRESETS = ("paper", "fast", "default", "quality")


def random_limits(case, seed, names=None):
    """Limits that a part of each node alone keeps, by a little or by nothing. So a valid result exists."""
    generator, alone = random.Random(seed), definitions.counts(case, list(range(len(case.sizes))))
    least = {definitions.LIMIT_OF[name]: max(1, *counts) for name, counts in alone.items()}
    names = names or generator.sample(sorted(least), generator.randint(1, len(least)))
    return {name: least[name] + generator.randint(0, seed % 3 * least[name]) for name in names}


def sheet(side, fanout, reach, seed=0):
    """Neurons on a torus that reach near ones, with shuffled ids."""
    generator = np.random.default_rng(seed)
    pre, ids = np.repeat(np.arange(side * side), fanout), generator.permutation(side * side)
    rows, columns = np.rint(generator.normal(np.divmod(pre, side), reach)).astype(int) % side
    return Hypergraph.from_synapses(ids[pre], ids[rows * side + columns], rates=generator.random(side * side))


def convolutions(side=12, channels=(2, 6, 6)):
    """Layers of 3 × 3 convolutions on a torus."""
    edges, area, first = [], side * side, 0
    for before, after in itertools.pairwise(channels):
        following = first + before * area
        for node in range(before * area):
            row, column = divmod(node % area, side)
            near = [(row + up) % side * side + (column + left) % side for up in range(3) for left in range(3)]
            edges.append(
                (first + node, [following + each * area + at for each in range(after) for at in near])
            )
        first = following
    return Hypergraph.from_edges(edges, weights=np.random.default_rng(0).lognormal(size=len(edges)))


# Between them they take growth alone, one pass of matching with twins, and several passes.
KINDS = {
    "recurrent": (lambda: sheet(36, 40, 4), Constraints(max_size=100, max_inbound=220)),
    "layered": (convolutions, Constraints(max_size=200, max_inbound=300)),
    "sparse": (lambda: sheet(40, 3, 1.5), Constraints(max_size=150)),
}


def shuffled(graph, kept=1.0):
    """With new ids, and only a share of the synapses."""
    generator = np.random.default_rng(0)
    ids = generator.permutation(graph.num_nodes)
    senders = graph.sources.col_indices().numpy()
    edges, post = graph.destinations.to_sparse_coo().indices().numpy()
    stays = generator.random(len(post)) < kept
    rates = np.zeros(graph.num_nodes)
    rates[ids[senders]] = graph.weights.numpy()
    return Hypergraph.from_synapses(ids[senders[edges[stays]]], ids[post[stays]], rates=rates)


def circuit(cells=3000):
    """Undirected nets of a few cells each, most of them short."""
    generator = np.random.default_rng(0)
    side = int(cells**0.5)
    ids = generator.permutation(side * side)
    nets = []
    for cell in range(side * side):
        reach = 1 + generator.pareto(2.5)
        size = 1 + generator.geometric(0.4)
        rows, columns = np.rint(generator.normal(divmod(cell, side), reach, (size, 2))).astype(int).T % side
        nets.append(([], ids[rows * side + columns]))
    return Hypergraph.from_edges(nets, num_nodes=side * side)


def scattered(nodes, fan_outs=16):
    """Synapses to random neurons, with no locality at all."""
    pre = np.arange(nodes).repeat(fan_outs)
    return Hypergraph.from_synapses(pre, np.random.default_rng(0).integers(nodes, size=len(pre)))
