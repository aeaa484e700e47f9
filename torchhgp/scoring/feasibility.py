"""What can be proven with no search: nodes that fit no part, and lower bounds on the parts."""

from collections.abc import Mapping, Sequence

import numpy as np

from torchhgp.errors import InfeasibleError
from torchhgp.graph.bundles import Bundles, Population
from torchhgp.hardware.constraints import PART_LIMITS, ROUNDING, Constraints, Kind, part_noun
from torchhgp.hardware.overrides import overridden
from torchhgp.scoring.counts import score
from torchhgp.scoring.memory_needs import least_bits
from torchhgp.scoring.needs import fewest_routes, node_needs, widest_fan_in
from torchhgp.scoring.oversized import OversizedNodes
from torchhgp.scoring.passes import first_sources, sum_by
from torchhgp.scoring.sharing.counts import least_shared_bits
from torchhgp.scoring.sharing.listed import can_share, listed_synapses

MOST_OBSTACLES_NAMED = 5  # a deep network can have one in every layer
PROVEN = "It is proven that no partition keeps these limits."


def require_feasible(
    bundles: Bundles,
    populations: Mapping[str, Population] | None,
    constraints: Constraints,
    groups: np.ndarray | None = None,
    node_names: Sequence[str] | None = None,
    unfolded_fan_in: Mapping[str, int] | None = None,
) -> None:
    """Raise `InfeasibleError` if a node breaks a limit alone, or `max_parts` is below the lower bound."""
    found = obstacles(bundles, populations, constraints, groups, node_names, unfolded_fan_in)
    if len(found) > MOST_OBSTACLES_NAMED:
        found[MOST_OBSTACLES_NAMED:] = [f"And {len(found) - MOST_OBSTACLES_NAMED:,} more like these."]
    if found:
        raise InfeasibleError("\n".join([*found, PROVEN]))


def obstacles(
    bundles: Bundles,
    populations: Mapping[str, Population] | None,
    constraints: Constraints,
    groups: np.ndarray | None = None,
    node_names: Sequence[str] | None = None,
    unfolded_fan_in: Mapping[str, int] | None = None,
) -> list[str]:
    """A sentence and a remedy for each proof that no partition exists.

    `unfolded_fan_in` is that of the graph's `Details`. It only helps to word the remedies.
    """
    found = []
    listed = listed_synapses(bundles, constraints)
    for name, needs in node_needs(listed, constraints).items():
        if (needs > constraints.ceiling(name)).any():
            oversized = OversizedNodes(name, needs, constraints, widest_fan_in(bundles, constraints))
            found += oversized.sentences(populations or {}, node_names, unfolded_fan_in or {})
    if found and can_share(bundles, constraints):
        with_sharing = overridden(constraints, {"share_kernels": True, "max_parts": None})
        if not obstacles(bundles, populations, with_sharing):
            found[0] += " Or pass share_kernels=True, which gives all channels of a position one axon."
    if not found and constraints.max_parts is not None:
        bound = fewest_parts(bundles, constraints, groups)
        if bound > constraints.max_parts:
            found.append(too_few_parts(constraints.max_parts, bound, part_noun(constraints)))
    return found


def too_few_parts(max_parts: int, bound: int, noun: str) -> str:
    """A search may need more than the bound, so this advises no count."""
    return (
        f"max_parts is {max_parts:,}, and the lower bound is {bound:,} {noun}s. "
        "Leave out max_parts to see how many a search needs."
    )


def fewest_parts(bundles: Bundles, constraints: Constraints, groups: np.ndarray | None = None) -> int:
    """A proven lower bound on the parts of a valid partition. `groups` is any integer for each node."""
    if len(bundles.node_sizes) == 0:
        return 0
    if groups is None:
        group_ids = np.zeros(len(bundles.node_sizes), np.int64)
    else:
        group_ids = np.unique(groups, return_inverse=True)[1]
    num_groups = int(group_ids.max()) + 1
    bounds = bounds_by_limit(bundles, constraints, group_ids, num_groups)
    highest = np.max([np.ones(num_groups), *bounds.values()], axis=0)
    return int(np.ceil(highest).sum())


def bounds_by_limit(
    bundles: Bundles, constraints: Constraints, groups: np.ndarray, num_groups: int
) -> dict[str, np.ndarray]:
    """For each limit that is set, the parts that each group fills at the least, not rounded up: [groups]."""
    shared_bits = least_shared_bits(bundles, constraints)
    bundles = listed_synapses(bundles, constraints)
    groups_as_parts = score(bundles, groups, num_groups)
    needs = node_needs(bundles, constraints)
    bounds = {}
    for name in needs:
        kind = PART_LIMITS[name].kind
        capacity = constraints.ceiling(name)
        if kind is Kind.ROUTES:
            # Sources of one edge may share a part and its routes, so only the first one counts.
            has_source, senders = first_sources(bundles)
            routes = fewest_routes(bundles, constraints, needs)[has_source]
            bounds[name] = sum_by(groups[senders], routes, num_groups) / capacity
        elif kind is Kind.MEMORY:
            bits = least_bits(bundles, constraints.memory) + shared_bits
            bounds[name] = np.bincount(groups, bits, num_groups) / (8 * capacity * (1 + ROUNDING))
        else:
            bounds[name] = groups_as_parts.counts(name) / capacity
        if kind is Kind.SUM:
            _raise_to_packing_bound(bounds[name], needs[name], groups, capacity)
    return bounds


def _raise_to_packing_bound(
    bounds: np.ndarray, needs: np.ndarray, groups: np.ndarray, capacity: float
) -> None:
    """Raise `bounds` in place, since a part holds at most `capacity // n` nodes that each need n or more."""
    if needs.dtype.kind == "i" and needs.max(initial=0) <= 1:
        return  # Nodes that need 0 or 1 pack with no waste.
    order = np.lexsort((-needs, groups))
    needs, groups = needs[order], groups[order]
    ranks = np.arange(1, len(order) + 1) - np.searchsorted(groups, groups)  # from 1, within each group
    per_part = np.maximum(capacity // np.where(needs > 0, needs, 1), 1)
    np.maximum.at(bounds, groups, np.where(needs > 0, ranks / per_part, 0))
