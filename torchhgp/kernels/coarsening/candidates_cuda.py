"""Each node's best neighbours: a histogram of ratings, with validity checked only for the leaders."""

from collections.abc import Iterable
from typing import cast

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.coarsening.unions_cuda import may_fit, unions_fit
from torchhgp.kernels.common.arrays_cuda import ids_below, mean_length, own_ids, row_count
from torchhgp.kernels.common.batches_cuda import Batches, batches_of, own_batches, own_steps
from torchhgp.kernels.common.id_sets_cuda import IdSets
from torchhgp.kernels.common.primitives_cuda import (
    SCALE_BITS,
    any_of,
    beats,
    lanes_from,
    largest,
    lower_bound,
    mix,
    own_rows,
    row_best,
    share_at,
    span,
)
from torchhgp.kernels.common.walks_cuda import Chunk, Walk
from torchhgp.kernels.interface import Candidates, Rating
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.launching.launch import inlined, kernel
from torchhgp.kernels.level import Level, Rows, node_count


def best_candidates(
    level: Level[Tensor], loads: Tensor, limits: Tensor, rating: Rating[Tensor], count: int
) -> Candidates[Tensor]:
    """Neighbours are listed for one chunk of nodes at a time, and not kept."""
    walks = rated_walks(level, rating)
    return best_in_chunks(level, walks, neighbours_met(walks), loads, limits, rating, count)


def neighbour_walks(level: Level[Tensor], taken: Tensor) -> list[Walk]:
    """From each node to the other pins of its bundles that are `taken`, but not from source to source."""
    routes = (
        (level.inbound, level.destinations),
        (level.inbound, level.sources),
        (level.outbound, level.destinations),
    )
    return [Walk(pins, steps, taken, once=False) for steps, pins in routes]


def rated_walks(level: Level[Tensor], rating: Rating[Tensor]) -> list[Walk]:
    return neighbour_walks(level, rating.scales > 0)


def neighbours_met(walks: list[Walk]) -> IdSets:
    selves = own_ids(walks[0].rows, walks[0].pins.ids.device)
    return IdSets(walks, selves.ids, len(selves.ids), excluded=selves)


def best_in_chunks(
    level: Level[Tensor],
    walks: list[Walk],
    neighbours: Iterable[tuple[Chunk, Rows[Tensor]]],
    loads: Tensor,
    limits: Tensor,
    rating: Rating[Tensor],
    count: int,
) -> Candidates[Tensor]:
    """`walks` are `rated_walks`, and `neighbours` hold every other node that they meet."""
    nodes = ids_below(node_count(level), loads.device)[:, None].repeat(1, count)
    best = Candidates(nodes, torch.zeros_like(nodes, dtype=torch.int64))
    for chunk, rows in neighbours:
        bins = _histogram(level, rating, walks, chunk, rows)
        batches, rules = (
            batches_of(bins.offsets, len(bins.ids)),
            (chunk.rows.start, level, loads, limits, len(limits)),
        )
        noise = rating.free, rating.noise, rating.seed
        _score(batches.size, batches, bins, *rules, *noise, length=batches.length)
        _extract(row_count(bins), bins, *rules, count, best, length=mean_length(bins))
    return best


def _histogram(
    level: Level[Tensor], rating: Rating[Tensor], walks: list[Walk], chunk: Chunk, neighbours: Rows[Tensor]
) -> Rows[Tensor]:
    """`neighbours`, with their total ratings as shares."""
    bins = neighbours._replace(shares=level.weights.new_zeros(len(neighbours.ids)))
    for number, each in enumerate(walks):
        batches, steps = chunk.leg(walks, number), cast(Rows[Tensor], each.steps)
        sides = steps, len(steps.shares) > 0, each.pins, len(each.pins.shares) > 0
        _rate(
            batches.size,
            batches,
            rating.scales,
            level.weights,
            *sides,
            bins,
            sizes.BINS,
            length=batches.length,
        )
    return bins


