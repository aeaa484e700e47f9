"""What each node counts toward the limits that are sums over nodes."""

import math
from collections.abc import Callable

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.hardware.constraints import PART_LIMITS, ROUNDING, Constraints
from torchhgp.scoring.passes import column_sums, per_bundle

LIMIT_BITS = 28  # of a limit that is no whole number; with more, prices for a unit of it round to nothing


def fan_in(bundles: Bundles) -> np.ndarray:
    """The edges that reach each node: int64 [nodes]."""
    rows = bundles.destination_offsets, bundles.destinations
    return column_sums(*rows, per_bundle(bundles), len(bundles.node_sizes))


def inbound_weight(bundles: Bundles) -> np.ndarray:
    """The weight of the edges that reach each node: float64 [nodes]."""
    rows = bundles.destination_offsets, bundles.destinations
    return column_sums(*rows, per_bundle(bundles, bundles.weights), len(bundles.node_sizes))


NODE_LOADS: dict[str, Callable[[Bundles], np.ndarray]] = {
    "max_size": lambda bundles: bundles.node_sizes,
    "max_synapses": fan_in,
    "max_work": inbound_weight,
}


def whole_loads(bundles: Bundles, constraints: Constraints, name: str) -> tuple[np.ndarray, int]:
    """The nodes' loads and their limit as integers. Nodes that keep this limit together keep the true one."""
    loads, limit = NODE_LOADS[name](bundles), constraints.capacity(name)
    if PART_LIMITS[name].whole:
        return loads, limit
    # Loads are rounded up, so parts can fill exactly only in a unit that divides them.
    lightest = float(bundles.weights.min(initial=limit, where=bundles.weights > 0))
    choices = (_in_units(loads.clip(max=limit), limit, unit) for unit in (1, 1e-2, 1e-4, 1e-6, lightest))
    return min(choices, key=lambda each: each[0].sum() / each[1])


def _in_units(loads: np.ndarray, limit: float, unit: float) -> tuple[np.ndarray, int]:
    """In `unit` times a power of two. Both sides together use half of the room that the scorer leaves."""
    shift, fraction = LIMIT_BITS - 1 - math.frexp(limit)[1], math.frexp(unit)[0]
    whole = int(math.ldexp(limit, shift) / fraction * (1 + ROUNDING / 4))
    return np.ceil(np.ldexp(loads, shift) / fraction * (1 - ROUNDING / 4)).clip(max=whole).astype(
        np.int64
    ), whole
