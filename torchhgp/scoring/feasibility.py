"""What can be proven with no search: nodes that fit no part, and lower bounds on the parts."""

from collections.abc import Mapping, Sequence

import numpy as np

from torchhgp.errors import InfeasibleError
from torchhgp.graph.bundles import Bundles, Population
from torchhgp.graph.storage.relays import FEWEST_INPUTS
from torchhgp.hardware.constraints import PART_LIMITS, Constraints, Kind, figure
from torchhgp.scoring.counts import score
from torchhgp.scoring.needs import fewest_routes, node_needs, widest_fan_in
from torchhgp.scoring.passes import sum_by

MOST_MISFITS_NAMED = 5  # a deep network can have a misfit in every layer
_FAN_IN_LIMITS = ("max_inbound", "max_incident", "max_synapses")
_SPLIT = "pass split=True, which adds relays for partial sums."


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
    if len(found) > MOST_MISFITS_NAMED:
        found[MOST_MISFITS_NAMED:] = [f"And {len(found) - MOST_MISFITS_NAMED:,} more like these."]
    if found:
        raise InfeasibleError("\n".join([*found, "It is proven that no partition keeps these limits."]))


def obstacles(
    bundles: Bundles,
    populations: Mapping[str, Population] | None,
    constraints: Constraints,
    groups: np.ndarray | None = None,
    node_names: Sequence[str] | None = None,
    unfolded_fan_in: Mapping[str, int] | None = None,
) -> list[str]:
    """A sentence and a remedy for each proof that no partition exists."""
    found = []
    for name, needs in node_needs(bundles, constraints).items():
        over = np.flatnonzero(needs > constraints.ceiling(name))
        if len(over):
            remedies = _remedies(name, widest_fan_in(bundles, constraints), unfolded_fan_in or {})
            found += _misfits(name, needs, over, populations or {}, constraints, node_names, remedies)
    if not found and constraints.max_parts is not None:
        bound = fewest_parts(bundles, constraints, groups)
        if bound > constraints.max_parts:
            found.append(
                f"max_parts is {constraints.max_parts:,}, and the lower bound is {bound:,} parts. "
                f"Raise max_parts to at least {bound:,}, or raise the other limits."
            )
    return found


def fewest_parts(bundles: Bundles, constraints: Constraints, groups: np.ndarray | None = None) -> int:
    """A proven lower bound on the parts of a valid partition. `groups` is any integer for each node."""
    if len(bundles.node_sizes) == 0:
        return 0
    if groups is None:
        dense = np.zeros(len(bundles.node_sizes), np.int64)
    else:
        dense = np.unique(groups, return_inverse=True)[1]
    num_groups = int(dense.max()) + 1
    bounds = bounds_by_limit(bundles, constraints, dense, num_groups)
    return int(np.ceil(np.max([np.ones(num_groups), *bounds.values()], axis=0)).sum())


def bounds_by_limit(
    bundles: Bundles, constraints: Constraints, groups: np.ndarray, num_groups: int
) -> dict[str, np.ndarray]:
    """For each limit that is set, the parts that each group fills at the least, not rounded up: [groups]."""
    totals = score(bundles, groups, num_groups)
    needs = node_needs(bundles, constraints)
    bounds = {}
    for name in needs:
        total, capacity, kind = totals.counts(name), constraints.ceiling(name), PART_LIMITS[name].kind
        if kind is Kind.ROUTES:
            # Sources of one edge may share a part and its routes, so only the first one counts.
            sends = np.diff(bundles.source_offsets) > 0
            senders = bundles.sources[bundles.source_offsets[:-1][sends]]
            total = sum_by(groups[senders], fewest_routes(bundles, constraints, needs)[sends], num_groups)
        bounds[name] = total / capacity
        if kind is Kind.SUM:
            _raise_to_packing_bound(bounds[name], needs[name], groups, capacity)
    return bounds


def _raise_to_packing_bound(
    bounds: np.ndarray, needs: np.ndarray, groups: np.ndarray, capacity: float
) -> None:
    """A part holds at most `capacity // n` nodes that each need `n` or more."""
    if needs.dtype.kind == "i" and needs.max(initial=0) <= 1:
        return
    order = np.lexsort((-needs, groups))
    needs, groups = needs[order], groups[order]
    as_large = np.arange(1, len(order) + 1) - np.searchsorted(groups, groups)
    per_part = np.maximum(capacity // np.where(needs > 0, needs, 1), 1)
    np.maximum.at(bounds, groups, np.where(needs > 0, as_large / per_part, 0))


def _remedies(name: str, widest: int, unfolded_fan_in: Mapping[str, int]) -> dict[str | None, str]:
    """For a limit that fan-in breaks, what would work for each layer, and under None for any other."""
    if name not in _FAN_IN_LIMITS or widest < FEWEST_INPUTS:
        return {}
    remedies: dict[str | None, str] = {None: f"Prune the layer, or {_SPLIT}"}
    for layer, fan_in in unfolded_fan_in.items():
        remedies[layer] = f'Folded pooling widens it: pass pooling="neurons", which leaves {fan_in:,}'
        remedies[layer] += "." if fan_in <= widest else f", and then {_SPLIT}"
    return remedies


def _misfits(
    name: str,
    needs: np.ndarray,
    over: np.ndarray,
    populations: Mapping[str, Population],
    constraints: Constraints,
    node_names: Sequence[str] | None,
    remedies: Mapping[str | None, str],
) -> list[str]:
    """Describe the nodes `over` the limit `name`, layer by layer."""
    limit, chip = PART_LIMITS[name], constraints.chip
    holder = f"a {chip.name} core" if chip else "a core" if populations else "a part"
    takes = f"and {holder} takes {figure(constraints.capacity(name))} ({name})."
    found = []
    for layer, population in populations.items():
        inside = (over >= population.start) & (over < population.stop)
        if inside.any():
            count = int(inside.sum())
            who = f"{count:,} neuron{'s' * (count > 1)} of layer {layer!r}"
            remedy = remedies.get(layer) or remedies.get(None) or limit.layer_remedy or f"Raise {name}."
            found.append(f"{who} {_have(name, needs[over[inside]], limit.chip_unit)}, {takes} {remedy}")
            over = over[~inside]
    if len(over):
        worst = int(over[needs[over].argmax()])
        who = f"Node {worst if node_names is None else repr(str(node_names[worst]))}"
        if len(over) > 1:
            who += f" and {len(over) - 1:,} more"
        remedy = f"Raise {name} to at least {figure(needs[worst])}, or split the node{'s' * (len(over) > 1)}."
        if remedies:
            remedy = f"Raise {name} to at least {figure(needs[worst])}, or {_SPLIT}"
        found.append(f"{who} {_have(name, needs[over], limit.unit)}, {takes} {remedy}")
    return found


def _have(name: str, needs: np.ndarray, unit: str) -> str:
    """Such as "have 4,608 inbound axons each"."""
    least, most = needs.min(), needs.max()
    span = figure(most) if least == most else f"{figure(least)} to {figure(most)}"
    amount = PART_LIMITS[name].amount("at least " * (PART_LIMITS[name].kind is Kind.ROUTES) + span, unit)
    return f"has {amount}" if len(needs) == 1 else f"have {amount} each"
