"""A first coarsening for pruned convolutions, by their layers' shapes: runs of channels at one position.

Such channels are no twins, and each shares only a few inputs with any other. So ratings are slow, and pair
them across layers by chance. Together, though, they have the inputs of a dense layer's position.
"""

import math

import numpy as np

from torchhgp.graph.bundles import Population
from torchhgp.scoring.counts import score
from torchhgp.search.preparation.clusters import renumbered, runs_within, sent_by, twin_classes
from torchhgp.search.problem import Problem

MOST_CHANNELS = 32  # in a run; fewer leave most of the pins
RUNS_A_PART = 4  # single nodes are refined afterwards, so runs may be large
SHARED = 2.5  # the channels of a position that an input must reach, on average; a depthwise one reaches 1
FEW_PINS = 1 << 20  # stored; with fewer, ratings are quick


def tiles_of(problem: Problem) -> np.ndarray | None:
    """Each node's run of channels, or -1. None where pruned layers do not have most of the pins."""
    graph, layers = problem.graph, [each for each in problem.populations.values() if len(each.shape) > 1]
    if not layers or problem.blocks is not None or len(graph.destinations) < FEW_PINS:
        return None
    edges = np.bincount(graph.edge_bundle, minlength=len(graph.destination_offsets) - 1)
    if 2 * np.diff(graph.destination_offsets)[edges == 1].sum() < len(graph.destinations):
        return None
    classes, tiled = np.arange(len(problem.groups)), np.zeros(len(problem.groups), np.bool_)
    candidates = [_positions(layers, len(classes), axis) for axis in (0, -1)]
    shared = np.array([_sharing(problem, positions, layers) for positions in candidates])
    twins = twin_classes(problem, None)
    for layer, sharing in zip(layers, shared.T):
        span = slice(layer.start, layer.stop)
        if sharing.max() >= SHARED and 2 * len(np.unique(twins[span])) > len(layer.nodes):
            classes[span], tiled[span] = candidates[sharing.argmax()][span], True
    if not tiled.any():
        return None
    classes = renumbered(classes * (int(problem.groups.max()) + 1) + problem.groups)
    most = np.full(int(classes.max()) + 1, MOST_CHANNELS)
    # Routes are counted whatever the rates, so it is the quiet channels that should make room for them.
    keys = sent_by(graph) if problem.constraints.max_routes else np.zeros_like(classes)
    return np.where(tiled, runs_within(classes, keys, most, RUNS_A_PART, problem), -1)


def _positions(layers: list[Population], count: int, channel_axis: int) -> np.ndarray:
    """For each node of these layers, the first node at its position."""
    firsts = np.arange(count)
    for start, stop, shape in layers:
        places = np.arange(stop - start)
        firsts[start:stop] = start + (
            places % math.prod(shape[1:]) if channel_axis == 0 else places - places % shape[-1]
        )
    return firsts


def _sharing(problem: Problem, positions: np.ndarray, layers: list[Population]) -> list[float]:
    """For each layer, the synapses for each edge that reaches one of its positions."""
    counts = score(problem.graph, positions, len(positions)).counts
    return [
        counts("max_synapses")[start:stop].sum() / max(counts("max_inbound")[start:stop].sum(), 1)
        for start, stop, _ in layers
    ]
