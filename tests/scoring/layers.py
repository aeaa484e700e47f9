"""Small graphs with named layers, made without the model readers."""

import math
from itertools import pairwise

import numpy as np

from torchhgp import Hypergraph
from torchhgp.graph.bundles import Population


def dense_layers(shapes):
    """A chain of completely connected layers, from a dict of their names and shapes."""
    populations, start = {}, 0
    for name, shape in shapes.items():
        populations[name] = Population(start, start + math.prod(shape), shape)
        start = populations[name].stop
    layers = list(populations.values())
    edges = [
        (node, np.array(receiver.nodes)) for sender, receiver in pairwise(layers) for node in sender.nodes
    ]
    return Hypergraph(Hypergraph.from_edges(edges, num_nodes=start).bundles, populations)
