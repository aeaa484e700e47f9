"""Coarsening: pair nodes and contract them, level after level, until no pair fits in a part."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from torchhgp.coarsening.contraction import contract
from torchhgp.coarsening.pairing import bundle_scales, clusters_of, match
from torchhgp.context import Context
from torchhgp.kernels.interface import Rating
from torchhgp.level import SCALE_BITS, SIZE, Level, node_count
from torchhgp.options import Coarsening


class Step(NamedTuple):
    """A level, and the node of the next level that each of its nodes is in."""

    level: Level[Tensor]
    clusters: Tensor
    count: int  # of clusters


def coarsen(level: Level[Tensor], options: Coarsening, context: Context) -> Iterator[Step]:
    """The steps from `level` upward. The clusters of the last one are the first parts."""
    kernels, limits = context.kernels, context.numbers(context.limits)
    fewest = -(-int(level.sums[:, SIZE].sum()) // context.limits[SIZE])
    while True:
        context = context.branch("level")
        loads = kernels.node_loads(level)
        scales = bundle_scales(level, options.per_pin, None)
        rating = Rating(
            scales, torch.ones_like(level.groups), int(options.noise * 2**SCALE_BITS), context.seed
        )
        candidates = kernels.best_candidates(level, loads, limits, rating, options.candidates)
        mates = match(candidates, context.ids(node_count(level)), options, context)
        clusters, count = clusters_of(mates, context)
        yield Step(level, clusters, count)
        if count == node_count(level) or count <= fewest:
            return
        level = contract(level, clusters, count, kernels)
