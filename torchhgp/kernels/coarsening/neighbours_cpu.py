"""The paper's stored neighbours: listed once, merged level by level, and used as the histogram's bins."""

import numpy as np
from torch import Tensor

from torchhgp.kernels.coarsening.candidates_cpu import blank_candidates, keep_best_bins
from torchhgp.kernels.common.arrays_cpu import blank_rows, host, offsets_of, tensor, tensor_rows
from torchhgp.kernels.common.id_sets_cpu import IdSet, drain, id_set, insert
from torchhgp.kernels.common.primitives_cpu import row, row_length, row_shares
from torchhgp.kernels.common.rows_cpu import group_by, joint_offsets, packed
from torchhgp.kernels.interface import Candidates, Rating
from torchhgp.kernels.level import Level, Rows, node_count
from torchhgp.runtime.jit import inlined
from torchhgp.runtime.memory import require_memory
from torchhgp.runtime.threads import over_rows
from torchhgp.runtime.work_queue import shared

# An id takes 4 bytes, and merging as many again: the next level's rows are about half as long, and briefly
# exist twice.
BYTES_PER_NEIGHBOUR = 8


def neighbour_sets(level: Level[Tensor]) -> Rows[Tensor]:
    arrays = host(level)
    # Counting is quadratic in a bundle's size, so one that alone is too large is refused first.
    largest = int(np.diff(arrays.destinations.offsets[: level.first_tally + 1]).max(initial=0))
    _require_room(largest * (largest - 1))
    work = _work(arrays)
    lengths = np.empty(node_count(level), np.int64)
    over_rows(_count_neighbours, work, arrays, lengths)
    _require_room(int(lengths.sum()))
    out = blank_rows(offsets_of(lengths), with_shares=False)
    over_rows(_list_neighbours, work, arrays, out, cost=3)
    return tensor_rows(out)


def _require_room(neighbours: int) -> None:
    require_memory(
        BYTES_PER_NEIGHBOUR * neighbours, "Listing every node's neighbours, as preset 'paper' does,"
    )


def _work(level: Level[np.ndarray]) -> np.ndarray:
    """The running sum of `_count_steps`, by which threads get equal amounts of work."""
    steps = np.empty(len(level.groups), np.int64)
    over_rows(_count_steps, level.inbound.offsets, level, steps, cost=2)
    return offsets_of(steps)


@shared
def _count_steps(start: int, stop: int, level: Level, steps: np.ndarray) -> None:
    """About how many steps it takes to visit the pins of each node's bundles."""
    for node in range(start, stop):
        total = 10
        for bundle in row(level.inbound, node):
            total += 4 + row_length(level.destinations, bundle) + row_length(level.sources, bundle)
        for bundle in row(level.outbound, node):
            total += 4 + row_length(level.destinations, bundle)
        steps[node] = total


@shared
def _count_neighbours(start: int, stop: int, level: Level, lengths: np.ndarray) -> None:
    """The number of each node's neighbours."""
    visitors = np.full(len(lengths), -1, np.int32)
    for node in range(start, stop):
        visitors[node] = node
        count = 0
        for bundle in row(level.inbound, node):
            if bundle < level.first_tally:
                count += _visit(row(level.destinations, bundle), node, visitors)
                count += _visit(row(level.sources, bundle), node, visitors)
        for bundle in row(level.outbound, node):
            if bundle < level.first_tally:
                count += _visit(row(level.destinations, bundle), node, visitors)
        lengths[node] = count


@inlined
def _visit(nodes: np.ndarray, visitor: int, visitors: np.ndarray) -> int:
    """Note `visitor` as the last visitor of `nodes`, and return how many of them it had not visited."""
    new = 0
    for node in nodes:
        new += visitors[node] != visitor
        visitors[node] = visitor
    return new


