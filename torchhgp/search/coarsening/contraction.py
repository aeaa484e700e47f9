"""The level whose nodes are clusters of another level's nodes."""

from typing import NamedTuple

from torch import Tensor

from torchhgp.kernels.interface import Kernels
from torchhgp.kernels.level import Level, Parts, Rows


class Contraction(NamedTuple):
    """The clusters of one level's nodes, and the coarser level whose nodes they are."""

    clusters: Parts
    level: Level[Tensor]


def contract(level: Level[Tensor], clusters: Tensor, count: int, kernels: Kernels) -> Level[Tensor]:
    """Merge the nodes of each of `count` clusters. Connectivity and loads stay exactly what they were.

    Bundles that end up with the same destinations become one, and those inside one cluster become part
    of its sums. The rest are numbered by middle destination, so nearby nodes have nearby bundles.
    Only the bundles' side of `level` is read, and its rows need not be sorted.
    """
    destinations = kernels.map_rows(level.destinations, clusters, count)
    return _bundled(level, destinations, clusters, count, kernels)


def per_cluster(values: Tensor, clusters: Parts) -> Tensor:
    """The value that all nodes of each cluster have in common."""
    return values.new_empty(clusters.total).scatter_(0, clusters.ids.long(), values)


def bundled(level: Level[Tensor], nodes: Tensor, kernels: Kernels) -> Level[Tensor]:
    """`contract` with each of `nodes` alone, where rows of destinations are sorted and have no repeats."""
    return _bundled(level, level.destinations, nodes, len(nodes), kernels)


def _bundled(
    level: Level[Tensor], destinations: Rows[Tensor], clusters: Tensor, count: int, kernels: Kernels
) -> Level[Tensor]:
    leaders = kernels.first_equal_rows(destinations, level.measures)
    sources = level.sources
    if len(sources.ids):  # a circuit has none
        members = kernels.group_by(leaders, len(leaders))
        sources = kernels.merge_sources(members, level.sources, destinations, clusters, count)
    merged = kernels.merge_amounts(level, leaders, destinations, sources, Parts(clusters, count))
    destinations = kernels.take_rows(destinations, merged.bundles)
    if len(sources.ids):
        sources = kernels.take_rows(sources, merged.bundles)
        outbound = kernels.transpose(sources, count)
    else:
        sources = _empty_rows(sources, len(merged.bundles))
        outbound = _empty_rows(sources, count)
    inbound = kernels.transpose(destinations, count)
    return Level(destinations, sources, inbound, outbound, *merged[1:])


def _empty_rows(like: Rows[Tensor], count: int) -> Rows[Tensor]:
    """`count` empty rows, with the types and device of `like`, which has no ids either."""
    return like._replace(offsets=like.offsets.new_zeros(count + 1))
