"""The sorted set of ids that each row meets on its walks, through the paper's closed hash sets.

Triton has no shared memory to address. So the table that the paper keeps there is a small *near* table
in global memory, which stays in the cache. An id that finds no place there within a few probes goes to
the row's overflow table, which has room for all. Slots are never freed, so every lane with the same id
probes the same slots and stops at the same one, in whatever order the lanes run.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.cuda import sizes
from torchhgp.kernels.cuda.arrays import blank_rows, offsets_of, plain_rows
from torchhgp.kernels.cuda.batches import Batches, cut, own_batches
from torchhgp.kernels.cuda.launch import inlined, kernel
from torchhgp.kernels.cuda.primitives import (
    FREE,
    NEVER_STORED,
    any_of,
    first_slot,
    holds,
    lanes_from,
    largest,
    next_slot,
    row_running_sum,
    row_sum,
    span,
)
from torchhgp.kernels.cuda.walks import Chunk, Walk, chunks_of
from torchhgp.kernels.level import Rows


class Tables(NamedTuple):
    """The hash sets of a chunk of rows. Up to `NEAR_SLOTS`, a row's near table is its overflow table too."""

    offsets: Tensor
    slots: Tensor  # int32, with one to spare, so that even an empty row has an address
    lengths: Tensor  # how many ids each holds


class IdSets:
    """For each row, `mapping[pin]` over the pins that it visits, less those in its row of `excluded`.

    All are below `count`. The host waits three times, however many chunks there are: the sets are filled
    once to learn their lengths and, unless there is just one chunk, again to be read.
    """

    def __init__(
        self, walks: Sequence[Walk], mapping: Tensor, count: int, excluded: Rows[Tensor] | None = None
    ) -> None:
        self.walks, self.mapping = walks, mapping
        most = torch.stack([each.visits for each in walks]).sum(0).clamp_(max=count)
        self.rooms = 2 * most + (2 * most > sizes.NEAR_SLOTS) * sizes.NEAR_SLOTS
        self.excluded = excluded or plain_rows(most.new_zeros(len(most) + 1), mapping[:0])
        self.chunks, bounds = chunks_of(walks, self.rooms)
        self.only = self._filled(self.chunks[0]) if len(self.chunks) == 1 else None
        lengths = [(self.only or self._filled(chunk)).lengths for chunk in self.chunks]
        self.offsets = offsets_of(torch.cat([most[:0], *lengths]))
        self.ends: list[int] = self.offsets[bounds].tolist()

    def __iter__(self) -> Iterator[tuple[Chunk, Rows[Tensor]]]:
        """Each chunk, and the sets of its rows."""
        for chunk, (start, stop) in zip(self.chunks, itertools.pairwise(self.ends)):
            offsets = self.offsets[chunk.rows.start : chunk.rows.stop + 1] - start
            yield chunk, _sorted(self.only or self._filled(chunk), offsets, stop - start)

    def whole(self) -> Rows[Tensor]:
        out = blank_rows(self.offsets, self.ends[-1], with_shares=False)
        for start, (_, rows) in zip(self.ends, self):
            out.ids[start : start + len(rows.ids)] = rows.ids
        return out

    def _filled(self, chunk: Chunk) -> Tables:
        rooms = self.rooms[chunk.rows]
        slots = rooms.new_full((chunk.room + 1,), FREE.value, dtype=torch.int32)
        tables = Tables(offsets_of(rooms), slots, torch.zeros_like(rooms))
        for number, each in enumerate(self.walks):
            batches = chunk.leg(self.walks, number).batches
            sources = each.pins.ids, self.mapping, self.excluded, chunk.rows.start
            probing = sizes.NEAR_SLOTS, sizes.NEAR_PROBES
            _insert(batches.size, batches, *sources, tables, *probing, length=batches.length)
        return tables


@kernel
def _insert(
    count: tl.int64,
    batches: Batches,
    pins: tl.tensor,
    mapping: tl.tensor,
    excluded: Rows,
    first_row: tl.int64,
    tables: Tables,
    near_slots: tl.int64,
    near_probes: tl.int64,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    owner, start, stop = own_batches(count, batches, ROWS)
    near, end = tl.load(tables.offsets + owner), tl.load(tables.offsets + owner + 1)
    near_size = tl.minimum(end - near, near_slots)
    overflow = tl.where(end - near > near_slots, near + near_slots, near)
    first_excluded, last_excluded = span(excluded.offsets, first_row + owner, start < stop)
    added = tl.full([ROWS, LANES], 0, tl.int64)
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        inside = at < stop
        ids = tl.load(mapping + tl.load(pins + at, inside, 0), inside, 0)
        homeless = inside & ~holds(excluded.ids, first_excluded, last_excluded, ids)
        homeless, added = _probe(tables.slots + near, near_size, near_probes, ids, homeless, added)
        homeless, added = _probe(tables.slots + overflow, end - overflow, 1 << 32, ids, homeless, added)
    tl.atomic_add(tables.lengths + owner, row_sum(added), start < stop, sem="relaxed")


@inlined
def _probe(
    table: tl.tensor,
    size: tl.tensor,
    probes: tl.tensor,
    ids: tl.tensor,
    homeless: tl.tensor,
    added: tl.tensor,
) -> tuple:
    """Linear probing for the `homeless` ids. Returns those that still are, and `added` with the new ones."""
    slot, tries = first_slot(ids, size), tl.full([], 0, tl.int64)
    while any_of(homeless) & (tries < probes):
        held = tl.atomic_cas(table + slot, tl.where(homeless, FREE, NEVER_STORED), ids, sem="relaxed")
        added += (homeless & (held == FREE)).to(tl.int64)
        homeless &= (held != FREE) & (held != ids)
        slot = next_slot(slot, size)
        tries += 1
    return homeless, added


def _sorted(tables: Tables, offsets: Tensor, total: int) -> Rows[Tensor]:
    """Pack the ids, each under the number of its row, and sort them all at once."""
    batches = cut(tables.offsets[:-1], tables.offsets.diff(), len(tables.slots) - 1)
    cursors, keys = offsets[:-1].clone(), offsets.new_empty(total)
    _pack(batches.size, batches, tables.slots, cursors, keys, length=batches.length)
    return plain_rows(offsets, keys.sort().values.bitwise_and_(0x7FFFFFFF).int())


@kernel
def _pack(
    count: tl.int64,
    batches: Batches,
    slots: tl.tensor,
    cursors: tl.tensor,
    keys: tl.tensor,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    owner, start, stop = own_batches(count, batches, ROWS)
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        ids = tl.load(slots + at, at < stop, FREE)
        taken = (ids != FREE).to(tl.int64)
        ranks = row_running_sum(taken)
        # A row's last lane reserves for all. So no result of an atomic has to reach several threads.
        reserving = (at == start + step + (LANES - 1)) & (ranks > 0)
        before = tl.atomic_add(cursors + owner + 0 * at, ranks, reserving, sem="relaxed")
        cursor = row_sum(tl.where(reserving, before, 0))
        tl.store(keys + cursor + ranks - 1, (owner << 31) + ids, ids != FREE)
