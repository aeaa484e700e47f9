"""Random networks, each with a planted partition whose parts are local and of about one size."""

import itertools
import math
from typing import NamedTuple

import nir
import numpy as np

from tests.scoring.definitions import Case
from torchhgp import Hypergraph, from_nir


class Network(NamedTuple):
    graph: Hypergraph
    parts: list  # the planted part of each node, from 0 with no gaps
    block_shapes: dict  # for each population, a shape whose blocks the planted parts keep whole


def plain_case(graph):
    """The edges, weights and sizes of a graph, as Python's own sets and lists."""

    def rows(matrix):
        nodes = matrix.col_indices().tolist()
        return [set(nodes[start:stop]) for start, stop in itertools.pairwise(matrix.crow_indices().tolist())]

    edges = list(zip(rows(graph.sources), rows(graph.destinations), strict=True))
    return Case(edges, graph.weights.tolist(), graph.node_sizes.tolist())


def block_ids(whole, shape):
    """For each node of a population of shape `whole`, the position of its block."""
    positions = itertools.product(*map(range, whole))
    return [tuple(at // side for at, side in zip(position, shape, strict=True)) for position in positions]


def clustered(random, with_hub):
    """Clusters with shuffled ids and no shapes. A hub is a last node, alone in its part, that many reach."""
    num_parts = random.choice([2, 3, 5, 8, 14])
    sizes_of_a_part = [1] * random.randint(6, 30)
    if random.random() < 0.5:
        sizes_of_a_part = [random.choice([0, 1, 1, 2, 3]) for _ in sizes_of_a_part] + [4]
    nodes = [(part, size) for part in range(num_parts) for size in sizes_of_a_part]
    random.shuffle(nodes)
    parts, sizes = map(list, zip(*nodes))

    isolated_share = random.choice([0, 0, 0.2])
    connected = [node for node in range(len(parts)) if random.random() >= isolated_share]
    members = [[node for node in connected if parts[node] == part] for part in range(num_parts)]
    source_counts = random.choice([[1], [1], [0], [0, 1, 1, 2, 3]])
    most_targets, stray_share = random.choice([2, 6, 12]), random.choice([0.02, 0.1, 0.3])
    edges = []
    for node in connected:
        cluster = members[parts[node]]
        sources = [node, *random.choices(cluster, k=2)][: random.choice(source_counts)]
        pools = random.choices([cluster, connected], [1 - stray_share, stray_share], k=most_targets)
        targets = [random.choice(pool) for pool in pools[: random.randint(1, most_targets)]]
        edges.append((sources, [*targets, len(parts)] if with_hub else targets))
    if with_hub:
        parts.append(num_parts)
        sizes.append(1)
    weight_choices = random.choice([[1], [0, 0.25, 1, 3.5], [0.001, 0.1, 40]])
    weights = random.choices(weight_choices, k=len(edges))
    return Network(Hypergraph.from_edges(edges, weights=weights, node_sizes=sizes), parts, {})


def convolutional(random, with_hub):
    """Convolutions, some of them pruned."""
    side = random.choice([4, 6, 7])
    channels = [random.randint(1, 2), *random.choices([2, 3, 4], k=random.randint(1, 3))]
    kept_share = random.choice([1, 1, 0.6])
    layers = []
    for before, after in itertools.pairwise(channels):
        weights = np.array([random.random() < kept_share for _ in range(after * before * 9)], float)
        weights[0] = 1
        layers += [_convolution(weights.reshape(after, before, 3, 3), side), _neurons(after, side, side)]
    return _planted_in_blocks(random, layers, [], with_hub)


def residual(random, with_hub):
    """Dense layers with a skip connection, wide enough for the skip to be stored as extra bundles."""
    width = random.randint(130, 140)
    layers = []
    for _ in range(2):
        layers += [nir.Linear(np.ones((width, width))), _neurons(width)]
    return _planted_in_blocks(random, layers, [("input", "if_1")], with_hub)


def _convolution(weights, side):
    return nir.Conv2d((side, side), weights, 1, 1, 1, 1, np.zeros(len(weights)))


def _neurons(*shape):
    return nir.IF(r=np.ones(shape), v_threshold=np.ones(shape))


def _planted_in_blocks(random, layers, skips, with_hub):
    """Each block is a part. A hub is one last neuron, which the whole layer before it feeds."""
    if with_hub:
        shape = layers[-1].r.shape
        flatten = nir.Flatten({"input": np.array(shape)}, 0)
        layers = [*layers, flatten, nir.Linear(np.ones((1, math.prod(shape)))), _neurons(1)]
    chain = nir.NIRGraph.from_list(*layers)
    graph = from_nir(nir.NIRGraph(chain.nodes, chain.edges + skips), external_inputs=random.random() < 0.25)
    if random.random() < 0.5:
        rates = np.array(random.choices([0.05, 0.2, 0.8], k=graph.num_nodes))
        spikes = np.random.default_rng(random.getrandbits(32)).random((6, graph.num_nodes)) < rates
        graph = graph.with_spikes(spikes)
    blocks, shapes = [], {}
    for name, population in graph.populations.items():
        shapes[name] = tuple(math.ceil(length / random.choice([1, 2, 2])) for length in population.shape)
        blocks += [(name, block) for block in block_ids(population.shape, shapes[name])]
    numbers = {block: number for number, block in enumerate(dict.fromkeys(blocks))}
    return Network(graph, [numbers[block] for block in blocks], shapes)
