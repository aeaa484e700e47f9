"""Coarsening: pair nodes and contract them, level after level, until no pair fits in a part."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from torchhgp.coarsening.contraction import contract
from torchhgp.coarsening.pairing import clusters_of, largest_rated, match, pair_twins
from torchhgp.context import Context
from torchhgp.kernels.interface import Rating, Scaling
from torchhgp.level import SCALE_BITS, SIZE, Level, Parts, Rows, lengths
from torchhgp.options import Coarsening

STALLED = 1000  # if fewer than one node in this many finds a mate, as around a star, leftovers must pair
LEFTOVERS = 0.25  # the fraction of unmatched nodes from which they pair with a neighbour's neighbour
RARE_TWINS = 50  # once fewer than one node in this many has a twin, coarser levels look for none


class Step(NamedTuple):
    level: Level[Tensor]
    clusters: Parts  # its nodes, divided into the next level's


def coarsen(level: Level[Tensor], options: Coarsening, context: Context) -> Iterator[Step]:
    """The steps from `level` upward. The clusters of the last one are the first parts."""
    kernels, largest = context.kernels, largest_rated(level, context)
    fewest = -(-int(level.sums[:, SIZE].sum()) // context.limits[SIZE])
    widest = int(lengths(level.destinations).max()) if len(level.weights) else 0
    if widest <= options.rated_degree:
        options = replace(options, rated_degree=0)
    if widest > largest:
        # Listing the neighbours in a bundle that ratings leave out would take quadratic memory for nothing,
        # and its pins may have no other neighbour.
        options = replace(options, materialise=False, leftovers=True)
    neighbours = kernels.neighbour_sets(level) if options.materialise else None
    members, twins = torch.ones_like(level.groups), options.twins
    while True:
        context, loads = context.branch("level"), kernels.node_loads(level)
        mates = nodes = context.ids(len(loads))
        if twins:
            scales = kernels.bundle_scales(level, Scaling(options.per_pin, largest))
            mates = pair_twins(level, loads, scales, 2 * members <= twins, context)
            twins *= int((mates != nodes).sum()) * RARE_TWINS >= len(nodes)
        scales = kernels.bundle_scales(
            level, Scaling(options.per_pin, largest, options.rated_degree, context.seed)
        )
        clusters = clusters_of(_mates(level, neighbours, loads, mates, scales, options, context), context)
        yield Step(level, clusters)
        context.monitor.advance()
        stalled = (len(nodes) - clusters.total) * STALLED < len(nodes)
        if clusters.total in (len(nodes), fewest) or (stalled and options.leftovers):
            return
        options = replace(options, leftovers=options.leftovers or stalled)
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
    scales: Tensor,
    options: Coarsening,
    context: Context,
) -> Tensor:
    """`mates`, with the nodes that have none yet matched by their ratings."""
    kernels, limits, nodes = context.kernels, context.numbers(context.limits), context.ids(len(mates))
    rating = Rating(scales, mates == nodes, int(options.noise * 2**SCALE_BITS), context.seed)
    if neighbours is None:
        candidates = kernels.best_candidates(level, loads, limits, rating, options.candidates)
    else:
        candidates = kernels.best_among(level, neighbours, loads, limits, rating, options.candidates)
    mates = match(candidates, mates, context, options.exact_matching)
    if options.leftovers and int((mates == nodes).sum()) > LEFTOVERS * len(nodes):
        line = kernels.line_up_leftovers(level, mates, candidates.nodes[:, 0])
        mates = kernels.pair_in_line(level, loads, limits, mates, line)
    return mates
