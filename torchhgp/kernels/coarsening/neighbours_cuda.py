"""Materialised neighbours: built once, merged level by level, and used as the bins of the histogram."""

import itertools
from collections.abc import Iterator

from torch import Tensor

from torchhgp.kernels.coarsening.candidates_cuda import (
    best_in_chunks,
    neighbour_walks,
    neighbours_met,
    rated_walks,
)
from torchhgp.kernels.common.arrays_cuda import own_ids, plain_rows
from torchhgp.kernels.common.id_sets_cuda import IdSets
from torchhgp.kernels.common.rows_cuda import group_by
from torchhgp.kernels.common.walks_cuda import Chunk, Walk, chunks_of
from torchhgp.kernels.interface import Candidates, Rating
from torchhgp.kernels.level import Level, Rows, lengths


def neighbour_sets(level: Level[Tensor]) -> Rows[Tensor]:
    """Where they cannot fit, the allocation fails, and `DeviceChoice.run` explains that."""
    return neighbours_met(neighbour_walks(level, level.measures == 0)).whole()


def merge_neighbours(neighbours: Rows[Tensor], clusters: Tensor, count: int) -> Rows[Tensor]:
    walks = [Walk(neighbours, group_by(clusters, count))]
    return IdSets(walks, clusters, count, excluded=own_ids(count, clusters.device)).whole()


def best_among(
    level: Level[Tensor],
    neighbours: Rows[Tensor],
    loads: Tensor,
    limits: Tensor,
    rating: Rating[Tensor],
    count: int,
) -> Candidates[Tensor]:
    walks = rated_walks(level, rating)
    return best_in_chunks(level, walks, _in_chunks(neighbours, walks), loads, limits, rating, count)


def _in_chunks(rows: Rows[Tensor], walks: list[Walk]) -> Iterator[tuple[Chunk, Rows[Tensor]]]:
    chunks = chunks_of(walks, lengths(rows), len(rows.ids))
    for chunk, start in zip(chunks, itertools.accumulate((each.room for each in chunks), initial=0)):
        offsets = rows.offsets[chunk.rows.start : chunk.rows.stop + 1] - start
        yield chunk, plain_rows(offsets, rows.ids[start : start + chunk.room])
