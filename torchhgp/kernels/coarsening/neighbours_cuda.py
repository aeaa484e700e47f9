"""The paper's stored neighbours: listed once, merged level by level, and used as the histogram's bins."""

from collections.abc import Iterator

from torch import Tensor

from torchhgp.kernels.coarsening.candidates_cuda import (
    best_by_chunk,
    neighbour_traversals,
    rated_traversals,
    visited_neighbours,
)
from torchhgp.kernels.common.arrays_cuda import identity_rows, plain_rows
from torchhgp.kernels.common.id_sets_cuda import IdSets
from torchhgp.kernels.common.rows_cuda import group_by
from torchhgp.kernels.common.traversals_cuda import Chunk, Traversal, chunks_of
from torchhgp.kernels.interface import Candidates, Rating
from torchhgp.kernels.level import Level, Rows, lengths


def neighbour_sets(level: Level[Tensor]) -> Rows[Tensor]:
    """Where the sets do not fit in memory, an allocation fails. The search's caller explains that."""
    return visited_neighbours(neighbour_traversals(level, level.measures == 0)).all_rows()


def merge_neighbours(neighbours: Rows[Tensor], clusters: Tensor, count: int) -> Rows[Tensor]:
    traversals = [Traversal(neighbours, via=group_by(clusters, count))]
    return IdSets(traversals, clusters, count, excluded=identity_rows(count, clusters.device)).all_rows()


def best_among(
    level: Level[Tensor],
    neighbours: Rows[Tensor],
    loads: Tensor,
    limits: Tensor,
    rating: Rating[Tensor],
    count: int,
) -> Candidates[Tensor]:
    traversals = rated_traversals(level, rating)
    return best_by_chunk(level, traversals, _in_chunks(neighbours, traversals), loads, limits, rating, count)


def _in_chunks(rows: Rows[Tensor], traversals: list[Traversal]) -> Iterator[tuple[Chunk, Rows[Tensor]]]:
    """Each chunk of the traversals, and its part of `rows`."""
    chunks = chunks_of(traversals, lengths(rows), len(rows.ids))
    start = 0
    for chunk in chunks:
        offsets = rows.offsets[chunk.rows.start : chunk.rows.stop + 1] - start
        yield chunk, plain_rows(offsets, rows.ids[start : start + chunk.room])
        start += chunk.room
