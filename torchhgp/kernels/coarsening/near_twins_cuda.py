"""Finding near twins, which `near_twins_cpu.py` explains. Row sums give the points, and a warp probes."""

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels import interface
from torchhgp.kernels.common.primitives_cuda import (
    any_of,
    lanes_from,
    largest,
    lower_bound,
    mix,
    own_items,
    own_rows,
    row_max,
    span,
)
from torchhgp.kernels.common.rows_cuda import sum_rows
from torchhgp.kernels.launching.launch import inlined, kernel
from torchhgp.kernels.level import Level, Rows, lengths, node_count

COORDINATES = tl.constexpr(interface.COORDINATES)
COORDINATE_MASK = tl.constexpr((1 << interface.COORDINATE_BITS) - 1)
PROBED_BUNDLES = tl.constexpr(interface.PROBED_BUNDLES)
PROBED_PINS = tl.constexpr(interface.PROBED_PINS)
NOISE_BOUND = tl.constexpr(interface.NOISE_BOUND)


def near_twins(level: Level[Tensor], seed: int, least_degree: int) -> Tensor:
    bundle_points = level.weights.new_empty((len(level.weights), interface.COORDINATES))
    _random_points(bundle_points.numel(), seed, bundle_points)
    bundle_points = _means(level.destinations, _means(level.inbound, bundle_points))
    node_points = _means(level.inbound, bundle_points)
    choices = level.inbound.ids.new_empty(node_count(level))
    radii = node_points.new_empty(len(node_points))
    _find_near(
        len(node_points),
        level,
        bundle_points,
        node_points,
        least_degree,
        radii,
        choices,
        length=interface.PROBED_PINS,
    )
    for _ in range(interface.JUMPS):
        beyond = choices.index_select(0, choices)
        is_near = (node_points - node_points.index_select(0, beyond)).square().sum(1) <= 2 * radii
        choices = torch.where(is_near, beyond, choices)
    return choices


def _means(rows: Rows[Tensor], points: Tensor) -> Tensor:
    """The mean point of each row's ids."""
    sums = torch.stack([sum_rows(rows, axis) for axis in points.T.contiguous()], 1)
    return sums * ((1 << 31) // lengths(rows).clamp(min=1))[:, None] >> 31


@kernel
def _random_points(count: tl.int64, seed: tl.int64, points: tl.tensor, ITEMS: tl.constexpr) -> None:
    """Each coordinate of each bundle's starting point."""
    index, live = own_items(count, ITEMS)
    tl.store(points + index, mix(seed, index) & COORDINATE_MASK, live)


@kernel
def _find_near(
    count: tl.int64,
    level: Level,
    bundle_points: tl.tensor,
    node_points: tl.tensor,
    least_degree: tl.int64,
    radii: tl.tensor,
    choices: tl.tensor,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Each node's radius, and its choice: an earlier node within that radius, or else itself."""
    node, exists = own_rows(count, ROWS)
    start, stop = span(level.inbound.offsets, node, exists)
    degree = stop - start
    group = tl.load(level.groups + node, exists, 0)
    live = exists & (degree >= least_degree)
    spread = 0 * node
    found = node
    for probe in range(PROBED_BUNDLES):
        bundle = tl.load(level.inbound.ids + start + probe * degree // PROBED_BUNDLES, live, 0).to(tl.int64)
        spread += _distance(node_points, node, bundle_points, bundle, live)
    radius = NOISE_BOUND * (spread // PROBED_BUNDLES) // tl.maximum(degree, 1)
    for probe in range(PROBED_BUNDLES):
        searching = live & (found == node)
        if any_of(searching):
            bundle = tl.load(level.inbound.ids + start + probe * degree // PROBED_BUNDLES, searching, 0)
            first, last = span(level.destinations.offsets, bundle, searching)
            own_place = lower_bound(level.destinations.ids, first, last, node)
            first = tl.maximum(own_place - PROBED_PINS, first)
            latest = 0 * node - 1
            for step in range(0, largest(own_place - first), LANES):
                at = lanes_from(first + step, LANES)
                other = tl.load(level.destinations.ids + at, at < own_place, 0).to(tl.int64)
                low, high = span(level.inbound.offsets, other, at < own_place)
                is_eligible = (high - low >= least_degree) & (tl.load(level.groups + other) == group)
                distance = _distance(node_points, node + 0 * other, node_points, other, is_eligible)
                is_near = is_eligible & (distance <= radius)
                latest = tl.maximum(latest, row_max(tl.where(is_near, other, -1)))
            found = tl.where(latest >= 0, latest, found)
    tl.store(radii + node, radius, exists)
    tl.store(choices + node, found, exists)


@inlined
def _distance(
    points: tl.tensor, one: tl.tensor, others: tl.tensor, other: tl.tensor, live: tl.tensor
) -> tl.tensor:
    """The squared distance between `points[one]` and `others[other]`."""
    total = 0 * other
    for axis in range(COORDINATES):
        coordinate = tl.load(points + one * COORDINATES + axis, live, 0)
        difference = coordinate - tl.load(others + other * COORDINATES + axis, live, 0)
        total += difference * difference
    return total
