"""Pairing nodes without ratings: they are put in a line, and each is matched with the next."""

import numpy as np
from torch import Tensor

from torchhgp.kernels.coarsening.unions_cpu import fit, fit_cost
from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.kernels.common.primitives_cpu import (
    counts_to_starts,
    int64,
    row,
    row_length,
    row_shares,
    uint64,
)
from torchhgp.kernels.interface import RANK_BITS, TWIN_BIAS, Line
from torchhgp.kernels.level import Level
from torchhgp.runtime.jit import allocating, inlined, kernel
from torchhgp.runtime.threads import over_rows
from torchhgp.runtime.work_queue import shared


def line_up_twins(level: Level[Tensor], classes: Tensor, scales: Tensor, fewest: Tensor) -> Line[Tensor]:
    arrays = host(level)
    outbound_ratings, ranks = np.empty((2, len(classes)), np.int64)
    over_rows(_sum_outbound, arrays.outbound.offsets, arrays, host(scales), outbound_ratings, ranks, cost=8)
    line = _blank_line(len(classes))
    count = _line_up_twins(arrays, host(classes), host(scales), host(fewest), outbound_ratings, ranks, line)
    return _start_of(line, count)


@shared
def _sum_outbound(
    start: int, stop: int, level: Level, scales: np.ndarray, outbound_ratings: np.ndarray, ranks: np.ndarray
) -> None:
    """For each node, Σ share × scale over its outbound bundles, and a rank that rises with Σ share."""
    for node in range(start, stop):
        rating = total = 0
        for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
            rating += share * scales[bundle]
            total += share
        outbound_ratings[node] = rating
        # The rank is the exponent and the first RANK_BITS of the mantissa of an exact float64.
        ranks[node] = (np.float64(total + 1).view(np.int64) >> (52 - RANK_BITS)) - (1023 << RANK_BITS)


@kernel
def _line_up_twins(
    level: Level,
    classes: np.ndarray,
    scales: np.ndarray,
    fewest: np.ndarray,
    outbound_ratings: np.ndarray,
    ranks: np.ndarray,
    line: Line,
) -> int:
    """Fill `line` and return its length. A class's totals are kept at its first node."""
    sizes = np.zeros(len(classes), np.int32)
    for node, first in enumerate(classes):
        sizes[first] += 1
        outbound_ratings[first] += outbound_ratings[node] * (first != node)
    count = 0
    for node, first in enumerate(classes):
        if first == node and sizes[node] > 1:
            inbound_rating = 0
            for bundle in row(level.inbound, node):
                inbound_rating += level.weights[bundle] * scales[bundle]
            is_kept = inbound_rating > outbound_ratings[node] // (TWIN_BIAS * sizes[node])
            sizes[node] *= is_kept  # a class of size 0 stays out of the line
        line.nodes[count] = node
        count += sizes[first] > max(fewest[node], 1)  # keeps the node with no branch
    _sort(line.nodes[:count], ranks, 64 << RANK_BITS)
    _sort(line.nodes[:count], classes, len(classes))
    for place, node in enumerate(line.nodes[:count]):
        line.keys[place] = classes[node]
    return count


def line_up_two_hop(level: Level[Tensor], mates: Tensor, best: Tensor) -> Line[Tensor]:
    line = _blank_line(len(mates))
    count = _line_up_two_hop(host(level), host(mates), host(best), line)
    return _start_of(line, count)


@kernel
def _line_up_two_hop(level: Level, mates: np.ndarray, best: np.ndarray, line: Line) -> int:
    """Fill `line` and return its length."""
    nodes = len(mates)
    keys = np.empty(nodes, np.int64)
    count = 0
    for node in range(nodes):
        if mates[node] == node:
            bundles = row(level.inbound if row_length(level.inbound, node) else level.outbound, node)
            if best[node] != node or len(bundles):
                keys[node] = best[node] if best[node] != node else nodes + bundles[-1]
                line.nodes[count] = node
                count += 1
    _sort(line.nodes[:count], keys, nodes + len(level.weights))
    for place, node in enumerate(line.nodes[:count]):
        line.keys[place] = keys[node]
    return count


def _blank_line(count: int) -> Line[np.ndarray]:
    return Line(np.empty(count, np.uint32), np.empty(count, np.int64))


def _start_of(line: Line[np.ndarray], count: int) -> Line[Tensor]:
    return Line(tensor(line.nodes[:count]), tensor(line.keys[:count]))


@allocating
def _sort(nodes: np.ndarray, keys: np.ndarray, count: int) -> None:
    """A stable counting sort by `keys[node]`, all below `count`."""
    cursors = np.zeros(count, np.uint32)
    for node in nodes:
        cursors[uint64(keys[node])] += 1
    counts_to_starts(cursors)
    for node in nodes.copy():
        key = uint64(keys[node])
        nodes[cursors[key]] = node
        cursors[key] += 1


def pair_in_line(
    level: Level[Tensor], loads: Tensor, limits: Tensor, mates: Tensor, line: Line[Tensor]
) -> Tensor:
    matched = host(mates).copy()
    cost = fit_cost(level)
    over_rows(_pair, len(line.nodes), host(level), host(loads), host(limits), host(line), matched, cost=cost)
    return tensor(matched)


@shared
def _pair(
    start: int, stop: int, level: Level, loads: np.ndarray, limits: np.ndarray, line: Line, mates: np.ndarray
) -> None:
    """Match the node at each odd place of a run with the one before it, if they fit."""
    run_start = _start_of_run(line.keys, start) if start < stop else start
    for place in range(start, stop):
        if line.keys[place] != line.keys[run_start]:
            run_start = place
        if (place - run_start) & 1:
            first, second = line.nodes[place - 1], line.nodes[place]
            if fit(level, loads, limits, first, second):
                mates[first], mates[second] = second, first


@inlined
def _start_of_run(keys: np.ndarray, place: int) -> int:
    run_start = int64(place)
    while run_start and keys[run_start - 1] == keys[place]:
        run_start -= 1
    return run_start
