"""Each node's best neighbours: a histogram of ratings, with validity checked only for the leaders."""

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

PIN_COST = 20  # nanoseconds, besides those for the pins of its bundle
ESTIMATED_PINS = 20_000  # on a smaller level, estimating each node's work costs more than it evens out


def best_candidates(
    level: Level[Tensor], loads: Tensor, limits: Tensor, rating: Rating[Tensor], count: int
) -> Candidates[Tensor]:
    arrays, rules, nodes = host(level), host(rating), len(loads)
    best = Candidates[np.ndarray](np.empty((nodes, count), np.uint32), np.zeros((nodes, count), np.int64))
    pins, work = len(arrays.inbound.ids), arrays.inbound.offsets
    cost = PIN_COST + 2 * pins // (len(arrays.weights) + 1)
    if pins > ESTIMATED_PINS:
        steps = np.empty(nodes, np.int64)
        over_rows(_estimate_work, work, arrays, rules, steps, cost=2)
        work, cost = offsets_of(steps), 2
    over_rows(_best_candidates, work, arrays, host(loads), host(limits), rules, best, cost=cost)
    return Candidates(tensor(best.nodes), tensor(best.scores))


@shared
def _estimate_work(start: int, stop: int, level: Level, rating: Rating, work: np.ndarray) -> None:
    for node in range(start, stop):
        pins = 10
        if rating.free[node]:
            for bundles in (row(level.inbound, node), row(level.outbound, node)):
                for bundle in bundles:
                    pins += 4 + (row_length(level.destinations, bundle) if rating.scales[bundle] else 0)
        work[node] = pins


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
    bins, neighbours = np.zeros(len(loads), np.int64), np.empty(len(loads) + 1, np.uint32)
    for node in range(start, stop):
        best.nodes[node] = node
        if rating.free[node]:
            count = _fill_histogram(level, rating.scales, node, bins, neighbours)
            keep_best(level, loads, limits, rating, node, bins, neighbours[:count], best)


@inlined
def _fill_histogram(
    level: Level, scales: np.ndarray, node: int, bins: np.ndarray, neighbours: np.ndarray
) -> int:
    count = 0
    for bundle in row(level.inbound, node):
        scale = scales[bundle]
        if scale and level.weights[bundle]:  # an empty bin marks a new neighbour, so nothing may add 0
            count = _rate(
                row(level.destinations, bundle), level.weights[bundle] * scale, bins, neighbours, count
            )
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
    for node in nodes:
        before = bins[node]
        bins[node] = before + amount
        neighbours[uint64(count)] = node
        count += before == 0
    return count


@inlined
def keep_best(
    level: Level,
    loads: np.ndarray,
    limits: np.ndarray,
    rating: Rating,
    node: int,
    bins: np.ndarray,
    neighbours: np.ndarray,
    best: Candidates,
) -> None:
    """Insert the leading bins into the node's row of `best`, and empty all of them."""
    nodes, scores = best.nodes[node], best.scores[node]
    bins[node] = 0
    hopeless = 0  # no rating up to this can take the last place, whatever its noise
    for other in neighbours:
        total, bins[other] = bins[other], 0
        if total <= hopeless or not rating.free[other]:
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
            hopeless = max(0, scores[-1] - 3 - ((scores[-1] * rating.noise) >> SCALE_BITS))
