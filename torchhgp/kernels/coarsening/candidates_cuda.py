"""Each node's best neighbours, from a histogram of ratings. Limits are checked only for the best bins."""

from collections.abc import Iterable

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.coarsening.unions_cuda import may_fit, unions_fit
from torchhgp.kernels.common.arrays_cuda import identity_rows, ids_below, mean_length, row_count
from torchhgp.kernels.common.batches_cuda import Batches, batches_of, own_batches, own_via_positions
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
from torchhgp.kernels.common.traversals_cuda import Chunk, Traversal
from torchhgp.kernels.interface import Candidates, Rating
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.launching.launch import inlined, kernel
from torchhgp.kernels.level import Level, Rows, node_count


def best_candidates(
    level: Level[Tensor], loads: Tensor, limits: Tensor, rating: Rating[Tensor], count: int
) -> Candidates[Tensor]:
    """Lists the neighbours for one chunk of nodes at a time, and does not keep them."""
    traversals = rated_traversals(level, rating)
    return best_by_chunk(level, traversals, visited_neighbours(traversals), loads, limits, rating, count)


def neighbour_traversals(level: Level[Tensor], taken: Tensor) -> list[Traversal]:
    """From each node to the pins of its bundles that are `taken`, but not from source to source."""
    return [
        Traversal(level.destinations, via=level.inbound, taken=taken, once=False),
        Traversal(level.sources, via=level.inbound, taken=taken, once=False),
        Traversal(level.destinations, via=level.outbound, taken=taken, once=False),
    ]


def rated_traversals(level: Level[Tensor], rating: Rating[Tensor]) -> list[Traversal]:
    return neighbour_traversals(level, rating.scales > 0)


def visited_neighbours(traversals: list[Traversal]) -> IdSets:
    """For each node, the other nodes that it visits."""
    identity = identity_rows(traversals[0].rows, traversals[0].pins.ids.device)
    return IdSets(traversals, identity.ids, len(identity.ids), excluded=identity)


def best_by_chunk(
    level: Level[Tensor],
    traversals: list[Traversal],
    neighbours: Iterable[tuple[Chunk, Rows[Tensor]]],
    loads: Tensor,
    limits: Tensor,
    rating: Rating[Tensor],
    count: int,
) -> Candidates[Tensor]:
    """The best candidates, given `rated_traversals` and each chunk's sets of the nodes that they visit."""
    nodes = ids_below(node_count(level), loads.device)[:, None].repeat(1, count)
    best = Candidates(nodes, torch.zeros_like(nodes, dtype=torch.int64))
    for chunk, rows in neighbours:
        bins = _histogram(level, rating, traversals, chunk, rows)
        batches = batches_of(bins.offsets, len(bins.ids))
        common = bins, chunk.rows.start, level, loads, limits, len(limits)
        _score(batches.size, batches, *common, rating.free, rating.noise, rating.seed, length=batches.length)
        _choose_best(row_count(bins), *common, count, best, length=mean_length(bins))
    return best


def _histogram(
    level: Level[Tensor],
    rating: Rating[Tensor],
    traversals: list[Traversal],
    chunk: Chunk,
    neighbours: Rows[Tensor],
) -> Rows[Tensor]:
    """`neighbours`, with their total ratings as shares."""
    bins = neighbours._replace(shares=level.weights.new_zeros(len(neighbours.ids)))
    for number, traversal in enumerate(traversals):
        batches = chunk.batches(traversals, number)
        bundles, pins = traversal.via, traversal.pins
        assert bundles is not None
        # Only rows of source pins have shares.
        inputs = rating.scales, level.weights, bundles, len(bundles.shares) > 0, pins, len(pins.shares) > 0
        _rate(batches.size, batches, *inputs, bins, sizes.BINS, length=batches.length)
    return bins


@kernel
def _rate(
    count: tl.int64,
    batches: Batches,
    scales: tl.tensor,
    weights: tl.tensor,
    bundles: Rows,
    node_is_source: tl.int64,
    pins: Rows,
    pins_are_sources: tl.int64,
    bins: Rows,
    batch_bins: tl.int64,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Add up the ratings in the bins. A warp takes one bundle of a node, and the node's bins in batches.

    Bins and pins are both sorted, so the pins for a batch of bins are the next range, and each is read once.
    """
    owner, start, stop = own_batches(count, batches, ROWS)
    position = own_via_positions(count, batches, ROWS)
    live = start < stop
    bundle = tl.load(bundles.ids + position, live, 0)
    # Two destinations rate by the weight, and any other pair by the source's share. The unused factor is 1.
    weight = tl.load(weights + bundle, live & (node_is_source + pins_are_sources == 0), 1)
    amount = tl.load(scales + bundle, live, 0) * share_at(bundles, position, live, node_is_source, 1) * weight
    first_bin, last_bin = span(bins.offsets, owner, live)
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
            added = amount * share_at(pins, at, inside, pins_are_sources, 1)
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
        other = tl.load(bins.ids + at, inside, 0)
        total = tl.load(bins.shares + at, inside, 0)
        rated = (total > 0) & is_free & (tl.load(free + other) != 0)
        possible = may_fit(level, loads, limits, columns, node, other, rated)
        bits = mix(seed, (tl.minimum(node, other) << 31) + tl.maximum(node, other)) >> (63 - SCALE_BITS)
        score = total + ((total * ((bits * noise) >> SCALE_BITS)) >> SCALE_BITS) + 1
        tl.store(bins.shares + at, tl.where(possible, score, 0), inside)


@kernel
def _choose_best(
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
    """For each rank, find the best bin that fits with the node and ranks below the previous choice."""
    index, live = own_rows(count, ROWS)
    node = tl.where(live, first_node + index, 0)
    start, stop = span(bins.offsets, index, live)
    previous_score = tl.full([ROWS, 1], 2**63 - 1, tl.int64)
    previous = tl.full([ROWS, 1], 0, tl.int32)
    for rank in range(ranks):
        top_score = tl.full([ROWS, 1], 0, tl.int64)
        top = node.to(tl.int32)
        for step in range(0, largest(stop - start), LANES):
            at = lanes_from(start + step, LANES)
            others = tl.load(bins.ids + at, at < stop, 0)
            scores = tl.load(bins.shares + at, at < stop, 0)
            scores = tl.where(beats(previous_score, previous, scores, others), scores, 0)
            top_score, top = _best_that_fits(
                level, loads, limits, columns, node, others, scores, top_score, top, LANES
            )
        tl.store(best.nodes + node * ranks + rank, top, live)
        tl.store(best.scores + node * ranks + rank, top_score, live)
        previous_score, previous = top_score, top
        stop = tl.where(top_score > 0, stop, start)  # a node that found nothing has no later ranks either


@inlined
def _best_that_fits(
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
    """`top_score` and `top` after the bins in the lanes: take their maxima out in turn until one fits."""
    scores = tl.where(beats(scores, others, top_score, top), scores, 0)
    while any_of(scores > 0):
        score, other = row_best(scores, others)
        fits = unions_fit(level, loads, limits, columns, node, other, score > 0, LANES)
        top_score = tl.where(fits, score, top_score)
        top = tl.where(fits, other, top)
        scores = tl.where(fits | (others == other), 0, scores)
    return top_score, top
