"""Measure the structure of a prepared graph, from which its plan is made."""

import math

from torch import Tensor

from torchhgp.kernels.level import Level, lengths, node_count, pin_count, total_weight
from torchhgp.search.context import Context
from torchhgp.search.initial.shares import group_needs
from torchhgp.search.preparation.prepared import Prepared
from torchhgp.search.structure import Structure, largest_rated, work

# Where one part fewer would still have this many times the room needed, the number of parts is no limit.
AMPLE_ROOM = 1.25


def structure_of_level(level: Level[Tensor], context: Context) -> Structure:
    """The measures that need no partition."""
    nodes = node_count(level)
    return Structure(
        work=work(level),
        degree=pin_count(level) / nodes,
        inbound_degree=len(level.inbound.ids) / nodes,
        has_sources=len(level.sources.ids) > 0,
        widest_bundle=int(lengths(level.destinations).max()) if len(level.weights) else 0,
        largest_rated=largest_rated(level, context),
    )


def structure_of(prepared: Prepared, context: Context) -> Structure:
    level = prepared.level
    structure = structure_of_level(level, context)
    structure = structure._replace(
        has_channel_runs=prepared.clustered.has_channel_runs,
        is_layered=prepared.clustered.original.has_shapes,
    )
    known = prepared.start or prepared.grown
    if known is None:
        return structure

    weight = total_weight(level)
    if weight:
        reach = known.connectivity / weight
        mean_destinations = len(level.destinations.ids) / len(level.weights)
        structure = structure._replace(reach=reach, scatter=reach / mean_destinations)
    else:
        structure = structure._replace(reach=math.inf)  # with no edges, there is nothing to rate
    if _is_balanced(prepared, context):
        return structure._replace(is_balanced=True, num_parts=context.most_parts)
    return structure._replace(num_parts=known.parts.total)


def _is_balanced(prepared: Prepared, context: Context) -> bool:
    """Whether an exact number of parts is asked for, and finding it is a matter of balance."""
    count = context.most_parts
    if context.least_parts != count or (prepared.start and prepared.start.parts.total != count):
        return False
    needs = group_needs(prepared.level, context)
    each_group_fits_one_part = max(needs) <= 1
    has_ample_room = AMPLE_ROOM * sum(needs) <= count - len(needs)
    has_too_few_parts = sum(max(math.ceil(need), 1) for need in needs) > count
    return not (each_group_fits_one_part or has_ample_room or has_too_few_parts)
