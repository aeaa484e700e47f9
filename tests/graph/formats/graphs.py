"""Graphs as plain Python values, to compare readers and constructors against."""

import struct

import numpy as np

from torchhgp import Hypergraph, load


def edges_of(graph):
    """Each edge as (sources, destinations, weight), through the public attributes."""
    sides = []
    for side in (graph.sources, graph.destinations):
        offsets, ids = side.crow_indices().tolist(), side.col_indices().tolist()
        sides.append([ids[offsets[edge] : offsets[edge + 1]] for edge in range(graph.num_edges)])
    return list(zip(*sides, graph.weights.tolist(), strict=True))


def assert_same(graph, other):
    for name, mine, theirs in zip(graph.bundles._fields, graph.bundles, other.bundles, strict=True):
        if isinstance(mine, tuple):
            assert mine == theirs, name
            continue
        assert mine.dtype == theirs.dtype and mine.tolist() == theirs.tolist(), name


def random_edges(seed, num_nodes=30, count=40, source_counts=(0, 1, 1, 1, 2, 3), fewest_destinations=0):
    """Edges whose destinations often repeat a set, in another order and with repeated pins."""
    random = np.random.default_rng(seed)
    sets = [random.integers(num_nodes, size=random.integers(fewest_destinations, 70)) for _ in range(8)]
    edges = []
    for _ in range(count):
        pins = sets[random.integers(len(sets))]
        pins = random.permutation(np.append(pins, pins[: random.integers(2)]))
        edges.append((random.integers(num_nodes, size=random.choice(source_counts)).tolist(), pins.tolist()))
    return edges


def random_graph(seed, **options):
    edges = random_edges(seed, **options)
    weights = np.random.default_rng(seed).integers(9, size=len(edges)) / 4
    return Hypergraph.from_edges(edges, weights=weights, num_nodes=options.get("num_nodes", 30))


def axon_bytes(extension, num_nodes, edges):
    """A .snn or .axh file of (sources, destinations, weight) edges, straight from the layout."""
    data = struct.pack("<2I", num_nodes, len(edges))
    for sources, destinations, weight in edges:
        head = [len(destinations)] if extension == ".snn" else [len(sources + destinations), len(sources)]
        words = [*head, *sources, *destinations]
        data += struct.pack(f"<{len(words)}If", *words, weight)
    return data


def load_bytes(folder, name, data, **options):
    path = folder / name
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return load(path, **options)
