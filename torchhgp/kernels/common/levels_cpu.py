"""One pass over a level's nodes or bundles. As torch operations, these took a third of a small search."""

import math

import numpy as np
from torch import Tensor

from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.kernels.common.primitives_cpu import columns_of, int64, row, row_length, uint32, uint64
from torchhgp.kernels.interface import SAMPLE_STEP, Merged, Scaling, Totals
from torchhgp.kernels.level import INBOUND, SCALE_BITS, Level, Parts, Rows
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.threads import over_rows
from torchhgp.runtime.work_queue import shared


def totals(level: Level[Tensor]) -> Totals:
    amounts, tallies = np.zeros((2, level.sums.shape[1]), np.int64)
    arrays = host(level)
    amounts[INBOUND] = arrays.multiplicities.sum()
    connected = _add_up(arrays, amounts, tallies)
    weight = int(arrays.weights[: level.first_tally].sum())
    return Totals(weight, connected, amounts.tolist(), tallies.tolist())


@kernel
@inlined
def _add_up(level: Level, amounts: np.ndarray, tallies: np.ndarray) -> int:
    for bundle in range(level.first_tally, len(level.weights)):
        amounts[level.measures[bundle]] += level.weights[bundle]
        tallies[level.measures[bundle]] += 1
    for column in range(len(amounts)):
        total = 0
        for node in range(len(level.groups)):
            total += level.sums[node, column]
        amounts[column] += total
    connected = 0
    for node in range(len(level.groups)):
        connected += row_length(level.inbound, uint64(node)) + row_length(level.outbound, uint64(node)) > 0
    return connected


def bundle_scales(level: Level[Tensor], scaling: Scaling) -> Tensor:
    scales = np.empty(len(level.weights), np.int64)
    over_rows(_scales, len(scales), host(level), scaling, scales, cost=6)
    return tensor(scales)


@shared
def _scales(start: int, stop: int, level: Level, scaling: Scaling, scales: np.ndarray) -> None:
    one, degree = 1 << SCALE_BITS, scaling.degree
    for bundle in range(start, stop):
        destinations = row(level.destinations, bundle)
        pins = len(destinations) + (row_length(level.sources, bundle) > 0)
        others = uint32(min(max(pins - 1, 1), one) if scaling.per_pin else 1)
        scale = int64(math.sqrt(one * one // others)) if scaling.root else int64(uint32(one) // others)
        if 0 < degree < len(destinations):
            fan_in = max(row_length(level.inbound, _middle(destinations)), degree)
            draw = (bundle * SAMPLE_STEP + (scaling.seed & 0xFFFFFFFF)) & 0xFFFFFFFF
            scale = min(scale * fan_in // degree, one) * (draw * fan_in >> 32 < degree)
        scales[bundle] = scale * ((level.measures[bundle] == 0) & (pins <= scaling.largest))


@inlined
def _middle(ids: np.ndarray) -> int:
    return ids[len(ids) >> 1]


def without_gaps(ids: Tensor, count: int) -> Parts:
    renumbered = np.empty(len(ids), np.uint32)
    total = _close_gaps(host(ids), count, renumbered)
    return Parts(tensor(renumbered), total)


@kernel
def _close_gaps(ids: np.ndarray, count: int, renumbered: np.ndarray) -> int:
    ranks, total = np.zeros(count, np.uint32), 0
    for each in ids:
        ranks[each] = 1
    for each in range(count):
        ranks[each], total = total, total + ranks[each]
    for place, each in enumerate(ids):
        renumbered[place] = ranks[each]
    return total


def merge_amounts(
    level: Level[Tensor], leaders: Tensor, destinations: Rows[Tensor], sources: Rows[Tensor], clusters: Parts
) -> Merged[Tensor]:
    arrays, bundles = host(level), len(leaders)
    order = np.empty(bundles, np.uint32)
    weights, multiplicities, measures = (np.empty(bundles, np.int64) for _ in range(3))
    sums = np.zeros((clusters.total, arrays.sums.shape[1]), np.int64)
    groups = np.zeros(clusters.total, np.int64)
    merged = Merged(order, weights, multiplicities, measures, 0, sums, groups)
    ends = np.empty(2, np.int64)
    _merge_amounts(arrays, host(leaders), host(destinations), host(sources), host(clusters.ids), merged, ends)
    first_tally, total = ends.tolist()
    kept, weight, multiplicity, measure = (
        tensor(each[:total].copy()) for each in (order, weights, multiplicities, measures)
    )
    return Merged(kept, weight, multiplicity, measure, first_tally, tensor(sums), tensor(groups))


@kernel
def _merge_amounts(
    level: Level,
    leaders: np.ndarray,
    destinations: Rows,
    sources: Rows,
    clusters: np.ndarray,
    merged: Merged,
    ends: np.ndarray,
) -> None:
    """A counting sort places the leaders, and then every bundle adds its amounts to its leader's place."""
    count, sums = len(merged.groups), merged.sums
    for node, cluster in enumerate(clusters):
        merged.groups[cluster] = level.groups[node]
        for column in range(columns_of(sums)):
            sums[cluster, column] += level.sums[node, column]
    places, cursors, total = np.empty(len(leaders), np.int64), np.zeros(2 * count, np.uint32), 0
    for bundle, leader in enumerate(leaders):
        middle, measure = _middle(row(destinations, leader)), level.measures[bundle]
        if row_length(destinations, leader) + row_length(sources, leader) == 1:
            amount = level.weights[bundle] if measure else level.multiplicities[bundle]
            sums[middle, measure if measure else INBOUND] += amount
            places[bundle] = -1
        elif leader == bundle:
            places[bundle] = middle + count * (measure > 0)
            cursors[places[bundle]] += 1
    for key in range(2 * count):
        cursors[key], total = total, total + cursors[key]
    ends[0], ends[1] = cursors[count] if count else 0, total
    for bundle, leader in enumerate(leaders):
        place = places[leader]
        if place < 0:
            continue
        if leader == bundle:
            key, place = place, int64(cursors[place])
            cursors[key], places[bundle] = place + 1, place
            merged.bundles[place], merged.measures[place] = bundle, level.measures[bundle]
            merged.weights[place] = merged.multiplicities[place] = 0
        merged.weights[place] += level.weights[bundle]
        merged.multiplicities[place] += level.multiplicities[bundle]
