"""One level after another: pair the nodes, and contract the pairs."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchhgp.kernels.level import SIZE, Level, node_count
from torchhgp.search.coarsening.contraction import Contraction, contract
from torchhgp.search.coarsening.near_twins import near_twin_contractions
from torchhgp.search.coarsening.pairing import clusters_of, pair_by_rating, pair_twins
from torchhgp.search.coarsening.settings import Coarsening
from torchhgp.search.context import Context

RARE_TWINS = 0.02  # once a smaller share of a level's nodes have a twin, coarser levels look for none


def contractions(level: Level[Tensor], coarsening: Coarsening, context: Context) -> Iterator[Contraction]:
    """Ever coarser levels, until hardly any two nodes that are worth merging fit in one part."""
    kernels = context.kernels
    fewest_nodes = -(-int(level.sums[:, SIZE].sum()) // context.limits[SIZE])
    if coarsening.near_twins:
        for contraction in near_twin_contractions(level, context):
            yield contraction
            level = contraction.level

    neighbours = kernels.neighbour_sets(level) if coarsening.materialise else None
    members = torch.ones_like(level.groups)  # how many nodes of the first level each node holds
    seeks_twins = coarsening.twins > 0
    while True:
        context = context.branch("level")
        count = node_count(level)
        loads = kernels.node_loads(level)
        mates = context.ids(count)

        twin_share = 0.0
        if seeks_twins:
            mates = pair_twins(level, loads, members, coarsening, context)
            twin_share = int((mates != context.ids(count)).sum()) / count
            seeks_twins = twin_share >= RARE_TWINS
        if twin_share <= coarsening.twins_first:
            mates = pair_by_rating(level, neighbours, loads, mates, coarsening, context)

        clusters = clusters_of(mates, context)
        if clusters.total == count:
            return
        level = contract(level, *clusters, kernels)
        yield Contraction(clusters, level)
        context.monitor.advance()

        has_stalled = count - clusters.total < coarsening.least_shrink * count
        if clusters.total <= fewest_nodes or (has_stalled and coarsening.has_two_hop):
            return
        if has_stalled:
            coarsening = coarsening.with_two_hop()
        if seeks_twins:
            members = members.new_zeros(clusters.total).index_add_(0, clusters.ids, members)
        if neighbours is not None:
            neighbours = kernels.merge_neighbours(neighbours, *clusters)
