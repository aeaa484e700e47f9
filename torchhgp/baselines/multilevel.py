"""The sequential multilevel baseline: the scheme of hMETIS, under a core's limits."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchhgp.baselines.fm import refine
from torchhgp.baselines.levels import first_level, rating_scales
from torchhgp.baselines.loops import accumulate, in_steps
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

# When a smaller share of the nodes finds a mate, as with the leaves of a star, coarsening would take too
# many levels. Then nodes with the same favourite neighbour pair with each other.
MIN_MATCHED_SHARE = 0.25
# A level that shrinks by no more than this share of its nodes is the last: another would not repay its time.
MIN_SHRINKAGE = 0.002
# A node whose best neighbour is taken waits for the next level, unless a free one scores this fraction
# as well. Taking any free neighbour was 30% worse on LeNet and 5% on ibm01; 0.8 to 0.95 are alike.
MIN_SCORE_RATIO = 0.9


class GreedyMatching(NamedTuple):
    """The inputs and results of matching one level's nodes."""

    order: np.ndarray  # [nodes]: the order of visits
    loads: np.ndarray  # [nodes, columns]
    limits: np.ndarray  # [columns]
    scales: np.ndarray  # [bundles]
    mates: np.ndarray  # [nodes]: a node that is still free is its own mate
    favourites: np.ndarray  # [nodes]: the highest-rated neighbour, even if it is taken or does not fit, or -1
    ratings: np.ndarray  # [nodes]: scratch for one node's ratings of the others, all 0 between uses
    neighbours: np.ndarray  # [nodes]: scratch that lists the nodes with a rating


def coarsen_and_refine(graph: Bundles, constraints: Constraints, seed: int) -> np.ndarray:
    """Each node's part. The clusters of the coarsest level are the first parts."""
    level, context = first_level(graph, constraints, seed)
    generator = np.random.default_rng(context.branch("order").seed)
    hierarchy = []
    while True:
        num_nodes = node_count(level)
        mates = _find_mates(level, generator.permutation(num_nodes), context)
        clusters, num_clusters = clusters_of(mates, context)
        hierarchy.append((level, clusters.numpy()))
        if num_nodes - num_clusters <= MIN_SHRINKAGE * num_nodes:
            break
        level = contract(level, clusters, num_clusters, context.kernels)
    parts = np.arange(num_clusters)
    while hierarchy:
        level, cluster_of_node = hierarchy.pop()
        parts = refine(level, parts[cluster_of_node], context)
    return parts


def _find_mates(level: Level[Tensor], order: np.ndarray, context: Context) -> Tensor:
    """The node that each node merges with, or itself."""
    num_nodes = node_count(level)
    loads = context.kernels.node_loads(level)
    mates = context.ids(num_nodes)
    matching = GreedyMatching(
        order=order,
        loads=host(loads),
        limits=np.array(context.limits, np.int64),
        scales=rating_scales(level, context),
        mates=host(mates),
        favourites=np.full(num_nodes, -1, np.int64),
        ratings=np.zeros(num_nodes, np.int64),
        neighbours=np.empty(num_nodes, np.int64),
    )
    in_steps(_match, num_nodes, host(level), matching)
    unmatched = np.flatnonzero(mates.numpy() == np.arange(num_nodes))
    if len(unmatched) <= (1 - MIN_MATCHED_SHARE) * num_nodes:
        return mates
    # Nodes with the same favourite are sorted by size, so that the small ones pair with each other.
    sizes = loads[:, SIZE].numpy()
    queue = unmatched[np.lexsort((sizes[unmatched], matching.favourites[unmatched]))]
    favourites = torch.from_numpy(matching.favourites)
    return pair_in_order(level, loads, mates, torch.from_numpy(queue).int(), favourites, context)


@kernel
@inlined
def _match(start: int, stop: int, level: Level, matching: GreedyMatching) -> None:
    """Match each node that is still free with its best free neighbour that fits. O(Σ |bundle|²).

    A neighbour's score is its rating ÷ (1 + its size), so that small clusters merge first.
    """
    loads, mates, ratings = matching.loads, matching.mates, matching.ratings
    for node in matching.order[start:stop]:
        if mates[node] != node:
            continue
        mate = node
        highest_rating = 0
        best_free_score = best_taken_score = 0.0
        num_neighbours = _rate_neighbours(level, matching.scales, node, ratings, matching.neighbours)
        for other in matching.neighbours[:num_neighbours]:
            rating = ratings[other]
            ratings[other] = 0
            if other == node:
                continue
            if rating > highest_rating:
                matching.favourites[node] = other
                highest_rating = rating
            score = rating / (1 + loads[other, SIZE])
            is_free = mates[other] == other
            to_beat = best_free_score if is_free else max(best_free_score, best_taken_score)
            if score > to_beat and fit(level, loads, matching.limits, node, other):
                if is_free:
                    mate, best_free_score = other, score
                else:
                    best_taken_score = score
        if best_free_score >= MIN_SCORE_RATIO * best_taken_score:
            mates[node], mates[mate] = mate, node


@inlined
def _rate_neighbours(
    level: Level, scales: np.ndarray, node: int, ratings: np.ndarray, neighbours: np.ndarray
) -> int:
    """Rate each node by the scaled weight of the edges that it shares with `node`. Returns how many do."""
    count = 0
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        if scales[bundle]:
            for other in row(level.destinations, bundle):
                count = accumulate(ratings, neighbours, count, other, share * scales[bundle])
    for bundle in row(level.inbound, node):
        amount = level.weights[bundle] * scales[bundle]
        if amount:
            for other in row(level.destinations, bundle):
                count = accumulate(ratings, neighbours, count, other, amount)
            for other, share in zip(row(level.sources, bundle), row_shares(level.sources, bundle)):
                count = accumulate(ratings, neighbours, count, other, share * scales[bundle])
    return count
