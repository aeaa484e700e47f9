"""Partitions with one node a part, and a scorer of placements that shares no code with the package."""

from collections import Counter

import numpy as np

from torchhgp import Constraints, Hypergraph, evaluate


def one_node_a_part(pre, post, count, rates=None, limits=None):
    graph = Hypergraph.from_synapses(pre, post, num_nodes=count, rates=rates)
    return evaluate(graph, np.arange(count), limits or Constraints(1))


def grid(width, height, copies=1, rates=None):
    """Parts that form grids, with shuffled ids. In the best placement every packet takes one hop."""
    ids = np.random.default_rng(0).permutation(copies * width * height).reshape(copies, width, height)
    pre = np.concatenate([ids[:, 1:].ravel(), ids[:, :, 1:].ravel()])
    post = np.concatenate([ids[:, :-1].ravel(), ids[:, :, :-1].ravel()])
    return one_node_a_part(pre, post, ids.size, rates)


def cliques(*sizes):
    """Parts that form cliques, with shuffled ids, and no traffic between cliques."""
    labels = np.random.default_rng(0).permutation(np.arange(len(sizes)).repeat(sizes))
    return one_node_a_part(*np.nonzero(labels[:, None] == labels), len(labels))


def scattered(count, seed=0, limits=None):
    """Parts with random traffic between them."""
    generator = np.random.default_rng(seed)
    pre, post = generator.integers(count, size=(2, 3 * count))
    return one_node_a_part(pre, post, count, generator.lognormal(size=count), limits)


def locate(core, mesh):
    """The column and row of a core's chip, and the x and y of its tile on the whole grid."""
    column, row, x, y, _ = np.unravel_index(core, (*mesh.chips, mesh.width, mesh.height, mesh.cores_per_tile))
    return (column, row), column * mesh.width + x, row * mesh.height + y


def walked(placement):
    """The traffic between chips, and the load on each directed link, by walking every packet."""
    places = [locate(core, placement.mesh) for core in placement.cores.tolist()]
    traffic = placement.partition.traffic()
    between = 0
    loads = Counter()
    for (sender, receiver), weight in zip(traffic.indices().T.tolist(), traffic.values().tolist()):
        chip, x, y = places[sender]
        end_chip, end_x, end_y = places[receiver]
        if chip != end_chip:
            between += weight
        while (x, y) != (end_x, end_y):
            step = (np.sign(end_x - x), 0) if x != end_x else (0, np.sign(end_y - y))
            loads[step, x, y] += weight
            x, y = x + step[0], y + step[1]
    return between, loads
