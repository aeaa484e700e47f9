"""Mapping pins to clusters: fill oversized rows without repeats, then pack them."""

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

SHORT_ROW = 6  # up to here an insertion sort beats the bitmap


def map_rows(rows: Rows[Tensor], clusters: Tensor, count: int) -> Rows[Tensor]:
    source, mapping = host(rows), host(clusters)
    oversized = blank_rows(source.offsets, with_shares=False)
    lengths = np.empty(len(source.offsets) - 1, np.int64)
    over_rows(_map_rows, source.offsets, source, mapping, count, oversized, lengths, cost=4)
    return packed(oversized, source.offsets, lengths)


@shared
def _map_rows(
    start: int, stop: int, rows: Rows, clusters: np.ndarray, count: int, out: Rows, lengths: np.ndarray
) -> None:
    seen = id_set(count)
    for index in range(start, stop):
        lengths[index] = _map_row(row(rows, index), clusters, seen, row(out, index))


@inlined
def _map_row(nodes: np.ndarray, clusters: np.ndarray, seen: IdSet, out: np.ndarray) -> int:
    if len(nodes) > SHORT_ROW:
        for node in nodes:
            insert(seen, clusters[node])
        return drain(seen, out)
    count = 0
    for node in nodes:
        cluster, place = clusters[node], count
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
    arguments = host(members), host(sources), host(destinations), host(clusters)
    room = joint_offsets(arguments[0], arguments[1])
    oversized, lengths = blank_rows(room, with_shares=True), np.empty(len(room) - 1, np.int64)
    over_rows(_merge_sources, room, *arguments, count, oversized, lengths, cost=20)
    return packed(oversized, room, lengths)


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
    seen, totals = id_set(cluster_count), np.zeros(cluster_count, np.int64)
    for bundle in range(start, stop):
        for member in row(members, bundle):
            for node, share in zip(row(sources, member), row_shares(sources, member)):
                insert(seen, clusters[node])
                totals[clusters[node]] += share
        ids, shares, count = row(out, bundle), row_shares(out, bundle), 0
        for cluster in ids[: drain(seen, ids)]:
            if find(row(destinations, bundle), cluster) < 0:
                ids[count], shares[count] = cluster, totals[cluster]
                count += 1
            totals[cluster] = 0
        lengths[bundle] = count
