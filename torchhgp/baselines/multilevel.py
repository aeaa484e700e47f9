"""The sequential multilevel baseline: hMETIS's scheme, under our limits."""

import numpy as np
import torch
from torch import Tensor

from torchhgp.baselines.fm import credit, refine
from torchhgp.baselines.levels import first_level, in_steps, rating_scales
from torchhgp.graph.bundles import Bundles
from torchhgp.hardware.constraints import Constraints
from torchhgp.kernels.coarsening.unions_cpu import fit
from torchhgp.kernels.common.arrays_cpu import host
from torchhgp.kernels.common.primitives_cpu import row, row_shares
from torchhgp.kernels.level import SIZE, Level, node_count
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.coarsening.pairing import clusters_of, pair_in_order
from torchhgp.search.context import Context

# When fewer of the nodes than this find a mate, as the leaves of a star, they pair by favourite neighbour.
STALLED = 0.25
# A level that merges no more of its nodes than this is the last.
FINISHED = 0.002
# A node whose best neighbour is taken waits for the next level, unless a free one scores this fraction
# as well. Taking any free neighbour was 30% worse on LeNet and 5% on ibm01; 0.8 to 0.95 are alike.
GOOD_ENOUGH = 0.9


def coarsen_and_refine(graph: Bundles, constraints: Constraints, seed: int) -> np.ndarray:
    """Each node's part. The clusters of the coarsest level are the first parts."""
    level, context = first_level(graph, constraints, seed)
    generator = np.random.default_rng(context.branch("order").seed)
    steps = []
    while True:
        nodes = node_count(level)
        clusters, count = clusters_of(_mates(level, generator.permutation(nodes), context), context)
        steps.append((level, clusters.numpy()))
        if nodes - count <= FINISHED * nodes:
            break
        level = contract(level, clusters, count, context.kernels)
    parts = np.arange(count)
    while steps:
        level, cluster_of = steps.pop()
        parts = refine(level, parts[cluster_of], context)
    return parts


def _mates(level: Level[Tensor], order: np.ndarray, context: Context) -> Tensor:
    count, loads = node_count(level), context.kernels.node_loads(level)
    mates = context.ids(count)
    favourites, ratings = np.full(count, -1, np.int64), np.zeros(count, np.int64)
    rules = host(level), host(loads), np.array(context.limits, np.int64), rating_scales(level, context)
    in_steps(_match, count, order, *rules, ratings, np.empty_like(ratings), host(mates), favourites)
    single = np.flatnonzero(mates.numpy() == np.arange(count))
    if len(single) <= (1 - STALLED) * count:
        return mates
    # Small nodes come first, to meet each other.
    queue = single[np.lexsort((loads[:, SIZE].numpy()[single], favourites[single]))]
    return pair_in_order(
        level, loads, mates, torch.from_numpy(queue).int(), torch.from_numpy(favourites), context
    )


@kernel
def _match(
    start: int,
    stop: int,
    order: np.ndarray,
    level: Level,
    loads: np.ndarray,
    limits: np.ndarray,
    scales: np.ndarray,
    ratings: np.ndarray,
    neighbours: np.ndarray,
    mates: np.ndarray,
    favourites: np.ndarray,
) -> None:
    """Match each node that is still free with its best free neighbour that fits. O(Σ |bundle|²)."""
    for node in order[start:stop]:
        if mates[node] != node:
            continue
        mate, best, best_taken, highest = node, 0.0, 0.0, 0
        for other in neighbours[: _rate_neighbours(level, scales, node, ratings, neighbours)]:
            rating, ratings[other] = ratings[other], 0
            if other == node:
                continue
            if rating > highest:
                favourites[node], highest = other, rating
            score, free = rating / (1 + loads[other, SIZE]), mates[other] == other
            if score > max(best, 0.0 if free else best_taken) and fit(level, loads, limits, node, other):
                if free:
                    mate, best = other, score
                else:
                    best_taken = score
        if best >= GOOD_ENOUGH * best_taken:
            mates[node], mates[mate] = mate, node


@inlined
def _rate_neighbours(
    level: Level, scales: np.ndarray, node: int, ratings: np.ndarray, neighbours: np.ndarray
) -> int:
    """Add up the scaled weight that each other node shares with this one. Returns how many do."""
    count = 0
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        if scales[bundle]:
            for other in row(level.destinations, bundle):
                count = credit(ratings, neighbours, count, other, share * scales[bundle])
    for bundle in row(level.inbound, node):
        amount = level.weights[bundle] * scales[bundle]
        if amount:
            for other in row(level.destinations, bundle):
                count = credit(ratings, neighbours, count, other, amount)
            for other, share in zip(row(level.sources, bundle), row_shares(level.sources, bundle)):
                count = credit(ratings, neighbours, count, other, share * scales[bundle])
    return count