@shared
def _list_neighbours(start: int, stop: int, level: Level, out: Rows) -> None:
    """Fill each node's row of `out` with its sorted neighbours."""
    seen = id_set(len(level.groups))
    for node in range(start, stop):
        for bundle in row(level.inbound, node):
            if bundle < level.first_tally:
                _insert_all(seen, row(level.destinations, bundle))
                _insert_all(seen, row(level.sources, bundle))
        for bundle in row(level.outbound, node):
            if bundle < level.first_tally:
                _insert_all(seen, row(level.destinations, bundle))
        _drain_others(seen, node, row(out, node))


@inlined
def _insert_all(seen: IdSet, nodes: np.ndarray) -> None:
    for node in nodes:
        insert(seen, node)


@inlined
def _drain_others(seen: IdSet, node: int, out: np.ndarray) -> int:
    """`drain`, but leave out `node`."""
    seen.bits[node >> 6] &= ~(1 << (node & 63))
    return drain(seen, out)


def merge_neighbours(neighbours: Rows[Tensor], clusters: Tensor, count: int) -> Rows[Tensor]:
    rows = host(neighbours)
    members = host(group_by(clusters, count))
    offsets = joint_offsets(members, rows)
    oversized = blank_rows(offsets, with_shares=False)
    starts, lengths = np.empty(count, np.int64), np.empty(count, np.int64)
    over_rows(_merge_neighbours, offsets, rows, members, host(clusters), oversized, starts, lengths, cost=3)
    return packed(oversized, starts, lengths)


@shared
def _merge_neighbours(
    start: int,
    stop: int,
    neighbours: Rows,
    members: Rows,
    clusters: np.ndarray,
    out: Rows,
    starts: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Write each cluster's neighbours to `out`, and note where they start and how many they are.

    The rows of a range go end to end, so that the pages left over are never touched and take no memory.
    """
    seen = id_set(len(starts))
    end = out.offsets[start]
    for cluster in range(start, stop):
        for member in row(members, cluster):
            for node in row(neighbours, member):
                insert(seen, clusters[node])
        length = _drain_others(seen, cluster, out.ids[end:])
        starts[cluster], lengths[cluster] = end, length
        end += length


def best_among(
    level: Level[Tensor],
    neighbours: Rows[Tensor],
    loads: Tensor,
    limits: Tensor,
    rating: Rating[Tensor],
    count: int,
) -> Candidates[Tensor]:
    arrays = host(level)
    best = blank_candidates(len(loads), count)
    inputs = arrays, host(neighbours), host(loads), host(limits), host(rating)
    over_rows(_best_among, _work(arrays), *inputs, best, cost=2)
    return Candidates(tensor(best.nodes), tensor(best.scores))


@shared
def _best_among(
    start: int,
    stop: int,
    level: Level,
    neighbours: Rows,
    loads: np.ndarray,
    limits: np.ndarray,
    rating: Rating,
    best: Candidates,
) -> None:
    """Each free node's best candidates among its stored neighbours."""
    bins = np.zeros(len(loads), np.int64)
    for node in range(start, stop):
        best.nodes[node] = node
        if rating.free[node]:
            _fill_bins(level, rating.scales, node, bins)
            keep_best_bins(level, loads, limits, rating, node, bins, row(neighbours, node), best)


@inlined
def _fill_bins(level: Level, scales: np.ndarray, node: int, bins: np.ndarray) -> None:
    """Add up the node's ratings in `bins`. Its neighbours are known, so this need not list them."""
    for bundle in row(level.inbound, node):
        scale = scales[bundle]
        if scale:
            _add(row(level.destinations, bundle), level.weights[bundle] * scale, bins)
            for source, share in zip(row(level.sources, bundle), row_shares(level.sources, bundle)):
                bins[source] += share * scale
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        if scales[bundle]:
            _add(row(level.destinations, bundle), share * scales[bundle], bins)


@inlined
def _add(nodes: np.ndarray, amount: int, bins: np.ndarray) -> None:
    for node in nodes:
        bins[node] += amount
