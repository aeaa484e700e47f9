"""Synapses as dense matrices: those of a graph, and those that autograd finds."""

import numpy as np
import torch


def matrix(graph):
    """`[pre, post]` is True for each synapse."""
    return (graph.sources.to_dense().double().T @ graph.destinations.to_dense().double()).numpy() > 0


def jacobian(function, shape, trials=1):
    """`[input, output]` is True where the derivative is not zero at some random point. One sample."""
    found = False
    for trial in range(trials):
        point = torch.randn(1, *shape, generator=torch.Generator().manual_seed(trial))
        derivatives = torch.autograd.functional.jacobian(function, point)
        found |= derivatives.reshape(-1, point.numel()).T.numpy() != 0
    return found


def wired(sizes, blocks):
    """The matrix of populations with `sizes`, where `blocks[pre, post]` joins two of them."""
    starts = np.cumsum([0, *sizes])
    whole = np.zeros((starts[-1], starts[-1]), bool)
    for (pre, post), block in blocks.items():
        whole[starts[pre] : starts[pre + 1], starts[post] : starts[post + 1]] = block
    return whole


def chained(*blocks):
    sizes = [len(blocks[0]), *(block.shape[1] for block in blocks)]
    return wired(sizes, {(at, at + 1): block for at, block in enumerate(blocks)})


def shapes(graph):
    return {name: population.shape for name, population in graph.populations.items()}


def counts(graph):
    """Inputs, other neurons and synapses."""
    inputs = next(iter(graph.populations.values())).stop
    return inputs, graph.num_nodes - inputs, graph.num_synapses
