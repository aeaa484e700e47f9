"""The loads of a node, and whether two nodes fit in one part."""

import numpy as np
from torch import Tensor

from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.kernels.common.primitives_cpu import count_below, find, int64, row, row_shares
from torchhgp.kernels.level import INBOUND, Level
from torchhgp.runtime.jit import inlined
from torchhgp.runtime.threads import over_rows
from torchhgp.runtime.work_queue import shared

MOST_LINEAR_STEPS = 16  # to skip more ids of a sorted row than this, a binary search is faster


def node_loads(level: Level[Tensor]) -> Tensor:
    arrays = host(level)
    loads = arrays.sums.copy()
    over_rows(_node_loads, arrays.inbound.offsets, arrays, loads)
    return tensor(loads)


@shared
def _node_loads(start: int, stop: int, level: Level, loads: np.ndarray) -> None:
    """Add each node's inbound edges and tallies to its row of `loads`."""
    for node in range(start, stop):
        inbound = 0
        for bundle in row(level.inbound, node):
            inbound += level.multiplicities[bundle]
        loads[node, INBOUND] += inbound
        if level.first_tally < len(level.weights):
            _add_tallies(level, node, loads[node])


@inlined
def _add_tallies(level: Level, node: int, loads: np.ndarray) -> None:
    for bundle in row(level.inbound, node):
        if bundle >= level.first_tally:
            loads[level.measures[bundle]] += level.weights[bundle]
    for position, bundle in enumerate(row(level.outbound, node)):
        if bundle >= level.first_tally:
            loads[level.measures[bundle]] += row_shares(level.outbound, node)[position]


def pairs_fit(level: Level[Tensor], loads: Tensor, limits: Tensor, first: Tensor, second: Tensor) -> Tensor:
    fitting = np.empty(len(first), np.bool_)
    inputs = host(level), host(loads), host(limits), host(first), host(second)
    over_rows(_pairs_fit, len(first), *inputs, fitting, cost=fit_cost(level))
    return tensor(fitting)


def fit_cost(level: Level[Tensor]) -> int:
    """About how many nanoseconds one call of `fit` takes."""
    return 10 + len(level.inbound.ids) // max(len(level.groups), 1)


@shared
def _pairs_fit(
    start: int,
    stop: int,
    level: Level,
    loads: np.ndarray,
    limits: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    fitting: np.ndarray,
) -> None:
    """Whether each pair may share a part."""
    for pair in range(start, stop):
        fitting[pair] = fit(level, loads, limits, first[pair], second[pair])


@inlined
def fit(level: Level, loads: np.ndarray, limits: np.ndarray, first: int, second: int) -> bool:
    """Whether two nodes may share a part. It reads their bundles only if their loads sum to over a limit."""
    one, other = int64(first), int64(second)
    if level.groups[one] != level.groups[other]:
        return False
    for column in range(len(limits)):
        excess = loads[one, column] + loads[other, column] - limits[column]
        if excess <= 0:
            continue
        if loads[one, column] < loads[other, column]:
            one, other = other, one  # the fuller one runs out of room sooner
        room = limits[column] - loads[one, column] - level.sums[other, column]
        if room < 0:
            return False
        if column == INBOUND:
            if not _inbound_fits(level, one, other, room):
                return False
        elif _common_tallies(level, one, other, column) < excess:
            return False
    return True


@inlined
def _inbound_fits(level: Level, one: int, other: int, room: int) -> bool:
    """Whether the bundles of `other` that `one` lacks fit in `room`. A full node fails within a few steps."""
    present, position = row(level.inbound, one), 0
    for bundle in row(level.inbound, other):
        if position + MOST_LINEAR_STEPS < len(present) and present[position + MOST_LINEAR_STEPS] < bundle:
            position += count_below(present[position:], bundle)
        while position < len(present) and present[position] < bundle:
            position += 1
        if position == len(present) or present[position] != bundle:
            room -= level.multiplicities[bundle]
            if room < 0:
                return False
    return True


@inlined
def _common_tallies(level: Level, one: int, other: int, column: int) -> int:
    """How much lower the tallies of two nodes are in one column when they share a part."""
    common = 0
    for bundle in row(level.inbound, one):
        if level.measures[bundle] == column and find(row(level.inbound, other), bundle) >= 0:
            common += level.weights[bundle]
    for source, destination in ((one, other), (other, one)):
        for position, bundle in enumerate(row(level.outbound, source)):
            if level.measures[bundle] == column and find(row(level.inbound, destination), bundle) >= 0:
                common += row_shares(level.outbound, source)[position]
    return common
