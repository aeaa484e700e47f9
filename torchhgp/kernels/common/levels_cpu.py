"""The operations that make one pass over a level's nodes or bundles.

Written as torch operations, they would take a third of a small search.
"""

import math

import numpy as np
from torch import Tensor

from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.kernels.common.primitives_cpu import (
    columns_of,
    counts_to_starts,
    int64,
    row,
    row_length,
    uint32,
    uint64,
)
from torchhgp.kernels.interface import SAMPLE_STEP, Merged, Scaling, Totals
from torchhgp.kernels.level import INBOUND, SCALE_BITS, Level, Parts, Rows
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.threads import over_rows
from torchhgp.runtime.work_queue import shared


def totals(level: Level[Tensor]) -> Totals:
    loads, tallies = np.zeros((2, level.sums.shape[1]), np.int64)
    arrays = host(level)
    loads[INBOUND] = arrays.multiplicities.sum()
    connected = _add_up(arrays, loads, tallies)
    weight = int(arrays.weights[: level.first_tally].sum())
    return Totals(weight, connected, loads.tolist(), tallies.tolist())


@kernel
@inlined
def _add_up(level: Level, loads: np.ndarray, tallies: np.ndarray) -> int:
    """Add the tallies and the nodes' sums to `loads`, count the tallies, and return the connected nodes."""
    for bundle in range(level.first_tally, len(level.weights)):
        loads[level.measures[bundle]] += level.weights[bundle]
        tallies[level.measures[bundle]] += 1
    for column in range(len(loads)):
        total = 0
        for node in range(len(level.groups)):
            total += level.sums[node, column]
        loads[column] += total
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
    """The scale of each bundle, as `Scaling` states it. Products with a condition save a branch."""
    one = 1 << SCALE_BITS
    degree = scaling.degree
    for bundle in range(start, stop):
        destinations = row(level.destinations, bundle)
        pins = len(destinations) + (row_length(level.sources, bundle) > 0)
        divisor = uint32(min(max(pins - 1, 1), one) if scaling.per_pin else 1)
        scale = int64(math.sqrt(one * one // divisor)) if scaling.root else int64(uint32(one) // divisor)
        if 0 < degree < len(destinations):
            fan_in = max(row_length(level.inbound, _middle(destinations)), degree)
            draw = (bundle * SAMPLE_STEP + (scaling.seed & 0xFFFFFFFF)) & 0xFFFFFFFF
            is_sampled = draw * fan_in >> 32 < degree
            scale = min(scale * fan_in // degree, one) * is_sampled
        is_rated = (level.measures[bundle] == 0) & (pins <= scaling.largest)
        scales[bundle] = scale * is_rated


@inlined
def _middle(ids: np.ndarray) -> int:
    return ids[len(ids) >> 1]


def without_gaps(ids: Tensor, count: int) -> Parts:
    renumbered = np.empty(len(ids), np.uint32)
    total = _close_gaps(host(ids), count, renumbered)
    return Parts(tensor(renumbered), total)


@kernel
def _close_gaps(ids: np.ndarray, count: int, renumbered: np.ndarray) -> int:
    """Give each id its rank among those that occur, and return their number."""
    ranks = np.zeros(count, np.uint32)
    for each in ids:
        ranks[each] = 1
    total = counts_to_starts(ranks)
    for place, each in enumerate(ids):
        renumbered[place] = ranks[each]
    return total


def merge_amounts(
    level: Level[Tensor], leaders: Tensor, destinations: Rows[Tensor], sources: Rows[Tensor], clusters: Parts
) -> Merged[Tensor]:
    arrays = host(level)
    kept = np.empty(len(leaders), np.uint32)
    weights, multiplicities, measures = (np.empty(len(leaders), np.int64) for _ in range(3))
    sums = np.zeros((clusters.total, arrays.sums.shape[1]), np.int64)
    groups = np.zeros(clusters.total, np.int64)
    merged = Merged(kept, weights, multiplicities, measures, 0, sums, groups)
    ends = np.empty(2, np.int64)
    _merge_amounts(arrays, host(leaders), host(destinations), host(sources), host(clusters.ids), merged, ends)
    first_tally, total = ends.tolist()
    return Merged(
        bundles=tensor(kept[:total].copy()),
        weights=tensor(weights[:total].copy()),
        multiplicities=tensor(multiplicities[:total].copy()),
        measures=tensor(measures[:total].copy()),
        first_tally=first_tally,
        sums=tensor(sums),
        groups=tensor(groups),
    )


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
    """Fill `merged`, and set `ends` to its first tally and its number of bundles.

    A counting sort places the leaders. A leader comes before the bundles that it leads, so its entry of
    `places` has turned from its key into its place by the time that they add their amounts there.
    """
    count = len(merged.groups)
    for node, cluster in enumerate(clusters):
        merged.groups[cluster] = level.groups[node]
        for column in range(columns_of(merged.sums)):
            merged.sums[cluster, column] += level.sums[node, column]

    places = np.empty(len(leaders), np.int64)
    cursors = np.zeros(2 * count, np.uint32)
    for bundle, leader in enumerate(leaders):
        middle = _middle(row(destinations, leader))
        measure = level.measures[bundle]
        if row_length(destinations, leader) + row_length(sources, leader) == 1:
            amount = level.weights[bundle] if measure else level.multiplicities[bundle]
            merged.sums[middle, measure if measure else INBOUND] += amount
            places[bundle] = -1
        elif leader == bundle:
            places[bundle] = middle + count * (measure > 0)  # tallies sort last
            cursors[places[bundle]] += 1
    total = counts_to_starts(cursors)
    ends[0] = cursors[count] if count else 0
    ends[1] = total

    for bundle, leader in enumerate(leaders):
        place = places[leader]
        if place < 0:
            continue
        if leader == bundle:
            key = place
            place = int64(cursors[key])
            cursors[key] = place + 1
            places[bundle] = place
            merged.bundles[place] = bundle
            merged.measures[place] = level.measures[bundle]
            merged.weights[place] = merged.multiplicities[place] = 0
        merged.weights[place] += level.weights[bundle]
        merged.multiplicities[place] += level.multiplicities[bundle]
