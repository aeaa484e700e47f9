"""Mapping pins to clusters: hash sets remove the repeats, and then shares are added up in the sorted rows."""

import triton.language as tl
from torch import Tensor

from torchhgp.kernels.common.batches_cuda import Batches, own_batches
from torchhgp.kernels.common.id_sets_cuda import IdSets
from torchhgp.kernels.common.primitives_cuda import ONE_PIN, lanes_from, largest, lower_bound, share_at, span
from torchhgp.kernels.common.traversals_cuda import Traversal
from torchhgp.kernels.launching.launch import kernel
from torchhgp.kernels.level import Rows


def map_rows(rows: Rows[Tensor], clusters: Tensor, count: int) -> Rows[Tensor]:
    return IdSets([Traversal(rows)], clusters, count).all_rows()


def merge_sources(
    members: Rows[Tensor], sources: Rows[Tensor], destinations: Rows[Tensor], clusters: Tensor, count: int
) -> Rows[Tensor]:
    return rows_with_shares(IdSets([Traversal(sources, via=members)], clusters, count, excluded=destinations))


def rows_with_shares(sets: IdSets) -> Rows[Tensor]:
    """The sets, and for each id the sum of its pins' shares. A pin with no share adds ONE_PIN."""
    out = sets.all_rows()
    out = out._replace(shares=out.offsets.new_zeros(len(out.ids)))
    for chunk in sets.chunks:
        for number, traversal in enumerate(sets.traversals):
            batches = chunk.batches(sets.traversals, number)
            inputs = traversal.pins, len(traversal.pins.shares) > 0, sets.mapping, chunk.rows.start
            _add_shares(batches.size, batches, *inputs, out, length=batches.length)
    return out


@kernel
def _add_shares(
    count: tl.int64,
    batches: Batches,
    pins: Rows,
    has_shares: tl.int64,
    mapping: tl.tensor,
    first_row: tl.int64,
    out: Rows,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Add each pin's share to its mapped id in the owner's row of `out`, unless that id was excluded."""
    owner, start, stop = own_batches(count, batches, ROWS)
    first, last = span(out.offsets, first_row + owner, start < stop)
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        inside = at < stop
        ids = tl.load(mapping + tl.load(pins.ids + at, inside, 0), inside, 0)
        place = lower_bound(out.ids, first, last, ids)
        kept = tl.load(out.ids + place, inside & (place < last), -1) == ids
        share = share_at(pins, at, inside, has_shares, ONE_PIN)
        tl.atomic_add(out.shares + place, share, kept, sem="relaxed")
