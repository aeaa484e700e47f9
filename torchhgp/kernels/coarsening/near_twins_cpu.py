"""Finding near twins: nodes whose inbound bundles are random samples of one pool.

The channels at one position of a pruned layer are such nodes. Each bundle starts at a random point, and
points are averaged over pins, back and forth. Two samples of one pool then have nearly the same mean, and
samples of different pools do not. `Kernels.near_twins` states the steps.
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

# Coordinates are added two to a 64-bit word. The sum of this many cannot carry from one half into the other.
MOST_PACKED_POINTS = 1 << (32 - COORDINATE_BITS)


def near_twins(level: Level[Tensor], seed: int, least_degree: int) -> Tensor:
    arrays = host(level)
    nodes = len(arrays.groups)
    bundle_points = np.empty((len(arrays.weights), COORDINATES), np.uint32)
    node_points = np.empty((nodes, COORDINATES), np.uint32)
    over_rows(_random_points, len(bundle_points), seed, bundle_points, cost=2 * COORDINATES)
    for rows, points, means in [
        (arrays.inbound, bundle_points, node_points),
        (arrays.destinations, node_points, bundle_points),
        (arrays.inbound, bundle_points, node_points),
    ]:
        over_rows(_average, rows.offsets, rows, points.view(np.uint64), means, cost=3)
    choices, next_choices = np.empty((2, nodes), np.uint32)
    radii = np.zeros(nodes, np.int64)
    over_rows(_find_near, nodes, arrays, bundle_points, node_points, least_degree, radii, choices, cost=500)
    for _ in range(JUMPS):
        over_rows(_jump, nodes, node_points, radii, choices, next_choices, cost=10)
        choices, next_choices = next_choices, choices
    return tensor(choices)


@shared
@inlined
def _random_points(start: int, stop: int, seed: int, points: np.ndarray) -> None:
    """Each bundle's starting point."""
    for index in range(start, stop):
        for axis in range(COORDINATES):
            points[index, axis] = mix(seed, index * COORDINATES + axis) & ((1 << COORDINATE_BITS) - 1)


@shared
def _average(start: int, stop: int, rows: Rows, words: np.ndarray, means: np.ndarray) -> None:
    """The mean point of each row's ids. `words` are the points, with two coordinates to a word."""
    packed_sums = np.empty(COORDINATES // 2, np.uint64)
    sums = np.empty(COORDINATES, np.int64)
    halves = packed_sums.view(np.uint32)
    for index in range(start, stop):
        ids = row(rows, index)
        for axis in range(COORDINATES):
            sums[axis] = 0
        for first in range(0, len(ids), MOST_PACKED_POINTS):
            for word in range(0, len(packed_sums), 4):
                _sum_four_words(words, ids[first : first + MOST_PACKED_POINTS], word, packed_sums)
            for axis in range(COORDINATES):
                sums[axis] += halves[axis]
        reciprocal = (1 << 31) // max(len(ids), 1)
        for axis in range(COORDINATES):
            means[index, axis] = (sums[axis] * reciprocal) >> 31


@inlined
def _sum_four_words(words: np.ndarray, ids: np.ndarray, word: int, packed_sums: np.ndarray) -> None:
    """Sum the four words from `word` on, over the points `ids`. Four sums stay in registers."""
    first = second = third = fourth = uint64(0)
    for each in ids:
        point = words[each, uint64(word) :]
        first += point[0]
        second += point[1]
        third += point[2]
        fourth += point[3]
    packed_sums[word], packed_sums[word + 1] = first, second
    packed_sums[word + 2], packed_sums[word + 3] = third, fourth


@shared
@inlined
def _find_near(
    start: int,
    stop: int,
    level: Level,
    bundle_points: np.ndarray,
    node_points: np.ndarray,
    least_degree: int,
    radii: np.ndarray,
    choices: np.ndarray,
) -> None:
    """Each node's radius, and its choice: an earlier node within that radius, or else itself."""
    for node in range(start, stop):
        inbound = row(level.inbound, node)
        choices[node] = node
        if len(inbound) >= least_degree:
            spread = 0
            for probe in range(PROBED_BUNDLES):
                bundle = inbound[probe * len(inbound) // PROBED_BUNDLES]
                spread += _distance(node_points[node], bundle_points[bundle])
            radii[node] = NOISE_BOUND * (spread // PROBED_BUNDLES) // len(inbound)
            choices[node] = _first_near(level, node_points, least_degree, node, radii[node])


@inlined
def _first_near(level: Level, node_points: np.ndarray, least_degree: int, node: int, radius: int) -> int:
    """The first eligible node within `radius` among the probed pins, or else the node itself."""
    inbound = row(level.inbound, node)
    for probe in range(PROBED_BUNDLES):
        pins = row(level.destinations, inbound[probe * len(inbound) // PROBED_BUNDLES])
        own_place = count_below(pins, node)
        for place in range(own_place - 1, max(own_place - PROBED_PINS, 0) - 1, -1):
            other = pins[uint64(place)]
            is_eligible = (
                level.groups[other] == level.groups[node] and row_length(level.inbound, other) >= least_degree
            )
            if is_eligible and _distance(node_points[node], node_points[other]) <= radius:
                return int64(other)
    return node


@shared
@inlined
def _jump(
    start: int,
    stop: int,
    node_points: np.ndarray,
    radii: np.ndarray,
    choices: np.ndarray,
    next_choices: np.ndarray,
) -> None:
    """One round of pointer jumping: each node takes its choice's choice, if that is near enough."""
    for node in range(start, stop):
        chosen = choices[node]
        beyond = choices[chosen]
        is_near = chosen != beyond and _distance(node_points[node], node_points[beyond]) <= 2 * radii[node]
        next_choices[node] = beyond if is_near else chosen


@inlined
def _distance(one: np.ndarray, other: np.ndarray) -> int:
    """The squared distance between two points."""
    total = 0
    for axis in range(COORDINATES):
        difference = int64(one[axis]) - int64(other[axis])
        total += difference * difference
    return total