@kernel
def _rate(
    count: tl.int64,
    batches: Batches,
    scales: tl.tensor,
    weights: tl.tensor,
    bundles: Rows,
    as_source: tl.int64,
    pins: Rows,
    by_shares: tl.int64,
    bins: Rows,
    batch_bins: tl.int64,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """A warp takes a bundle of a node, and goes through the node's sorted bins in batches.

    Pins are sorted too, so those for a batch of bins are the next stretch of them, and each is read once.
    """
    owner, start, stop = own_batches(count, batches, ROWS)
    position, live = own_steps(count, batches, ROWS), start < stop
    bundle = tl.load(bundles.ids + position, live, 0)
    weight = tl.load(weights + bundle, live & (as_source + by_shares == 0), 1)
    amount = tl.load(scales + bundle, live, 0) * share_at(bundles, position, live, as_source, 1) * weight
    first_bin, last_bin = span(bins.offsets, owner, start < stop)
    for skipped in range(0, largest(last_bin - first_bin), batch_bins):
        low = tl.minimum(first_bin + skipped, last_bin)
        high = tl.minimum(low + batch_bins, last_bin)
        more = high < last_bin
        end = lower_bound(pins.ids, tl.where(more, start, stop), stop, tl.load(bins.ids + high, more, 0))
        for step in range(0, largest(end - start), LANES):
            at = lanes_from(start + step, LANES)
            inside = at < end
            other = tl.load(pins.ids + at, inside, 0)
            place = lower_bound(bins.ids, low, high, other)
            binned = tl.load(bins.ids + place, inside & (place < high), -1) == other
            added = amount * share_at(pins, at, inside, by_shares, 1)
            tl.atomic_add(bins.shares + place, added, binned, sem="relaxed")
        start = end


@kernel
def _score(
    count: tl.int64,
    batches: Batches,
    bins: Rows,
    first_node: tl.int64,
    level: Level,
    loads: tl.tensor,
    limits: tl.tensor,
    columns: tl.int64,
    free: tl.tensor,
    noise: tl.int64,
    seed: tl.int64,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Turn each bin's total into its score, or into 0 if a check that reads no bundles rules it out."""
    owner, start, stop = own_batches(count, batches, ROWS)
    node = first_node + owner
    is_free = tl.load(free + node) != 0
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        inside = at < stop
        other, total = tl.load(bins.ids + at, inside, 0), tl.load(bins.shares + at, inside, 0)
        rated = (total > 0) & is_free & (tl.load(free + other) != 0)
        hopeful = may_fit(level, loads, limits, columns, node, other, rated)
        bits = mix(seed, (tl.minimum(node, other) << 31) + tl.maximum(node, other)) >> (63 - SCALE_BITS)
        score = total + ((total * ((bits * noise) >> SCALE_BITS)) >> SCALE_BITS) + 1
        tl.store(bins.shares + at, tl.where(hopeful, score, 0), inside)


@kernel
def _extract(
    count: tl.int64,
    bins: Rows,
    first_node: tl.int64,
    level: Level,
    loads: tl.tensor,
    limits: tl.tensor,
    columns: tl.int64,
    ranks: tl.int64,
    best: Candidates,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """For each rank, the best bin that fits and comes after the last rank's."""
    index, live = own_rows(count, ROWS)
    node = tl.where(live, first_node + index, 0)
    start, stop = span(bins.offsets, index, live)
    last_score, last = tl.full([ROWS, 1], 2**63 - 1, tl.int64), tl.full([ROWS, 1], 0, tl.int32)
    for rank in range(ranks):
        top_score, top = tl.full([ROWS, 1], 0, tl.int64), node.to(tl.int32)
        for step in range(0, largest(stop - start), LANES):
            at = lanes_from(start + step, LANES)
            others, scores = tl.load(bins.ids + at, at < stop, 0), tl.load(bins.shares + at, at < stop, 0)
            scores = tl.where(beats(last_score, last, scores, others), scores, 0)
            top_score, top = _lead(level, loads, limits, columns, node, others, scores, top_score, top, LANES)
        tl.store(best.nodes + node * ranks + rank, top, live)
        tl.store(best.scores + node * ranks + rank, top_score, live)
        last_score, last, stop = top_score, top, tl.where(top_score > 0, stop, start)


@inlined
def _lead(
    level: Level,
    loads: tl.tensor,
    limits: tl.tensor,
    columns: tl.tensor,
    node: tl.tensor,
    others: tl.tensor,
    scores: tl.tensor,
    top_score: tl.tensor,
    top: tl.tensor,
    LANES: tl.constexpr,
) -> tuple:
    """The leader after one more batch of bins, which is in registers: take maxima out until one fits."""
    scores = tl.where(beats(scores, others, top_score, top), scores, 0)
    while any_of(scores > 0):
        score, other = row_best(scores, others)
        fits = unions_fit(level, loads, limits, columns, node, other, score > 0, LANES)
        top_score, top = tl.where(fits, score, top_score), tl.where(fits, other, top)
        scores = tl.where(fits | (others == other), 0, scores)
    return top_score, top
