"""Nodes that are twins but for chance, as the channels at one position of a pruned layer are.

Averaging random points over inbound bundles, and back, leaves a smooth field. Two random samples of one pool
of bundles have nearly the same mean in it, and samples of different pools do not.
"""

import numpy as np
from torch import Tensor

from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.kernels.common.primitives_cpu import count_below, int64, mix, row, row_length, uint64
from torchhgp.kernels.interface import (
    COORDINATE_BITS,
    COORDINATES,
    JUMPS,
    NOISE_BOUND,
    PROBED_BUNDLES,
    PROBED_PINS,
)
from torchhgp.kernels.level import Level, Rows
from torchhgp.runtime.jit import inlined
from torchhgp.runtime.threads import over_rows
from torchhgp.runtime.work_queue import shared

MOST_PAIRED = 1 << (32 - COORDINATE_BITS)  # points whose coordinates can be added up two to a word


def near_twins(level: Level[Tensor], seed: int, least_degree: int) -> Tensor:
    arrays = host(level)
    bundles = np.empty((len(arrays.weights), COORDINATES), np.uint32)
    nodes = np.empty((len(arrays.groups), COORDINATES), np.uint32)
    over_rows(_scatter, len(bundles), seed, bundles, cost=2 * COORDINATES)
    for rows, points, means in [
        (arrays.inbound, bundles, nodes),
        (arrays.destinations, nodes, bundles),
        (arrays.inbound, bundles, nodes),
    ]:
        over_rows(_average, rows.offsets, rows, points.view(np.uint64), means, cost=3)
    (earlier, further), radii = np.empty((2, len(nodes)), np.uint32), np.zeros(len(nodes), np.int64)
    over_rows(_find_near, len(nodes), arrays, bundles, nodes, least_degree, radii, earlier, cost=500)
    for _ in range(JUMPS):
        over_rows(_jump, len(nodes), nodes, radii, earlier, further, cost=10)
        earlier, further = further, earlier
    return tensor(earlier)


@shared
@inlined
def _scatter(start: int, stop: int, seed: int, points: np.ndarray) -> None:
    for index in range(start, stop):
        for axis in range(COORDINATES):
            points[index, axis] = mix(seed, index * COORDINATES + axis) & ((1 << COORDINATE_BITS) - 1)


@shared
def _average(start: int, stop: int, rows: Rows, words: np.ndarray, means: np.ndarray) -> None:
    pairs, sums = np.empty(COORDINATES // 2, np.uint64), np.empty(COORDINATES, np.int64)
    halves = pairs.view(np.uint32)
    for index in range(start, stop):
        ids = row(rows, index)
        for axis in range(COORDINATES):
            sums[axis] = 0
        for first in range(0, len(ids), MOST_PAIRED):
            for word in range(0, len(pairs), 4):
                _add_four(words, ids[first : first + MOST_PAIRED], word, pairs)
            for axis in range(COORDINATES):
                sums[axis] += halves[axis]
        share = (1 << 31) // max(len(ids), 1)
        for axis in range(COORDINATES):
            means[index, axis] = (sums[axis] * share) >> 31


@inlined
def _add_four(words: np.ndarray, ids: np.ndarray, word: int, pairs: np.ndarray) -> None:
    """Four sums stay in registers."""
    first = second = third = fourth = uint64(0)
    for each in ids:
        point = words[each, uint64(word) :]
        first, second, third, fourth = (
            first + point[0],
            second + point[1],
            third + point[2],
            fourth + point[3],
        )
    pairs[word], pairs[word + 1], pairs[word + 2], pairs[word + 3] = first, second, third, fourth


@shared
@inlined
def _find_near(
    start: int,
    stop: int,
    level: Level,
    bundles: np.ndarray,
    nodes: np.ndarray,
    least_degree: int,
    radii: np.ndarray,
    earlier: np.ndarray,
) -> None:
    for node in range(start, stop):
        inbound, spread, earlier[node] = row(level.inbound, node), 0, node
        if len(inbound) >= least_degree:
            for probe in range(PROBED_BUNDLES):
                spread += _distance(nodes[node], bundles[inbound[probe * len(inbound) // PROBED_BUNDLES]])
            radii[node] = NOISE_BOUND * (spread // PROBED_BUNDLES) // len(inbound)
            earlier[node] = _first_near(level, nodes, least_degree, node, radii[node])


@inlined
def _first_near(level: Level, nodes: np.ndarray, least_degree: int, node: int, radius: int) -> int:
    inbound = row(level.inbound, node)
    for probe in range(PROBED_BUNDLES):
        pins = row(level.destinations, inbound[probe * len(inbound) // PROBED_BUNDLES])
        own = count_below(pins, node)
        for place in range(own - 1, max(own - PROBED_PINS, 0) - 1, -1):
            other = pins[uint64(place)]
            is_peer = (
                level.groups[other] == level.groups[node] and row_length(level.inbound, other) >= least_degree
            )
            if is_peer and _distance(nodes[node], nodes[other]) <= radius:
                return int64(other)
    return node


@shared
@inlined
def _jump(
    start: int, stop: int, nodes: np.ndarray, radii: np.ndarray, earlier: np.ndarray, further: np.ndarray
) -> None:
    for node in range(start, stop):
        chosen, beyond = earlier[node], earlier[earlier[node]]
        is_near = chosen != beyond and _distance(nodes[node], nodes[beyond]) <= 2 * radii[node]
        further[node] = beyond if is_near else chosen


@inlined
def _distance(one: np.ndarray, other: np.ndarray) -> int:
    total = 0
    for axis in range(COORDINATES):
        difference = int64(one[axis]) - int64(other[axis])
        total += difference * difference
    return total
