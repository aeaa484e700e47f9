"""Connectivity on generated networks of each kind, with shuffled ids. A worse search fails here."""

import numpy as np
import pytest

from tests.search.problems import convolutions, sheet
from torchhgp import Constraints, Hypergraph, partition


def shuffled(graph, kept=1.0):
    """With new ids, and only a share of the synapses."""
    generator = np.random.default_rng(0)
    ids, senders = generator.permutation(graph.num_nodes), graph.sources.col_indices().numpy()
    edges, post = graph.destinations.to_sparse_coo().indices().numpy()
    rates, stays = np.zeros(graph.num_nodes), generator.random(len(post)) < kept
    rates[ids[senders]] = graph.weights.numpy()
    return Hypergraph.from_synapses(ids[senders[edges[stays]]], ids[post[stays]], rates=rates)


def circuit(cells=3000):
    """Undirected nets of a few cells each, most of them short."""
    generator, side = np.random.default_rng(0), int(cells**0.5)
    ids, nets = generator.permutation(side * side), []
    for cell in range(side * side):
        reach, size = 1 + generator.pareto(2.5), 1 + generator.geometric(0.4)
        rows, columns = np.rint(generator.normal(divmod(cell, side), reach, (size, 2))).astype(int).T % side
        nets.append(([], ids[rows * side + columns]))
    return Hypergraph.from_edges(nets, num_nodes=side * side)


# The bounds are on the mean over `SEEDS`, for `default` and for `fast`: 4 to 6% above what each reaches.
# Without annealing, `default` is 20% to 50% above what it reaches.
SEEDS = range(4)
CASES = {
    "convolutional": (lambda: shuffled(convolutions(20)), Constraints(256, 400), (5800, 6100)),
    "pruned": (lambda: shuffled(convolutions(20), 0.3), Constraints(200, 400), (6400, 6750)),
    "recurrent": (lambda: sheet(48, 40, 4), Constraints(128, 600), (5330, 5330)),
    "circuit": (circuit, Constraints(256), (622, 680)),
}


@pytest.mark.parametrize("kind", CASES)
def test_connectivity_stays_within_its_bound(kind):
    build, limits, bounds = CASES[kind]
    graph = build()
    for preset, bound in zip(("default", "fast"), bounds, strict=True):
        found = [partition(graph, limits, preset=preset, seed=seed).connectivity for seed in SEEDS]
        assert np.mean(found) <= bound, preset
