"""The sorted set of ids that each row meets in some traversals, found through the paper's closed hash sets.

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
from torchhgp.kernels.common.traversals_cuda import Chunk, Traversal, chunks_of
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.launching.launch import inlined, kernel
from torchhgp.kernels.level import Rows


class HashTables(NamedTuple):
    """The hash sets of a chunk of rows. A set of up to `NEAR_SLOTS` slots has no separate overflow table."""

    offsets: Tensor  # where each row's slots start
    slots: Tensor  # int32, with one to spare, so that even an empty row has an address
    lengths: Tensor  # how many ids each set holds


class IdSets:
    """For each row, the set of `mapping[pin]` over the pins that it visits, less its row of `excluded`.

    All ids are below `count`. The host waits at most three times, however many chunks there are: the sets are
    filled once to learn their lengths and, unless there is just one chunk, again to be read.
    """

    def __init__(
        self,
        traversals: Sequence[Traversal],
        mapping: Tensor,
        count: int,
        excluded: Rows[Tensor] | None = None,
    ) -> None:
        self.traversals = traversals
        self.mapping = mapping
        rows = traversals[0].rows
        self._most_ids = rows * count  # in all sets together
        if all(each.once for each in traversals):
            self._most_ids = min(self._most_ids, sum(len(each.pins.ids) for each in traversals))

        # A table is at most half full. One that is larger than a near table gets a near table besides.
        visits = functools.reduce(torch.add, [each.visits for each in traversals])
        self._rooms = 2 * visits.clamp(max=count)
        most_room = 2 * self._most_ids
        if 2 * count > sizes.NEAR_SLOTS:
            self._rooms.add_(self._rooms > sizes.NEAR_SLOTS, alpha=sizes.NEAR_SLOTS)
            most_room += min(most_room, rows * sizes.NEAR_SLOTS)

        self._excluded = excluded or plain_rows(visits.new_zeros(rows + 1), mapping[:0])
        self.chunks = chunks_of(traversals, self._rooms, most_room)
        # A lone chunk keeps its tables. Several chunks take turns in the scratch memory.
        self._tables = self._filled(self.chunks[0]) if len(self.chunks) == 1 else None
        if self._tables:
            lengths = self._tables.lengths
        else:
            lengths = torch.cat([visits[:0], *(self._filled(each).lengths for each in self.chunks)])
        self._offsets = offsets_of(lengths)

    def __iter__(self) -> Iterator[tuple[Chunk, Rows[Tensor]]]:
        """Each chunk, and the sets of its rows. Unused ids may follow the last row."""
        if self._tables and 2 * self._most_ids <= sizes.SMALL_ROOM:
            # Sizing the keys by their bound saves a wait. The unused ones sort last.
            keys = self._offsets.new_full((self._most_ids,), 2**63 - 1)
            yield self.chunks[0], _sorted(self._tables, self._offsets, keys)
        else:
            yield from self._sorted_chunks(self._chunk_offsets())

    def all_rows(self) -> Rows[Tensor]:
        chunk_offsets = self._chunk_offsets()
        if self._tables:
            return _sorted(self._tables, self._offsets, self._offsets.new_empty(chunk_offsets[-1]))
        out = blank_rows(self._offsets, chunk_offsets[-1], with_shares=False)
        for start, (_, rows) in zip(chunk_offsets, self._sorted_chunks(chunk_offsets)):
            out.ids[start : start + len(rows.ids)] = rows.ids
        return out

    def _chunk_offsets(self) -> list[int]:
        """0, and where each chunk's ids end. The host waits for these."""
        ends = [self._offsets[each.rows.stop] for each in self.chunks]
        return [0, int(ends[0])] if self._tables else torch.stack([self._offsets[0], *ends]).tolist()

    def _sorted_chunks(self, chunk_offsets: list[int]) -> Iterator[tuple[Chunk, Rows[Tensor]]]:
        for chunk, (start, stop) in zip(self.chunks, itertools.pairwise(chunk_offsets)):
            offsets = self._offsets[chunk.rows.start : chunk.rows.stop + 1] - start
            # The tables get no name here, so that they are freed before the caller works on the chunk.
            yield (
                chunk,
                _sorted(self._tables or self._filled(chunk), offsets, offsets.new_empty(stop - start)),
            )

    def _filled(self, chunk: Chunk) -> HashTables:
        rooms = self._rooms[chunk.rows]
        slots = rooms.new_full((chunk.room + 1,), FREE.value, dtype=torch.int32)
        tables = HashTables(offsets_of(rooms), slots, torch.zeros_like(rooms))
        for number, traversal in enumerate(self.traversals):
            batches = chunk.batches(self.traversals, number)
            inputs = traversal.pins.ids, self.mapping, self._excluded, chunk.rows.start
            _insert(
                batches.size,
                batches,
                *inputs,
                tables,
                sizes.NEAR_SLOTS,
                sizes.NEAR_PROBES,
                length=batches.length,
            )
        return tables


