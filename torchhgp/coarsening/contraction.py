"""The level whose nodes are clusters of another level's nodes."""

import torch
from torch import Tensor

from torchhgp.kernels.interface import Kernels
from torchhgp.level import INBOUND, Level, Parts, lengths, middles, part_groups


def contract(level: Level[Tensor], clusters: Tensor, count: int, kernels: Kernels) -> Level[Tensor]:
    """Merge the nodes of each of `count` clusters. Connectivity and loads stay exactly what they were.

    Bundles that end up with the same destinations become one, and those inside one cluster become part
    of its sums. The rest are numbered by middle destination, so nearby nodes have nearby bundles.
    Only the bundles' side of `level` is read, and its rows need not be sorted.
    """
    bundles = len(level.weights)
    destinations = kernels.map_rows(level.destinations, clusters, count)
    leaders = kernels.first_equal_rows(destinations, level.measures)
    members = kernels.group_by(leaders, bundles)
    sources = kernels.merge_sources(members, level.sources, destinations, clusters, count)
    weights = torch.zeros_like(level.weights).index_add_(0, leaders, level.weights)
    multiplicities = torch.zeros_like(level.weights).index_add_(0, leaders, level.multiplicities)

    middle = middles(destinations)
    inside = lengths(destinations) + lengths(sources) == 1
    tally = level.measures > 0
    sums = _cluster_sums(level.sums, clusters, count)
    columns = middle.long() * sums.shape[1] + torch.where(tally, level.measures, INBOUND)
    sums.view(-1).index_add_(0, columns, torch.where(tally, weights, multiplicities) * inside)

    dropped = inside | (lengths(members) == 0)
    order = kernels.group_by(torch.where(dropped, 2 * count, middle + tally * count).int(), 2 * count + 1)
    first_tally, total = order.offsets[count :: max(count, 1)][:2].tolist()
    kept = order.ids[:total]
    destinations, sources = kernels.take_rows(destinations, kept), kernels.take_rows(sources, kept)
    return Level(
        destinations,
        sources,
        kernels.transpose(destinations, count),
        kernels.transpose(sources, count),
        weights.index_select(0, kept),
        multiplicities.index_select(0, kept),
        level.measures.index_select(0, kept),
        first_tally,
        sums,
        part_groups(level, Parts(clusters, count)),
    )


def _cluster_sums(sums: Tensor, clusters: Tensor, count: int) -> Tensor:
    # Column by column: on a CPU, `index_add_` over rows is a hundred times slower.
    return torch.stack([sums.new_zeros(count).index_add_(0, clusters, column) for column in sums.T], dim=1)
