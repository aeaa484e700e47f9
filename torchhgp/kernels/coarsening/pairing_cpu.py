"""Pairing nodes without ratings: lining them up, and matching each with the next."""

import numpy as np
from torch import Tensor

from torchhgp.kernels.coarsening.unions_cpu import fit
from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.kernels.common.primitives_cpu import int64, row, row_length, row_shares, uint64
from torchhgp.kernels.interface import LOG_BITS, TWIN_BIAS, Line
from torchhgp.kernels.level import Level
from torchhgp.runtime.jit import allocating, inlined, kernel
from torchhgp.runtime.threads import over_rows
from torchhgp.runtime.work_queue import shared


def line_up_twins(level: Level[Tensor], classes: Tensor, scales: Tensor, fewest: Tensor) -> Line[Tensor]:
    arrays, firsts, nodes = host(level), host(classes), len(classes)
    rivals, sent = np.empty((2, nodes), np.int64)
    over_rows(_weigh_outbound, arrays.outbound.offsets, arrays, host(scales), rivals, sent, cost=8)
    line = _room(nodes)
    return _first(line, _line_up_twins(arrays, firsts, host(scales), host(fewest), rivals, sent, line))


@shared
def _weigh_outbound(
    start: int, stop: int, level: Level, scales: np.ndarray, rivals: np.ndarray, sent: np.ndarray
) -> None:
    for node in range(start, stop):
        rival = total = 0
        for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
            rival, total = rival + share * scales[bundle], total + share
        rivals[node] = rival
        sent[node] = (np.float64(total + 1).view(np.int64) >> (52 - LOG_BITS)) - (1023 << LOG_BITS)


@kernel
def _line_up_twins(
    level: Level,
    classes: np.ndarray,
    scales: np.ndarray,
    fewest: np.ndarray,
    rivals: np.ndarray,
    sent: np.ndarray,
    line: Line,
) -> int:
    sizes = np.zeros(len(classes), np.int32)
    for node, first in enumerate(classes):
        sizes[first] += 1
        rivals[first] += rivals[node] * (first != node)
    count = 0
    for node, first in enumerate(classes):
        if first == node and sizes[node] > 1:
            tie = 0
            for bundle in row(level.inbound, node):
                tie += level.weights[bundle] * scales[bundle]
            sizes[node] *= tie > rivals[node] // (TWIN_BIAS * sizes[node])
        line.nodes[count] = node
        count += sizes[first] > max(fewest[node], 1)
    _sort(line.nodes[:count], sent, 64 << LOG_BITS)
    _sort(line.nodes[:count], classes, len(classes))
    for place, node in enumerate(line.nodes[:count]):
        line.keys[place] = classes[node]
    return count


def line_up_two_hop(level: Level[Tensor], mates: Tensor, best: Tensor) -> Line[Tensor]:
    line = _room(len(mates))
    return _first(line, _line_up_two_hop(host(level), host(mates), host(best), line))


@kernel
def _line_up_two_hop(level: Level, mates: np.ndarray, best: np.ndarray, line: Line) -> int:
    nodes, count, keys = len(mates), 0, np.empty(len(mates), np.int64)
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


def _room(count: int) -> Line[np.ndarray]:
    return Line(np.empty(count, np.uint32), np.empty(count, np.int64))


def _first(line: Line[np.ndarray], count: int) -> Line[Tensor]:
    return Line(tensor(line.nodes[:count]), tensor(line.keys[:count]))


@allocating
def _sort(nodes: np.ndarray, keys: np.ndarray, count: int) -> None:
    """A stable counting sort by `keys[node]`, all below `count`."""
    cursors, total = np.zeros(count, np.uint32), 0
    for node in nodes:
        cursors[uint64(keys[node])] += 1
    for key in range(count):
        cursors[key], total = total, total + cursors[key]
    for node in nodes.copy():
        key = uint64(keys[node])
        nodes[cursors[key]] = node
        cursors[key] += 1


def pair_in_line(
    level: Level[Tensor], loads: Tensor, limits: Tensor, mates: Tensor, line: Line[Tensor]
) -> Tensor:
    matched = host(mates).copy()
    cost = 10 + len(level.inbound.ids) // max(len(loads), 1)
    over_rows(_pair, len(line.nodes), host(level), host(loads), host(limits), host(line), matched, cost=cost)
    return tensor(matched)


@shared
def _pair(
    start: int, stop: int, level: Level, loads: np.ndarray, limits: np.ndarray, line: Line, mates: np.ndarray
) -> None:
    head = _head_of_run(line.keys, start) if start < stop else start
    for place in range(start, stop):
        if line.keys[place] != line.keys[head]:
            head = place
        if (place - head) & 1:
            first, second = line.nodes[place - 1], line.nodes[place]
            if fit(level, loads, limits, first, second):
                mates[first], mates[second] = second, first


@inlined
def _head_of_run(keys: np.ndarray, place: int) -> int:
    head = int64(place)
    while head and keys[head - 1] == keys[place]:
        head -= 1
    return head
