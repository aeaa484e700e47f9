"""Coarsening: pair nodes and contract them, level after level, until no pair fits in a part."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from torchhgp.kernels.interface import Rating, Scaling
from torchhgp.kernels.level import SCALE_BITS, SIZE, Level, Parts, Rows
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.coarsening.near_twins import near_twin_levels
from torchhgp.search.coarsening.pairing import clusters_of, match, pair_twins
from torchhgp.search.context import Context
from torchhgp.search.options import Coarsening

STALLED = 1000  # if fewer than one node in this many finds a mate, as around a star, two-hop matching starts
TWO_HOP_SHARE = 0.25  # the fraction of unmatched nodes from which they pair with a neighbour's neighbour
RARE_TWINS = 50  # once fewer than one node in this many has a twin, coarser levels look for none


class Step(NamedTuple):
    level: Level[Tensor]
    clusters: Parts  # its nodes, divided into the next level's


def coarsen(level: Level[Tensor], options: Coarsening, context: Context) -> Iterator[Step]:
    """The steps from `level` upward. The clusters of the last one are the first parts."""
    kernels, largest = context.kernels, options.largest
    fewest = -(-int(level.sums[:, SIZE].sum()) // context.limits[SIZE])
    for clusters, coarse in near_twin_levels(level, context) if options.near_twins else ():
        yield Step(level, clusters)
        level = coarse
    neighbours = kernels.neighbour_sets(level) if options.materialise else None
    members, twins = torch.ones_like(level.groups), options.twins
    while True:
        context, loads = context.branch("level"), kernels.node_loads(level)
        mates = nodes = context.ids(len(loads))
        others_wait = False
        if twins:
            scales = kernels.bundle_scales(level, Scaling(options.per_pin, largest))
            mates = pair_twins(level, loads, scales, 2 * members <= twins, context)
            paired = int((mates != nodes).sum())
            twins *= paired * RARE_TWINS >= len(nodes)
            others_wait = paired > options.twins_alone * len(nodes)
        if not others_wait:
            mates = _mates(level, neighbours, loads, mates, options, context)
        clusters = clusters_of(mates, context)
        yield Step(level, clusters)
        context.monitor.advance()
        stalled = (len(nodes) - clusters.total) * STALLED < len(nodes)
        if clusters.total in (len(nodes), fewest) or (stalled and options.two_hop):
            return
        options = replace(options, two_hop=options.two_hop or stalled)
        level = contract(level, *clusters, kernels)
        if twins:
            members = members.new_zeros(clusters.total).index_add_(0, clusters.ids, members)
        if neighbours is not None:
            neighbours = kernels.merge_neighbours(neighbours, *clusters)


def _mates(
    level: Level[Tensor],
    neighbours: Rows[Tensor] | None,
    loads: Tensor,
    mates: Tensor,
    options: Coarsening,
    context: Context,
) -> Tensor:
    """`mates`, with the nodes that have none yet matched by their ratings."""
    kernels, limits, nodes = context.kernels, context.numbers(context.limits), context.ids(len(mates))
    scales = kernels.bundle_scales(
        level, Scaling(options.per_pin, options.largest, options.rated_degree, context.seed, options.root)
    )
    rating = Rating(scales, mates == nodes, int(options.noise * 2**SCALE_BITS), context.seed)
    if neighbours is None:
        candidates = kernels.best_candidates(level, loads, limits, rating, options.candidates)
    else:
        candidates = kernels.best_among(level, neighbours, loads, limits, rating, options.candidates)
    mates = match(candidates, mates, context, options.exact_matching)
    if options.two_hop and int((mates == nodes).sum()) > TWO_HOP_SHARE * len(nodes):
        line = kernels.line_up_two_hop(level, mates, candidates.nodes[:, 0])
        mates = kernels.pair_in_line(level, loads, limits, mates, line)
    return mates
