"""Results with one node a part, and a count of their placements that shares nothing with the package."""

from collections import Counter

import numpy as np

from torchhgp import Constraints, Hypergraph, evaluate


def one_node_a_part(pre, post, count, rates=None, limits=None):
    graph = Hypergraph.from_synapses(pre, post, num_nodes=count, rates=rates)
    return evaluate(graph, np.arange(count), limits or Constraints(1))


def grid(width, height, copies=1, rates=None):
    """With shuffled ids. At best every packet takes one hop."""
    ids = np.random.default_rng(0).permutation(copies * width * height).reshape(copies, width, height)
    ends = (ids[:, 1:], ids[:, :, 1:]), (ids[:, :-1], ids[:, :, :-1])
    pre, post = (np.concatenate([a.ravel(), b.ravel()]) for a, b in ends)
    return one_node_a_part(pre, post, ids.size, rates)


def cliques(*sizes):
    """With shuffled ids, and no traffic between cliques."""
    labels = np.random.default_rng(0).permutation(np.arange(len(sizes)).repeat(sizes))
    return one_node_a_part(*np.nonzero(labels[:, None] == labels), len(labels))


def scattered(count, seed=0, limits=None):
    generator = np.random.default_rng(seed)
    pre, post = generator.integers(count, size=(2, 3 * count))
    return one_node_a_part(pre, post, count, generator.lognormal(size=count), limits)


def locate(core, mesh):
    """Its chip, x and y."""
    column, row, x, y, _ = np.unravel_index(core, (*mesh.chips, mesh.width, mesh.height, mesh.cores_per_tile))
    return (column, row), column * mesh.width + x, row * mesh.height + y


def walked(placement):
    """The traffic between chips, and the load on each directed link, by walking every packet."""
    places = [locate(core, placement.mesh) for core in placement.cores.tolist()]
    traffic, between, loads = placement.partition.traffic(), 0, Counter()
    for (sender, receiver), weight in zip(traffic.indices().T.tolist(), traffic.values().tolist()):
        (chip, x, y), (other_chip, end_x, end_y) = places[sender], places[receiver]
        between += weight * (chip != other_chip)
        while (x, y) != (end_x, end_y):
            step = (np.sign(end_x - x), 0) if x != end_x else (0, np.sign(end_y - y))
            loads[step, x, y] += weight
            x, y = x + step[0], y + step[1]
    return between, loads
