"""Runs of channels at one position of a layer, which the search moves as one node, in two kinds of layer.

*Under skips.* Kernels take one bundle for each edge, and a skip gives each neuron's edge a set of its own.
But with c of the C channels at a position as one node, only C ÷ c different sets start there, each of 1 ÷ c
the length. So runs of √C twins make the exact graph as small as that of the same network without skips.

*Pruned.* Such channels are no twins, and each shares only a few inputs with any other. So ratings are slow,
and pair them across layers by chance. Together, though, they have the inputs of a dense layer's position.
"""

import math

import numpy as np

from torchhgp.graph.bundles import Bundles, Population
from torchhgp.scoring.counts import score
from torchhgp.scoring.needs import node_needs, node_shares
from torchhgp.search.preparation.twins import renumbered, split_by, twin_classes
from torchhgp.search.problem import Problem

NO_RUN = -1

TWIN_RUNS_A_PART = 16  # no run takes more than one in this many of a limit, so that parts still fill
PRUNED_RUNS_A_PART = 4  # single nodes are refined after these runs, so they may be larger
LONGEST_PRUNED_RUN = 32  # shorter runs leave most of the pins
LEAST_SHARING = 2.5  # the channels of a position that an input reaches, on average; in a depthwise layer, 1
LEAST_PRUNED_PINS = 1 << 20  # stored; with fewer, ratings are quick


def twin_runs(problem: Problem) -> np.ndarray:
    """Each node's run, within a part of the start. Twins that send about as much go together."""
    labels = problem.groups if problem.start is None else problem.start
    classes = twin_classes(problem.graph, labels)
    longest = np.sqrt(np.bincount(classes))
    return _cut_into_runs(classes, _weight_sent(problem.graph), longest, TWIN_RUNS_A_PART, problem)


def pruned_runs(problem: Problem) -> np.ndarray | None:
    """Each node's run, or `NO_RUN`. None where pruned layers do not have most of the pins."""
    graph = problem.graph
    layers = [each for each in problem.populations.values() if len(each.shape) > 1]
    if not layers or len(graph.destinations) < LEAST_PRUNED_PINS or not _is_mostly_unshared(graph):
        return None
    classes, is_pruned = _pruned_positions(problem, layers)
    if not is_pruned.any():
        return None
    classes = split_by(classes, problem.groups)
    longest = np.full(int(classes.max()) + 1, LONGEST_PRUNED_RUN)
    # Routes are counted whatever the rates, so it is the quiet channels that should make room for them.
    keys = _weight_sent(graph) if problem.constraints.max_routes else np.zeros_like(classes)
    return np.where(is_pruned, _cut_into_runs(classes, keys, longest, PRUNED_RUNS_A_PART, problem), NO_RUN)


def _cut_into_runs(
    classes: np.ndarray, keys: np.ndarray, longest: np.ndarray, runs_a_part: int, problem: Problem
) -> np.ndarray:
    """Cut each class, in the order of `keys`, into runs of a power of two of its nodes.

    A run has up to `longest[class]` nodes, and takes at most one in `runs_a_part` of any limit that adds up.
    """
    order = np.lexsort((keys, classes))
    class_sizes = np.bincount(classes)
    class_starts = class_sizes.cumsum() - class_sizes
    shares = node_shares(problem.graph, problem.constraints, node_needs(problem.graph, problem.constraints))
    largest = np.maximum.reduceat(shares[order], class_starts)
    fitting = np.divide(1 / runs_a_part, largest, out=np.full(len(largest), np.inf), where=largest > 0)
    longest = np.minimum(longest, fitting)
    lengths = 1 << (np.frexp(np.maximum(longest, 1))[1].astype(np.int64) - 1)

    places = np.arange(len(classes))
    place_in_run = (places - class_starts[classes[order]]) % lengths[classes[order]]
    first_nodes = np.empty(len(classes), np.int64)
    first_nodes[order] = order[places - place_in_run]
    return renumbered(first_nodes)


def _weight_sent(graph: Bundles) -> np.ndarray:
    """The weight of each node's outbound edges."""
    weights = graph.weights.repeat(np.diff(graph.source_offsets))
    return np.bincount(graph.sources, weights, len(graph.node_sizes))


def _is_mostly_unshared(graph: Bundles) -> bool:
    """Whether most pins are in bundles of a single edge, as pruning leaves them."""
    lengths = np.diff(graph.destination_offsets)
    edges = np.bincount(graph.edge_bundle, minlength=len(lengths))
    return 2 * lengths[edges == 1].sum() >= len(graph.destinations)


def _pruned_positions(problem: Problem, layers: list[Population]) -> tuple[np.ndarray, np.ndarray]:
    """Each node's position, and whether its layer is pruned. Any other node has a position of its own.

    Channels come first or last in a shape. The axis along which nodes share more of their inputs is taken.
    """
    count = len(problem.groups)
    by_axis = [_positions(layers, count, channel_axis) for channel_axis in (0, -1)]
    sharing_by_axis = np.array([_sharing(problem, positions, layers) for positions in by_axis])
    twins = twin_classes(problem.graph, problem.groups)
    positions = np.arange(count)
    is_pruned = np.zeros(count, np.bool_)
    for layer, sharing in zip(layers, sharing_by_axis.T):
        nodes = slice(layer.start, layer.stop)
        has_few_twins = 2 * len(np.unique(twins[nodes])) > len(layer.nodes)
        if has_few_twins and sharing.max() >= LEAST_SHARING:
            positions[nodes] = by_axis[sharing.argmax()][nodes]
            is_pruned[nodes] = True
    return positions, is_pruned


def _positions(layers: list[Population], count: int, channel_axis: int) -> np.ndarray:
    """For each node of these layers, the first node at its position. Any other node has itself."""
    first_nodes = np.arange(count)
    for start, stop, shape in layers:
        places = np.arange(stop - start)
        if channel_axis == 0:
            first_nodes[start:stop] = start + places % math.prod(shape[1:])
        else:
            first_nodes[start:stop] = start + places - places % shape[-1]
    return first_nodes


def _sharing(problem: Problem, positions: np.ndarray, layers: list[Population]) -> list[float]:
    """For each layer, the synapses for each edge that reaches one of its positions."""
    scored = score(problem.graph, positions, len(positions))
    synapses = scored.counts("max_synapses")
    edges = scored.counts("max_inbound")
    return [synapses[start:stop].sum() / max(edges[start:stop].sum(), 1) for start, stop, _ in layers]
