"""Bin packing, which ignores edges. It finds room where large nodes leave annealing no way there."""

from collections.abc import Iterator

import numpy as np
from torch import Tensor

from torchhgp.kernels.level import Level, Parts
from torchhgp.search.context import Context
from torchhgp.search.fullness import FULL, fullness_of
from torchhgp.search.initial.shares import groups_of_parts
from torchhgp.search.uploads import upload

LARGE_FULLNESS = FULL // 256  # with no node above this, annealing can fill parts as well as bin packing does


def largest_first(level: Level[Tensor], context: Context) -> Iterator[Parts]:
    """At most `context.most_parts` parts that keep the sums over nodes, by each rule that finds some.

    Nodes go in order of fullness: by one rule to the emptiest part, and by the other to the first that fits.
    """
    fullness = fullness_of(level.sums, context).cpu().numpy()
    if len(level.groups.unique()) > context.most_parts or fullness.max() < LARGE_FULLNESS:
        return
    part_groups = groups_of_parts(level, context.most_parts, context).cpu().numpy()
    for to_emptiest in (True, False):
        ids = _packed(level, np.argsort(-fullness, kind="stable"), part_groups, to_emptiest, context)
        if ids is not None:
            yield context.without_gaps(upload(ids, context), len(part_groups))


def _packed(
    level: Level[Tensor], order: np.ndarray, part_groups: np.ndarray, to_emptiest: bool, context: Context
) -> np.ndarray | None:
    sums = level.sums.cpu().numpy()
    groups = level.groups.cpu().numpy()
    limits = np.array(context.limits)
    loads = np.zeros((len(part_groups), len(limits)), np.int64)
    ids = np.empty(len(order), np.int32)
    for node in order:
        fitting = np.flatnonzero((part_groups == groups[node]) & (loads + sums[node] <= limits).all(1))
        if not len(fitting):
            return None
        part = fitting[(loads[fitting] / limits).max(1).argmin() if to_emptiest else 0]
        loads[part] += sums[node]
        ids[node] = part
    return ids
