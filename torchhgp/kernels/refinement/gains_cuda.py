"""How far connectivity falls when a node moves: in isolation, and after the moves before it in a sequence.

A node's *affinity* to a part is how much less it adds to the cost there than in an empty part. A move gains
the affinity to its target, less that to its origin.
"""

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.common.arrays_cuda import ids_below, mean_length, row_count
from torchhgp.kernels.common.batches_cuda import Batches, own_batches, own_via_positions
from torchhgp.kernels.common.id_sets_cuda import IdSets
from torchhgp.kernels.common.primitives_cuda import (
    ONE_PIN,
    beats,
    lanes_from,
    largest,
    lower_bound,
    own_rows,
    row_best,
    row_sum,
    share_at,
    share_of,
    span,
)
from torchhgp.kernels.common.rows_cuda import take_rows, transpose
from torchhgp.kernels.common.traversals_cuda import Traversal
from torchhgp.kernels.interface import Moves
from torchhgp.kernels.launching.launch import inlined, kernel
from torchhgp.kernels.level import Level, Rows, lengths


@inlined
def _added_cost(cell: tl.tensor, pin: tl.tensor, weight: tl.tensor) -> tl.tensor:
    """How much more a bundle costs in a part once `pin` is added to its cell there."""
    return tl.where(cell >= ONE_PIN, 0, tl.where(pin >= ONE_PIN, weight - cell, pin))


def best_moves(
    level: Level[Tensor], counts: Rows[Tensor], parts: Tensor, rooms: Tensor, part_groups: Tensor
) -> tuple[Tensor, Tensor]:
    targets = parts.new_empty(len(parts))
    gains = rooms.new_empty(len(parts))
    taken = level.measures == 0 if level.first_tally < len(level.weights) else None
    sides = level.inbound, level.outbound
    traversals = [Traversal(counts, via=bundles, taken=taken, once=False) for bundles in sides]
    for chunk, touched in IdSets(traversals, ids_below(len(rooms), parts.device), len(rooms)):
        affinities = touched._replace(shares=rooms.new_zeros(len(touched.ids)))
        first_node = chunk.rows.start
        for number, bundles in enumerate(sides):
            batches = chunk.batches(traversals, number)
            inputs = bundles, len(bundles.shares) > 0, level.weights, counts, parts, first_node
            _add_affinities(batches.size, batches, *inputs, affinities, length=batches.length)
        choice = affinities, first_node, level, parts, rooms, rooms.shape[1], part_groups
        _choose_moves(row_count(affinities), *choice, targets, gains, length=mean_length(affinities))
    return targets, gains


