"""Each node's best neighbours, from a histogram of ratings. Limits are checked only for the best bins."""

import numpy as np
from torch import Tensor

from torchhgp.kernels.coarsening.unions_cpu import fit
from torchhgp.kernels.common.arrays_cpu import host, offsets_of, tensor
from torchhgp.kernels.common.primitives_cpu import mix, row, row_length, row_shares, uint64
from torchhgp.kernels.interface import Candidates, Rating
from torchhgp.kernels.level import SCALE_BITS, Level
from torchhgp.runtime.jit import inlined
from torchhgp.runtime.threads import over_rows
from torchhgp.runtime.work_queue import shared

PIN_COST = 20  # nanoseconds to visit one bundle of a node, besides those for the bundle's pins
MIN_PINS_TO_ESTIMATE = 20_000  # on a smaller level, estimating each node's work costs more than it saves


def best_candidates(
    level: Level[Tensor], loads: Tensor, limits: Tensor, rating: Rating[Tensor], count: int
) -> Candidates[Tensor]:
    arrays = host(level)
    best = blank_candidates(len(loads), count)
    pins = len(arrays.inbound.ids)
    work = arrays.inbound.offsets
    cost = PIN_COST + 2 * pins // (len(arrays.weights) + 1)
    if pins > MIN_PINS_TO_ESTIMATE:
        steps = np.empty(len(loads), np.int64)
        over_rows(_estimate_work, work, arrays, host(rating), steps, cost=2)
        work = offsets_of(steps)
        cost = 2
    over_rows(_best_candidates, work, arrays, host(loads), host(limits), host(rating), best, cost=cost)
    return Candidates(tensor(best.nodes), tensor(best.scores))


def blank_candidates(nodes: int, count: int) -> Candidates[np.ndarray]:
    """Scores of 0. The kernel that rates a node first fills its row with the node itself."""
    return Candidates(np.empty((nodes, count), np.uint32), np.zeros((nodes, count), np.int64))


@shared
def _estimate_work(start: int, stop: int, level: Level, rating: Rating, work: np.ndarray) -> None:
    """About how many steps it takes to rate each node, so that threads get equal amounts of work."""
    for node in range(start, stop):
        steps = 10
        if rating.free[node]:
            for bundles in (row(level.inbound, node), row(level.outbound, node)):
                for bundle in bundles:
                    steps += 4 + (row_length(level.destinations, bundle) if rating.scales[bundle] else 0)
        work[node] = steps


@shared
def _best_candidates(
    start: int,
    stop: int,
    level: Level,
    loads: np.ndarray,
    limits: np.ndarray,
    rating: Rating,
    best: Candidates,
) -> None:
    """Each free node's best candidates. The histogram has a bin for every node of the level."""
    bins = np.zeros(len(loads), np.int64)
    neighbours = np.empty(len(loads) + 1, np.uint32)
    for node in range(start, stop):
        best.nodes[node] = node
        if rating.free[node]:
            count = _fill_histogram(level, rating.scales, node, bins, neighbours)
            keep_best_bins(level, loads, limits, rating, node, bins, neighbours[:count], best)


@inlined
def _fill_histogram(
    level: Level, scales: np.ndarray, node: int, bins: np.ndarray, neighbours: np.ndarray
) -> int:
    """Add up the node's ratings in `bins`. Lists the bins that it fills in `neighbours`, and counts them."""
    count = 0
    for bundle in row(level.inbound, node):
        scale = scales[bundle]
        if scale and level.weights[bundle]:  # an empty bin marks a new neighbour, so nothing may add 0
            destinations = row(level.destinations, bundle)
            count = _rate(destinations, level.weights[bundle] * scale, bins, neighbours, count)
            for source, share in zip(row(level.sources, bundle), row_shares(level.sources, bundle)):
                neighbours[uint64(count)] = source
                count += bins[source] == 0
                bins[source] += share * scale
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        scale = scales[bundle]
        if scale:
            count = _rate(row(level.destinations, bundle), share * scale, bins, neighbours, count)
    return count


@inlined
def _rate(nodes: np.ndarray, amount: int, bins: np.ndarray, neighbours: np.ndarray, count: int) -> int:
    """Add `amount` to the bins of `nodes`, and return the new count of `neighbours`.

    Every node is written to the list, but only a new one is counted. That takes no branch.
    """
    for node in nodes:
        before = bins[node]
        bins[node] = before + amount
        neighbours[uint64(count)] = node
        count += before == 0
    return count


@inlined
def keep_best_bins(
    level: Level,
    loads: np.ndarray,
    limits: np.ndarray,
    rating: Rating,
    node: int,
    bins: np.ndarray,
    neighbours: np.ndarray,
    best: Candidates,
) -> None:
    """Insert the best `neighbours` that fit with the node into its row of `best`, and empty their bins."""
    nodes, scores = best.nodes[node], best.scores[node]
    bins[node] = 0
    threshold = 0  # no total up to this can take the last place, whatever its noise
    for other in neighbours:
        total = bins[other]
        bins[other] = 0
        if total <= threshold or not rating.free[other]:
            continue
        noise = mix(rating.seed, (min(node, other) << 31) + max(node, other)) >> (63 - SCALE_BITS)
        score = 1 + total + ((total * ((noise * rating.noise) >> SCALE_BITS)) >> SCALE_BITS)
        place = len(nodes)
        while place and (
            score > scores[place - 1] or (score == scores[place - 1] and other > nodes[place - 1])
        ):
            place -= 1
        if place < len(nodes) and fit(level, loads, limits, node, other):
            for position in range(len(nodes) - 1, place, -1):
                nodes[position], scores[position] = nodes[position - 1], scores[position - 1]
            nodes[place], scores[place] = other, score
            # This undoes the most noise, with a margin for the score's added 1 and for rounding.
            threshold = max(0, scores[-1] - 3 - ((scores[-1] * rating.noise) >> SCALE_BITS))
