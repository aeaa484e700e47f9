"""The sorted set of ids that each row meets on its walks, through the paper's closed hash sets.

Triton has no shared memory to address. So the table that the paper keeps there is a small *near* table
in global memory, which stays in the cache. An id that finds no place there within a few probes goes to
the row's overflow table, which has room for all. Slots are never freed, so every lane with the same id
probes the same slots and stops at the same one, in whatever order the lanes run.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.common.arrays_cuda import blank_rows, offsets_of, plain_rows
from torchhgp.kernels.common.batches_cuda import Batches, batches_of, own_batches
from torchhgp.kernels.common.primitives_cuda import (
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
from torchhgp.kernels.common.walks_cuda import Chunk, Walk, chunks_of
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.launching.launch import inlined, kernel
from torchhgp.kernels.level import Rows


class Tables(NamedTuple):
    """The hash sets of a chunk of rows. Up to `NEAR_SLOTS`, a row's near table is its overflow table too."""

    offsets: Tensor
    slots: Tensor  # int32, with one to spare, so that even an empty row has an address
    lengths: Tensor  # how many ids each holds


class IdSets:
    """For each row, `mapping[pin]` over the pins that it visits, less those in its row of `excluded`.

    All are below `count`. The host waits at most three times, however many chunks there are: the sets are
    filled once to learn their lengths and, unless there is just one chunk, again to be read.
    """

    def __init__(
        self, walks: Sequence[Walk], mapping: Tensor, count: int, excluded: Rows[Tensor] | None = None
    ) -> None:
        self.walks, self.mapping, rows = walks, mapping, walks[0].rows
        self.most = rows * count  # ids in all sets together
        if all(each.once for each in walks):
            self.most = min(self.most, sum(len(each.pins.ids) for each in walks))
        visits = functools.reduce(torch.add, [each.visits for each in walks])
        self.rooms, most_room = 2 * visits.clamp(max=count), 2 * self.most
        if 2 * count > sizes.NEAR_SLOTS:
            self.rooms.add_(self.rooms > sizes.NEAR_SLOTS, alpha=sizes.NEAR_SLOTS)
            most_room += min(most_room, rows * sizes.NEAR_SLOTS)
        self.excluded = excluded or plain_rows(visits.new_zeros(rows + 1), mapping[:0])
        self.chunks = chunks_of(walks, self.rooms, most_room)
        self.only = self._filled(self.chunks[0]) if len(self.chunks) == 1 else None
        if self.only:
            self.offsets = offsets_of(self.only.lengths)
        else:
            self.offsets = offsets_of(
                torch.cat([visits[:0], *(self._filled(each).lengths for each in self.chunks)])
            )

    def __iter__(self) -> Iterator[tuple[Chunk, Rows[Tensor]]]:
        """Each chunk, and the sets of its rows. Unused ids may follow the last row."""
        if self.only and 2 * self.most <= sizes.SMALL_ROOM:
            keys = self.offsets.new_full((self.most,), 2**63 - 1)
            yield self.chunks[0], _sorted(self.only, self.offsets, keys)
        else:
            yield from self._exactly(self._ends())

    def whole(self) -> Rows[Tensor]:
        ends = self._ends()
        if self.only:
            return _sorted(self.only, self.offsets, self.offsets.new_empty(ends[-1]))
        out = blank_rows(self.offsets, ends[-1], with_shares=False)
        for start, (_, rows) in zip(ends, self._exactly(ends)):
            out.ids[start : start + len(rows.ids)] = rows.ids
        return out

    def _ends(self) -> list[int]:
        """0, and where each chunk's ids end."""
        ends = [self.offsets[each.rows.stop] for each in self.chunks]
        return [0, int(ends[0])] if self.only else torch.stack([self.offsets[0], *ends]).tolist()

    def _exactly(self, ends: list[int]) -> Iterator[tuple[Chunk, Rows[Tensor]]]:
        for chunk, (start, stop) in zip(self.chunks, itertools.pairwise(ends)):
            offsets = self.offsets[chunk.rows.start : chunk.rows.stop + 1] - start
            yield chunk, _sorted(self.only or self._filled(chunk), offsets, offsets.new_empty(stop - start))

    def _filled(self, chunk: Chunk) -> Tables:
        rooms = self.rooms[chunk.rows]
        slots = rooms.new_full((chunk.room + 1,), FREE.value, dtype=torch.int32)
        tables = Tables(offsets_of(rooms), slots, torch.zeros_like(rooms))
        for number, each in enumerate(self.walks):
            batches = chunk.leg(self.walks, number)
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


def _sorted(tables: Tables, offsets: Tensor, keys: Tensor) -> Rows[Tensor]:
    """Pack the ids into `keys`, each under the number of its row, and sort them all at once."""
    batches = batches_of(tables.offsets, len(tables.slots) - 1)
    _pack(batches.size, batches, tables.slots, offsets[:-1].clone(), keys, length=batches.length)
    return plain_rows(offsets, keys.sort().values.int())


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
        tl.store(keys + cursor + ranks - 1, (owner << 32) + ids, ids != FREE)