@kernel
def _insert(
    count: tl.int64,
    batches: Batches,
    pins: tl.tensor,
    mapping: tl.tensor,
    excluded: Rows,
    first_row: tl.int64,
    tables: HashTables,
    near_slots: tl.int64,
    near_probes: tl.int64,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Put the mapped pins of each batch into its owner's hash set, and count those that are new there."""
    owner, start, stop = own_batches(count, batches, ROWS)
    near = tl.load(tables.offsets + owner)
    end = tl.load(tables.offsets + owner + 1)
    near_size = tl.minimum(end - near, near_slots)
    overflow = tl.where(end - near > near_slots, near + near_slots, near)
    first_excluded, last_excluded = span(excluded.offsets, first_row + owner, start < stop)
    added = tl.full([ROWS, LANES], 0, tl.int64)
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        inside = at < stop
        ids = tl.load(mapping + tl.load(pins + at, inside, 0), inside, 0)
        pending = inside & ~holds(excluded.ids, first_excluded, last_excluded, ids)
        pending, added = _probe(tables.slots + near, near_size, near_probes, ids, pending, added)
        pending, added = _probe(tables.slots + overflow, end - overflow, 1 << 32, ids, pending, added)
    tl.atomic_add(tables.lengths + owner, row_sum(added), start < stop, sem="relaxed")


@inlined
def _probe(
    table: tl.tensor,
    size: tl.tensor,
    probes: tl.tensor,
    ids: tl.tensor,
    pending: tl.tensor,
    added: tl.tensor,
) -> tuple:
    """Insert the `pending` ids by linear probing. Returns those left pending, and `added` plus new ones."""
    slot = first_slot(ids, size)
    tries = tl.full([], 0, tl.int64)
    while any_of(pending) & (tries < probes):
        held = tl.atomic_cas(table + slot, tl.where(pending, FREE, NEVER_STORED), ids, sem="relaxed")
        added += (pending & (held == FREE)).to(tl.int64)
        pending &= (held != FREE) & (held != ids)
        slot = next_slot(slot, size)
        tries += 1
    return pending, added


def _sorted(tables: HashTables, offsets: Tensor, keys: Tensor) -> Rows[Tensor]:
    """The sets as sorted rows. `keys` is scratch for all their ids, so one sort orders every row."""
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
    """Copy each id in the slots to its row's range of `keys`, with the row as the high 32 bits."""
    owner, start, stop = own_batches(count, batches, ROWS)
    for step in range(0, largest(stop - start), LANES):
        at = lanes_from(start + step, LANES)
        ids = tl.load(slots + at, at < stop, FREE)
        taken = (ids != FREE).to(tl.int64)
        ranks = row_running_sum(taken)
        # A row's last lane reserves for all its lanes, so no atomic result has to reach several threads.
        reserving = (at == start + step + (LANES - 1)) & (ranks > 0)
        before = tl.atomic_add(cursors + owner + 0 * at, ranks, reserving, sem="relaxed")
        cursor = row_sum(tl.where(reserving, before, 0))
        tl.store(keys + cursor + ranks - 1, (owner << 32) + ids, ids != FREE)
