"""Mapping pins to clusters. As in the paper, oversized rows are filled without repeats, and then packed."""

import numpy as np
from torch import Tensor

from torchhgp.kernels.common.arrays_cpu import blank_rows, host
from torchhgp.kernels.common.id_sets_cpu import IdSet, drain, id_set, insert
from torchhgp.kernels.common.primitives_cpu import find, row, row_shares
from torchhgp.kernels.common.rows_cpu import joint_offsets, packed
from torchhgp.kernels.level import Rows
from torchhgp.runtime.jit import inlined
from torchhgp.runtime.threads import over_rows
from torchhgp.runtime.work_queue import shared

SHORT_ROW = 6  # up to this length, an insertion sort is faster than an `IdSet`


def map_rows(rows: Rows[Tensor], clusters: Tensor, count: int) -> Rows[Tensor]:
    arrays = host(rows)
    oversized = blank_rows(arrays.offsets, with_shares=False)
    lengths = np.empty(len(arrays.offsets) - 1, np.int64)
    over_rows(_map_rows, arrays.offsets, arrays, host(clusters), count, oversized, lengths, cost=4)
    return packed(oversized, arrays.offsets, lengths)


@shared
def _map_rows(
    start: int, stop: int, rows: Rows, clusters: np.ndarray, count: int, out: Rows, lengths: np.ndarray
) -> None:
    """Each row's sorted set of clusters, at the start of its row of `out`, and the set's length."""
    seen = id_set(count)
    for index in range(start, stop):
        lengths[index] = _map_row(row(rows, index), clusters, seen, row(out, index))


@inlined
def _map_row(nodes: np.ndarray, clusters: np.ndarray, seen: IdSet, out: np.ndarray) -> int:
    """Write the clusters of `nodes` to `out`, sorted and without repeats, and return their number."""
    if len(nodes) > SHORT_ROW:
        for node in nodes:
            insert(seen, clusters[node])
        return drain(seen, out)
    count = 0
    for node in nodes:
        cluster = clusters[node]
        place = count
        while place and out[place - 1] > cluster:
            place -= 1
        if place == 0 or out[place - 1] != cluster:
            for position in range(count, place, -1):
                out[position] = out[position - 1]
            out[place] = cluster
            count += 1
    return count


def merge_sources(
    members: Rows[Tensor], sources: Rows[Tensor], destinations: Rows[Tensor], clusters: Tensor, count: int
) -> Rows[Tensor]:
    offsets = joint_offsets(host(members), host(sources))
    oversized = blank_rows(offsets, with_shares=True)
    lengths = np.empty(len(offsets) - 1, np.int64)
    inputs = host(members), host(sources), host(destinations), host(clusters)
    over_rows(_merge_sources, offsets, *inputs, count, oversized, lengths, cost=20)
    return packed(oversized, offsets, lengths)


@shared
def _merge_sources(
    start: int,
    stop: int,
    members: Rows,
    sources: Rows,
    destinations: Rows,
    clusters: np.ndarray,
    cluster_count: int,
    out: Rows,
    lengths: np.ndarray,
) -> None:
    """Each merged bundle's sources and shares, at the start of its row of `out`, and their number."""
    seen = id_set(cluster_count)
    totals = np.zeros(cluster_count, np.int64)
    for bundle in range(start, stop):
        for member in row(members, bundle):
            for node, share in zip(row(sources, member), row_shares(sources, member)):
                insert(seen, clusters[node])
                totals[clusters[node]] += share
        ids, shares = row(out, bundle), row_shares(out, bundle)
        found = drain(seen, ids)
        count = 0
        for cluster in ids[:found]:
            if find(row(destinations, bundle), cluster) < 0:
                ids[count], shares[count] = cluster, totals[cluster]
                count += 1
            totals[cluster] = 0
        lengths[bundle] = count
