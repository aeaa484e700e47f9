"""How far connectivity falls when a node moves: alone, and after the moves before it in a sequence."""

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.common.arrays_cuda import ids_below, mean_length, row_count
from torchhgp.kernels.common.batches_cuda import Batches, own_batches, own_steps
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
from torchhgp.kernels.common.walks_cuda import Walk
from torchhgp.kernels.interface import Moves
from torchhgp.kernels.launching.launch import inlined, kernel
from torchhgp.kernels.level import Level, Rows, lengths


@inlined
def rise(cell: tl.tensor, pin: tl.tensor, weight: tl.tensor) -> tl.tensor:
    """How much more a bundle costs in a part once `pin` is added to its cell there."""
    return tl.where(cell >= ONE_PIN, 0, tl.where(pin >= ONE_PIN, weight - cell, pin))


def best_moves(
    level: Level[Tensor], counts: Rows[Tensor], parts: Tensor, rooms: Tensor, part_groups: Tensor
) -> tuple[Tensor, Tensor]:
    """A node's *tie* to a part is how much less it adds there than to an empty one. Gains compare ties."""
    targets, gains = parts.new_empty(len(parts)), rooms.new_empty(len(parts))
    taken = level.measures == 0 if level.first_tally < len(level.weights) else None
    sides = level.inbound, level.outbound
    walks = [Walk(counts, steps, taken, once=False) for steps in sides]
    for chunk, touched in IdSets(walks, ids_below(len(rooms), parts.device), len(rooms)):
        ties, first = touched._replace(shares=rooms.new_zeros(len(touched.ids))), chunk.rows.start
        for number, steps in enumerate(sides):
            batches, pins = chunk.leg(walks, number), (steps, len(steps.shares) > 0, level.weights)
            _add_ties(batches.size, batches, *pins, counts, parts, first, ties, length=batches.length)
        arguments = ties, first, level, parts, rooms, rooms.shape[1], part_groups, targets, gains
        _choose_moves(row_count(ties), *arguments, length=mean_length(ties))
    return targets, gains


@kernel
def _add_ties(
    count: tl.int64,
    batches: Batches,
    bundles: Rows,
    as_source: tl.int64,
    weights: tl.tensor,
    counts: Rows,
    parts: tl.tensor,
    first_node: tl.int64,
    ties: Rows,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """A warp takes a bundle of a node, and its lanes the parts that the bundle touches."""
    owner, start, stop = own_batches(count, batches, ROWS)
    position, home, live = own_steps(count, batches, ROWS), tl.load(parts + first_node + owner), start < stop
    weight = tl.load(weights + tl.load(bundles.ids + position))
    pin = share_at(bundles, position, live, as_source, ONE_PIN)
    first, last = span(ties.offsets, owner, start < stop)
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        inside = at < stop
        part, cell = tl.load(counts.ids + at, inside, 0), tl.load(counts.shares + at, inside, 0)
        tie = tl.minimum(pin, weight) - rise(tl.where(part == home, cell - pin, cell), pin, weight)
        tl.atomic_add(ties.shares + lower_bound(ties.ids, first, last, part), tie, inside, sem="relaxed")


@kernel
def _choose_moves(
    count: tl.int64,
    ties: Rows,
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
    index, live = own_rows(count, ROWS)
    node = tl.where(live, first_node + index, 0)
    home, group = tl.load(parts + node), tl.load(level.groups + node)
    start, stop = span(ties.offsets, index, live)
    at_home = share_of(ties, index, home, live)
    best_gain, best = tl.full([ROWS, 1], 0, tl.int64), home
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        part = tl.load(ties.ids + at, at < stop, 0)
        is_open = (at < stop) & (tl.load(part_groups + part) == group)
        for column in range(columns):
            is_open &= tl.load(level.sums + node * columns + column) <= tl.load(
                rooms + part * columns + column
            )
        gain, target = row_best(tl.load(ties.shares + at, is_open, 0) - at_home, part)
        better = (gain > 0) & beats(gain, target, best_gain, best)
        best_gain, best = tl.where(better, gain, best_gain), tl.where(better, target, best)
    tl.store(targets + node, best, live)
    tl.store(gains + node, best_gain, live)


def gains_in_sequence(
    level: Level[Tensor], counts: Rows[Tensor], parts: Tensor, num_parts: int, moves: Moves[Tensor]
) -> Tensor:
    bundles, homes = len(level.weights), parts[moves.nodes]
    moved = [transpose(take_rows(rows, moves.nodes), bundles) for rows in (level.inbound, level.outbound)]
    gains = level.weights.new_zeros(len(homes))
    for pins in moved:
        owners = torch.repeat_interleave(
            ids_below(bundles, parts.device), lengths(pins), output_size=len(pins.ids)
        )
        arguments = owners, pins, len(pins.shares) > 0, *moved, level, counts, homes, moves.targets, gains
        _replay(len(pins.ids), *arguments, length=mean_length(moved[0]))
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
    homes: tl.tensor,
    targets: tl.tensor,
    gains: tl.tensor,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """A warp takes a pin that moves, and adds up what earlier moves do to its bundle's two cells.

    `destinations` and `sources` hold, for each bundle, the moves of its pins. `pins` is one of the two.
    """
    at, live = own_rows(count, ROWS)
    bundle, move = tl.load(owners + at, live, 0), tl.load(pins.ids + at, live, 0)
    pin = share_at(pins, at, live, as_source, ONE_PIN)
    live &= tl.load(level.measures + bundle) == 0
    home, target = tl.load(homes + move), tl.load(targets + move)
    left, joined = share_of(counts, bundle, home, live) - pin, share_of(counts, bundle, target, live)
    left, joined = _after_earlier(
        destinations, bundle, live, move, homes, targets, left, joined, False, LANES
    )
    left, joined = _after_earlier(sources, bundle, live, move, homes, targets, left, joined, True, LANES)
    weight = tl.load(level.weights + bundle)
    tl.atomic_add(gains + move, rise(left, pin, weight) - rise(joined, pin, weight), live, sem="relaxed")


@inlined
def _after_earlier(
    moved: Rows,
    bundle: tl.tensor,
    live: tl.tensor,
    move: tl.tensor,
    homes: tl.tensor,
    targets: tl.tensor,
    left: tl.tensor,
    joined: tl.tensor,
    AS_SOURCES: tl.constexpr,
    LANES: tl.constexpr,
) -> tuple:
    """The cells `left` and `joined`, of a move's home and target, after the earlier moves in `moved`."""
    start, stop = span(moved.offsets, bundle, live)
    stop = lower_bound(moved.ids, start, stop, move)
    home, target = tl.load(homes + move), tl.load(targets + move)
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        inside = at < stop
        earlier = tl.load(moved.ids + at, inside, 0)
        pin = tl.load(moved.shares + at, inside, 0) if AS_SOURCES else inside.to(tl.int64) * ONE_PIN
        old, new = tl.load(homes + earlier), tl.load(targets + earlier)
        left += row_sum(tl.where(new == home, pin, 0) - tl.where(old == home, pin, 0))
        joined += row_sum(tl.where(new == target, pin, 0) - tl.where(old == target, pin, 0))
    return left, joined
