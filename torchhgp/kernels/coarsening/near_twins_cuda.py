"""Nodes that are twins but for chance: sums over rows give their points, and a warp probes for each node."""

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

COORDINATES, COORDINATE_MASK = (
    tl.constexpr(interface.COORDINATES),
    tl.constexpr((1 << interface.COORDINATE_BITS) - 1),
)
PROBED_BUNDLES, PROBED_PINS = tl.constexpr(interface.PROBED_BUNDLES), tl.constexpr(interface.PROBED_PINS)
NOISE_BOUND = tl.constexpr(interface.NOISE_BOUND)


def near_twins(level: Level[Tensor], seed: int, least_degree: int) -> Tensor:
    bundles = level.weights.new_empty((len(level.weights), interface.COORDINATES))
    _scatter(bundles.numel(), seed, bundles)
    bundles = _means(level.destinations, _means(level.inbound, bundles))
    nodes, earlier = _means(level.inbound, bundles), level.inbound.ids.new_empty(node_count(level))
    radii = nodes.new_empty(len(nodes))
    _find_near(len(nodes), level, bundles, nodes, least_degree, radii, earlier, length=interface.PROBED_PINS)
    for _ in range(interface.JUMPS):
        beyond = earlier.index_select(0, earlier)
        is_near = (nodes - nodes.index_select(0, beyond)).square().sum(1) <= 2 * radii
        earlier = torch.where(is_near, beyond, earlier)
    return earlier


def _means(rows: Rows[Tensor], points: Tensor) -> Tensor:
    sums = torch.stack([sum_rows(rows, axis) for axis in points.T.contiguous()], 1)
    return sums * ((1 << 31) // lengths(rows).clamp(min=1))[:, None] >> 31


@kernel
def _scatter(count: tl.int64, seed: tl.int64, points: tl.tensor, ITEMS: tl.constexpr) -> None:
    index, live = own_items(count, ITEMS)
    tl.store(points + index, mix(seed, index) & COORDINATE_MASK, live)


@kernel
def _find_near(
    count: tl.int64,
    level: Level,
    bundles: tl.tensor,
    nodes: tl.tensor,
    least_degree: tl.int64,
    radii: tl.tensor,
    earlier: tl.tensor,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    node, exists = own_rows(count, ROWS)
    start, stop = span(level.inbound.offsets, node, exists)
    degree, group = stop - start, tl.load(level.groups + node, exists, 0)
    live, spread, found = exists & (degree >= least_degree), 0 * node, node
    for probe in range(PROBED_BUNDLES):
        bundle = tl.load(level.inbound.ids + start + probe * degree // PROBED_BUNDLES, live, 0).to(tl.int64)
        spread += _distance(nodes, node, bundles, bundle, live)
    radius = NOISE_BOUND * (spread // PROBED_BUNDLES) // tl.maximum(degree, 1)
    for probe in range(PROBED_BUNDLES):
        is_open = live & (found == node)
        if any_of(is_open):
            bundle = tl.load(level.inbound.ids + start + probe * degree // PROBED_BUNDLES, is_open, 0)
            first, last = span(level.destinations.offsets, bundle, is_open)
            own = lower_bound(level.destinations.ids, first, last, node)
            first, latest = tl.maximum(own - PROBED_PINS, first), 0 * node - 1
            for step in range(0, largest(own - first), LANES):
                at = lanes_from(first + step, LANES)
                other = tl.load(level.destinations.ids + at, at < own, 0).to(tl.int64)
                low, high = span(level.inbound.offsets, other, at < own)
                is_peer = (high - low >= least_degree) & (tl.load(level.groups + other) == group)
                is_near = is_peer & (_distance(nodes, node + 0 * other, nodes, other, is_peer) <= radius)
                latest = tl.maximum(latest, row_max(tl.where(is_near, other, -1)))
            found = tl.where(latest >= 0, latest, found)
    tl.store(radii + node, radius, exists)
    tl.store(earlier + node, found, exists)


@inlined
def _distance(
    points: tl.tensor, one: tl.tensor, others: tl.tensor, other: tl.tensor, live: tl.tensor
) -> tl.tensor:
    total = 0 * other
    for axis in range(COORDINATES):
        difference = tl.load(points + one * COORDINATES + axis, live, 0) - tl.load(
            others + other * COORDINATES + axis, live, 0
        )
        total += difference * difference
    return total