@kernel
def _add_affinities(
    count: tl.int64,
    batches: Batches,
    bundles: Rows,
    as_source: tl.int64,
    weights: tl.tensor,
    counts: Rows,
    parts: tl.tensor,
    first_node: tl.int64,
    affinities: Rows,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Add up the affinities. A warp takes one bundle of a node, and its lanes the parts that this touches."""
    owner, start, stop = own_batches(count, batches, ROWS)
    position = own_via_positions(count, batches, ROWS)
    origin = tl.load(parts + first_node + owner)
    live = start < stop
    weight = tl.load(weights + tl.load(bundles.ids + position))
    pin = share_at(bundles, position, live, as_source, ONE_PIN)
    first, last = span(affinities.offsets, owner, live)
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        inside = at < stop
        part = tl.load(counts.ids + at, inside, 0)
        cell = tl.load(counts.shares + at, inside, 0)
        affinity = tl.minimum(pin, weight) - _added_cost(
            tl.where(part == origin, cell - pin, cell), pin, weight
        )
        place = lower_bound(affinities.ids, first, last, part)
        tl.atomic_add(affinities.shares + place, affinity, inside, sem="relaxed")


@kernel
def _choose_moves(
    count: tl.int64,
    affinities: Rows,
    first_node: tl.int64,
    level: Level,
    parts: tl.tensor,
    rooms: tl.tensor,
    columns: tl.int64,
    part_groups: tl.tensor,
    targets: tl.tensor,
    gains: tl.tensor,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Each node's best open part, and its gain."""
    index, live = own_rows(count, ROWS)
    node = tl.where(live, first_node + index, 0)
    origin = tl.load(parts + node)
    group = tl.load(level.groups + node)
    start, stop = span(affinities.offsets, index, live)
    own_affinity = share_of(affinities, index, origin, live)
    best_gain = tl.full([ROWS, 1], 0, tl.int64)
    best = origin
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        part = tl.load(affinities.ids + at, at < stop, 0)
        is_open = (at < stop) & (tl.load(part_groups + part) == group)
        for column in range(columns):
            needed = tl.load(level.sums + node * columns + column)
            is_open &= needed <= tl.load(rooms + part * columns + column)
        gain, target = row_best(tl.load(affinities.shares + at, is_open, 0) - own_affinity, part)
        better = (gain > 0) & beats(gain, target, best_gain, best)
        best_gain = tl.where(better, gain, best_gain)
        best = tl.where(better, target, best)
    tl.store(targets + node, best, live)
    tl.store(gains + node, best_gain, live)


def gains_in_sequence(
    level: Level[Tensor], counts: Rows[Tensor], parts: Tensor, num_parts: int, moves: Moves[Tensor]
) -> Tensor:
    bundles = len(level.weights)
    origins = parts[moves.nodes]
    moved = [transpose(take_rows(rows, moves.nodes), bundles) for rows in (level.inbound, level.outbound)]
    gains = level.weights.new_zeros(len(origins))
    for pins in moved:
        owners = torch.repeat_interleave(
            ids_below(bundles, parts.device), lengths(pins), output_size=len(pins.ids)
        )
        inputs = owners, pins, len(pins.shares) > 0, *moved, level, counts, origins, moves.targets
        _replay(len(pins.ids), *inputs, gains, length=mean_length(moved[0]))
    return gains


@kernel
def _replay(
    count: tl.int64,
    owners: tl.tensor,
    pins: Rows,
    as_source: tl.int64,
    destinations: Rows,
    sources: Rows,
    level: Level,
    counts: Rows,
    origins: tl.tensor,
    targets: tl.tensor,
    gains: tl.tensor,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Add up the moves' gains. A warp takes a moving pin, and sums what earlier moves do to its cells.

    `destinations` and `sources` hold, for each bundle, the moves of its pins. `pins` is one of the two.
    """
    at, live = own_rows(count, ROWS)
    bundle = tl.load(owners + at, live, 0)
    move = tl.load(pins.ids + at, live, 0)
    pin = share_at(pins, at, live, as_source, ONE_PIN)
    live &= tl.load(level.measures + bundle) == 0
    origin, target = tl.load(origins + move), tl.load(targets + move)
    left = share_of(counts, bundle, origin, live) - pin
    joined = share_of(counts, bundle, target, live)
    left, joined = _after_earlier(
        destinations, bundle, live, move, origins, targets, left, joined, False, LANES
    )
    left, joined = _after_earlier(sources, bundle, live, move, origins, targets, left, joined, True, LANES)
    weight = tl.load(level.weights + bundle)
    gain = _added_cost(left, pin, weight) - _added_cost(joined, pin, weight)
    tl.atomic_add(gains + move, gain, live, sem="relaxed")


@inlined
def _after_earlier(
    moved: Rows,
    bundle: tl.tensor,
    live: tl.tensor,
    move: tl.tensor,
    origins: tl.tensor,
    targets: tl.tensor,
    left: tl.tensor,
    joined: tl.tensor,
    AS_SOURCES: tl.constexpr,
    LANES: tl.constexpr,
) -> tuple:
    """The cells `left` and `joined`, of a move's origin and target, after the earlier moves in `moved`."""
    start, stop = span(moved.offsets, bundle, live)
    stop = lower_bound(moved.ids, start, stop, move)
    origin, target = tl.load(origins + move), tl.load(targets + move)
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        inside = at < stop
        earlier = tl.load(moved.ids + at, inside, 0)
        pin = tl.load(moved.shares + at, inside, 0) if AS_SOURCES else inside.to(tl.int64) * ONE_PIN
        old, new = tl.load(origins + earlier), tl.load(targets + earlier)
        left += row_sum(tl.where(new == origin, pin, 0) - tl.where(old == origin, pin, 0))
        joined += row_sum(tl.where(new == target, pin, 0) - tl.where(old == target, pin, 0))
    return left, joined
