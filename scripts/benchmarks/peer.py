"""Mt-KaHyPar, run as a user would: it has no inbound limit, so its part count grows until that holds."""

import functools
import importlib.util
import math
import time
from typing import Any

import numpy as np

from .networks import SMALL, Limits
from .scorer import Graph, score

NAME = "mt-kahypar"
IMBALANCE = 0.03
MOST_ATTEMPTS = 12
HOPELESS = 0.9  # far from the limit, more parts must bring the fullest below this share of what it was

# Where `partition` ended its search from the fewest parts that could hold the nodes.
KNOWN_PARTS = {
    ("lenet", SMALL): 14,
    ("cnn-110k", SMALL): 112,
    ("cnn-pruned", SMALL): 112,
    ("rand-16k", SMALL): 55,
    ("ibm01", Limits(1024)): 13,
    ("ibm10", Limits(1024, 1400)): 126,
}


def installed() -> bool:
    return importlib.util.find_spec("mtkahypar") is not None


def partition(
    graph: Graph, limits: Limits, seed: int, threads: int, parts: int | None = None
) -> tuple[np.ndarray, float]:
    """The first assignment within the limits, or else the last one tried, and the seconds of that call."""
    parts = max(parts or 2, math.ceil(graph.node_sizes.sum() / limits.max_size))
    before = math.inf
    for _ in range(MOST_ATTEMPTS):
        assignment, seconds = attempt(graph, limits.max_size, parts, seed, threads)
        found = score(graph, assignment)
        if found.keeps(limits):
            break
        excess = found.largest_inbound / (limits.max_inbound or math.inf)
        if excess > 1.5 and excess > HOPELESS * before:
            break
        before = excess
        parts = min(math.ceil(parts * min(2.0, max(1.04, excess))), len(assignment))
    return assignment, seconds


def attempt(
    graph: Graph, max_size: int, parts: int, seed: int, threads: int, preset: str = "default"
) -> tuple[np.ndarray, float]:
    import mtkahypar

    library = _library(threads)
    edges = [np.unique(graph.pins[start:stop]).tolist() for start, stop in zip(graph.starts, graph.stops)]
    # Its weights and their sums are 32-bit integers.
    scale = min(1000.0, 2**30 / (graph.weights @ [min(len(edge), 1000) for edge in edges]))
    weights = np.maximum(1, np.rint(graph.weights * scale)).astype(int).tolist()
    sizes = graph.node_sizes.tolist()
    context = library.context_from_preset(getattr(mtkahypar.PresetType, preset.upper()))
    context.set_partitioning_parameters(parts, IMBALANCE, mtkahypar.Objective.KM1)
    capacity = min(max_size, math.ceil((1 + IMBALANCE) * sum(sizes) / parts))
    context.set_individual_target_block_weights([capacity] * parts)
    mtkahypar.set_seed(seed)
    hypergraph = library.create_hypergraph(context, len(sizes), len(edges), edges, sizes, weights)
    start = time.perf_counter()
    result = hypergraph.partition(context)
    seconds = time.perf_counter() - start
    return np.array(result.get_partition()), seconds


@functools.cache
def _library(threads: int) -> Any:
    import mtkahypar

    return mtkahypar.initialize(threads)
