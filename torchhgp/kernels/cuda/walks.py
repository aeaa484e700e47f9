"""Visits to rows of rows, such as the pins of a node's bundles, in chunks that bound the scratch memory."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchhgp.kernels.cuda import sizes
from torchhgp.kernels.cuda.arrays import offsets_of, own_ids, owners, row_count
from torchhgp.kernels.cuda.batches import Batches, cut
from torchhgp.kernels.cuda.rows import sum_rows
from torchhgp.kernels.level import Rows, lengths


class Walk(NamedTuple):
    """Row r visits the rows `steps[r]` of `pins`."""

    steps: Rows[Tensor]
    pins: Rows[Tensor]
    lengths: Tensor  # of each row of `pins`, or 0 where it is passed over
    visits: Tensor  # for each row, the pins that it visits


def walk(steps: Rows[Tensor], pins: Rows[Tensor], taken: Tensor | None = None) -> Walk:
    """`taken` says which rows of `pins` count."""
    counted = lengths(pins) if taken is None else lengths(pins) * taken
    return Walk(steps, pins, counted, sum_rows(steps, counted))


def straight(pins: Rows[Tensor]) -> Walk:
    """Each row visits its own pins."""
    return Walk(own_ids(row_count(pins), pins.ids.device), pins, lengths(pins), lengths(pins))


class Leg(NamedTuple):
    """The part of a walk that one chunk of rows makes."""

    batches: Batches  # of `pins`; their owners count from the chunk's first row
    steps: Tensor  # for each batch, its position in `steps.ids`


class Chunk(NamedTuple):
    rows: slice
    steps: list[slice]  # for each walk
    visits: list[int]  # for each walk
    room: int  # the sum of its rows' rooms

    def leg(self, walks: Sequence[Walk], number: int) -> Leg:
        walk, steps = walks[number], self.steps[number]
        visited = walk.steps.ids[steps]
        batches = cut(walk.pins.offsets[visited], walk.lengths[visited], self.visits[number])
        rows = owners(walk.steps.offsets, steps) - self.rows.start
        return Leg(batches._replace(owners=rows[batches.owners]), batches.owners + steps.start)


def chunks_of(walks: Sequence[Walk], rooms: Tensor) -> tuple[list[Chunk], Tensor]:
    """Ranges of rows whose `rooms` and batches come to about `CHUNK`, and their bounds. Waits twice."""
    costs = offsets_of(sum((lengths(each.steps) + each.visits // sizes.BATCH for each in walks), rooms + 1))
    marks = torch.arange(-(-int(costs[-1]) // sizes.CHUNK) + 1, device=costs.device) * sizes.CHUNK
    bounds = torch.searchsorted(costs, marks).clamp_(max=len(rooms))
    tracks = [offsets_of(rooms), *(each.steps.offsets for each in walks)]
    tracks += [offsets_of(each.visits) for each in walks]
    table = torch.stack([bounds, *(track[bounds] for track in tracks)], dim=1).tolist()
    chunks = []
    for before, after in itertools.pairwise(table):
        rows, room, *rest = map(slice, before, after)
        visits = [each.stop - each.start for each in rest[len(walks) :]]
        chunks.append(Chunk(rows, rest[: len(walks)], visits, room.stop - room.start))
    return chunks, bounds
