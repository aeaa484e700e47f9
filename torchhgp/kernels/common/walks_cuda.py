"""Visits to rows of rows, such as the pins of a node's bundles, in chunks that bound the scratch memory."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torchhgp.kernels.common.arrays_cuda import mean_length, offsets_of, row_count
from torchhgp.kernels.common.batches_cuda import Batches, Route, cut
from torchhgp.kernels.common.rows_cuda import sum_rows
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.level import Rows, lengths
from torchhgp.runtime.lazy import lazy


@dataclass
class Walk:
    """Row r visits the rows `steps[r]` of `pins`, or with no steps its own."""

    pins: Rows[Tensor]
    steps: Rows[Tensor] | None = None
    taken: Tensor | None = None  # which rows of `pins` count
    once: bool = True  # no row of `pins` is visited twice, so the host knows a bound on the visits

    @lazy
    def visits(self) -> Tensor:
        """For each row, the pins that it visits."""
        counted = lengths(self.pins) if self.taken is None else lengths(self.pins) * self.taken
        return counted if self.steps is None else sum_rows(self.steps, counted)

    @property
    def rows(self) -> int:
        return row_count(self.steps or self.pins)

    @property
    def step_count(self) -> int:
        return self.rows if self.steps is None else len(self.steps.ids)

    def likely_visits(self) -> int:
        return len(self.pins.ids) + (not self.once) * self.step_count * mean_length(self.pins)


class Chunk(NamedTuple):
    rows: slice
    steps: list[slice]  # for each walk
    visits: list[int]  # for each walk; perhaps an estimate
    room: int  # at least the sum of its rows' rooms
    kept: dict[int, Batches] | None = None  # the legs of the only chunk, once they are cut

    def leg(self, walks: Sequence[Walk], number: int) -> Batches:
        """What this chunk visits on one of the walks. Owners count from its first row."""
        walk, kept = walks[number], {} if self.kept is None else self.kept
        if number not in kept:
            route = Route(self.steps[number], self.rows, walk.steps, walk.taken)
            kept[number] = cut(walk.pins.offsets, route, self.visits[number])
        return kept[number]


def chunks_of(walks: Sequence[Walk], rooms: Tensor, most_room: int) -> list[Chunk]:
    """Ranges of rows whose `rooms` and batches come to about `CHUNK`.

    The rooms add up to at most `most_room`. Where that bound will not do, it waits: twice for several chunks.
    """
    steps = [slice(0, each.step_count) for each in walks]

    def only(room: int, *visits: int) -> list[Chunk]:
        cost = room + len(rooms) + sum(each.stop for each in steps) + sum(visits) // sizes.BATCH
        return [Chunk(slice(0, len(rooms)), steps, [*visits], room, {})] * (cost <= sizes.CHUNK)

    bounded = most_room <= sizes.SMALL_ROOM or all(each.once for each in walks)
    if bounded and (chunks := only(most_room, *(each.likely_visits() for each in walks))):
        return chunks
    room, *visits = torch.stack([rooms, *(each.visits for each in walks)]).sum(1).tolist()
    return only(room, *visits) or _several(walks, rooms, room + sum(visits) // sizes.BATCH)


def _several(walks: Sequence[Walk], rooms: Tensor, room_and_batches: int) -> list[Chunk]:
    own = torch.arange(len(rooms) + 1, device=rooms.device)
    places = [own if each.steps is None else each.steps.offsets for each in walks]
    tracks = [offsets_of(rooms), *places, *(offsets_of(each.visits) for each in walks)]
    costs = sum((each - each[0] for each in places), own + tracks[0])
    costs += torch.stack(tracks[-len(walks) :]).sum(0) // sizes.BATCH
    most = room_and_batches + len(rooms) + sum(each.step_count for each in walks)
    marks = torch.arange(most // sizes.CHUNK + 2, device=rooms.device) * sizes.CHUNK
    bounds = torch.searchsorted(costs, marks).clamp_(max=len(rooms))
    table = torch.stack([bounds, *(track[bounds] for track in tracks)], dim=1).tolist()
    chunks = []
    for before, after in itertools.pairwise(table):
        rows, room, *rest = map(slice, before, after)
        visits = [each.stop - each.start for each in rest[len(walks) :]]
        if rows.start < rows.stop:
            chunks.append(Chunk(rows, rest[: len(walks)], visits, room.stop - room.start))
    return chunks
