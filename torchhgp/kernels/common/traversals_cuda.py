"""Loops over rows of rows, such as the pins of a node's bundles, in chunks that bound the scratch memory."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torchhgp.kernels.common.arrays_cuda import mean_length, offsets_of, row_count
from torchhgp.kernels.common.batches_cuda import Batches, RowSelection, cut
from torchhgp.kernels.common.rows_cuda import sum_rows
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.level import Rows, lengths
from torchhgp.runtime.lazy import lazy


@dataclass
class Traversal:
    """A loop in which row r visits the ids in the rows `via[r]` of `pins`, or with no `via` in `pins[r]`."""

    pins: Rows[Tensor]
    via: Rows[Tensor] | None = None
    taken: Tensor | None = None  # bool, for each row of `pins`; one that is not taken counts as empty
    once: bool = True  # whether no row of `pins` is visited twice, so that the host knows a bound on visits

    @lazy
    def visits(self) -> Tensor:
        """For each row, the number of ids that it visits."""
        counted = lengths(self.pins) if self.taken is None else lengths(self.pins) * self.taken
        return counted if self.via is None else sum_rows(self.via, counted)

    @property
    def rows(self) -> int:
        return row_count(self.via or self.pins)

    @property
    def row_visits(self) -> int:
        """How often a row of `pins` is visited, in all."""
        return self.rows if self.via is None else len(self.via.ids)

    def likely_visits(self) -> int:
        """An estimate of the sum of `visits` that takes no wait. It is an upper bound if `once`."""
        if self.once:
            return len(self.pins.ids)
        return len(self.pins.ids) + self.row_visits * mean_length(self.pins)


class Chunk(NamedTuple):
    """A range of the rows that some traversals have in common."""

    rows: slice
    places: list[slice]  # for each traversal, the `places` of its `RowSelection`
    visits: list[int]  # for each traversal, the number of ids visited, or an estimate of it
    room: int  # at least the sum of its rows' rooms
    cache: dict[int, Batches] | None = None  # results of `batches`; only a lone chunk can afford to keep them

    def batches(self, traversals: Sequence[Traversal], number: int) -> Batches:
        """What this chunk visits in `traversals[number]`. Owners count from the chunk's first row."""
        cache = {} if self.cache is None else self.cache
        if number not in cache:
            traversal = traversals[number]
            selection = RowSelection(self.places[number], self.rows, traversal.via, traversal.taken)
            cache[number] = cut(traversal.pins.offsets, selection, self.visits[number])
        return cache[number]


def chunks_of(traversals: Sequence[Traversal], rooms: Tensor, most_room: int) -> list[Chunk]:
    """Cut the rows into chunks whose scratch, which is their rooms and batches, comes to about `CHUNK`.

    A row's *room* is the number of slots that the caller needs for it. The rooms add up to at most
    `most_room`. Where that bound is too loose the host waits once, and once more for several chunks.
    """
    places = [slice(0, each.row_visits) for each in traversals]

    def scratch(room: int, visits: list[int]) -> int:
        return room + len(rooms) + sum(each.stop for each in places) + sum(visits) // sizes.BATCH

    room = most_room
    visits = [each.likely_visits() for each in traversals]
    bound_is_usable = most_room <= sizes.SMALL_ROOM or all(each.once for each in traversals)
    if not bound_is_usable or scratch(room, visits) > sizes.CHUNK:
        room, *visits = torch.stack([rooms, *(each.visits for each in traversals)]).sum(1).tolist()
    if scratch(room, visits) > sizes.CHUNK:
        return _several_chunks(traversals, rooms, scratch(room, visits))
    return [Chunk(slice(0, len(rooms)), places, visits, room, cache={})]


def _several_chunks(traversals: Sequence[Traversal], rooms: Tensor, total_scratch: int) -> list[Chunk]:
    """Cut wherever the running sum of the rows' scratch passes a multiple of `CHUNK`."""
    row_numbers = torch.arange(len(rooms) + 1, device=rooms.device)
    room_offsets = offsets_of(rooms)
    place_offsets = [row_numbers if each.via is None else each.via.offsets for each in traversals]
    visit_offsets = [offsets_of(each.visits) for each in traversals]
    scratch = sum((each - each[0] for each in place_offsets), row_numbers + room_offsets)
    scratch += torch.stack(visit_offsets).sum(0) // sizes.BATCH
    multiples = torch.arange(total_scratch // sizes.CHUNK + 2, device=rooms.device) * sizes.CHUNK
    bounds = torch.searchsorted(scratch, multiples).clamp_(max=len(rooms))

    # All numbers come to the host in one table, which takes one wait.
    at_bounds = [each[bounds] for each in (room_offsets, *place_offsets, *visit_offsets)]
    table = torch.stack([bounds, *at_bounds], dim=1).tolist()
    chunks = []
    for starts, stops in itertools.pairwise(table):
        rows, room, *rest = map(slice, starts, stops)
        places = rest[: len(traversals)]
        visits = [each.stop - each.start for each in rest[len(traversals) :]]
        if rows.start < rows.stop:
            chunks.append(Chunk(rows, places, visits, room.stop - room.start))
    return chunks
