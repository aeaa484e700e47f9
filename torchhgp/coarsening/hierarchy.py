"""Coarsening: pair nodes and contract them, level after level, until no pair fits in a part."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from torchhgp.coarsening.contraction import contract
from torchhgp.coarsening.pairing import (
    bundle_scales,
    clusters_of,
    largest_rated,
    match,
    pair_leftovers,
    pair_twins,
)
from torchhgp.context import Context
from torchhgp.kernels.interface import Rating
from torchhgp.level import SCALE_BITS, SIZE, Level, Parts, Rows, lengths, node_count
from torchhgp.options import Coarsening

STALLED = (
    1000  # coarsening stops when fewer than one node in this many finds a mate, as around a star's centre
)
LEFTOVERS = 0.25  # the fraction of unmatched nodes from which they pair with a neighbour's neighbour
MOST_CLUSTER = 4096  # nodes in a cluster, beyond which its mass grows no more


class Step(NamedTuple):
    level: Level[Tensor]
    clusters: Parts  # its nodes, divided into the next level's


def coarsen(level: Level[Tensor], options: Coarsening, context: Context) -> Iterator[Step]:
    """The steps from `level` upward. The clusters of the last one are the first parts."""
    kernels, largest = context.kernels, largest_rated(level, context)
    fewest = -(-int(level.sums[:, SIZE].sum()) // context.limits[SIZE])
    # Listing the neighbours in a bundle that ratings leave out would take quadratic memory for nothing.
    materialise = options.materialise and not bool((lengths(level.destinations) > largest).any())
    neighbours = kernels.neighbour_sets(level) if materialise else None
    members = torch.ones_like(level.groups)
    while True:
        context = context.branch("level")
        clusters = clusters_of(_mates(level, neighbours, members, largest, options, context), context)
        yield Step(level, clusters)
        context.monitor.advance()
        if (node_count(level) - clusters.total) * STALLED < node_count(level) or clusters.total <= fewest:
            return
        level = contract(level, *clusters, kernels)
        members = members.new_zeros(clusters.total).index_add_(0, clusters.ids, members)
        if neighbours is not None:
            neighbours = kernels.merge_neighbours(neighbours, *clusters)


def _mates(
    level: Level[Tensor],
    neighbours: Rows[Tensor] | None,
    members: Tensor,
    largest: int,
    options: Coarsening,
    context: Context,
) -> Tensor:
    kernels, limits, nodes = context.kernels, context.numbers(context.limits), context.ids(node_count(level))
    loads, mates = kernels.node_loads(level), nodes
    if options.twins and bool((small := 2 * members <= options.twins).any()):
        mates = pair_twins(level, loads, small, context)
    masses = _masses(members, options.favour_light, context) * (mates == nodes)
    scales = bundle_scales(level, options.per_pin, largest)
    rating = Rating(scales, masses, int(options.noise * 2**SCALE_BITS), context.seed)
    if neighbours is None:
        candidates = kernels.best_candidates(level, loads, limits, rating, options.candidates)
    else:
        candidates = kernels.best_among(level, neighbours, loads, limits, rating, options.candidates)
    mates = match(candidates, mates, context, options.exact_matching)
    if options.leftovers and int((mates == nodes).sum()) > LEFTOVERS * len(nodes):
        mates = pair_leftovers(level, loads, mates, candidates.nodes[:, 0], context)
    return mates


def _masses(members: Tensor, power: float, context: Context) -> Tensor:
    if not power:
        return torch.ones_like(members)
    table = (8 * torch.arange(MOST_CLUSTER + 1, dtype=torch.float64, device="cpu") ** power).long()
    return table.to(context.device).index_select(0, members.clamp(max=MOST_CLUSTER))
