"""What each node counts toward the limits that are sums over nodes."""

import math
from collections.abc import Callable

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import destination_counts
from torchhgp.hardware.constraints import PART_LIMITS, ROUNDING, UNLIMITED, Constraints
from torchhgp.scoring.memory_needs import estimated_bits
from torchhgp.scoring.passes import column_sums, per_bundle

# A limit on floats becomes an integer of this many bits. With more, the search's price for one unit of it
# would round to nothing.
LIMIT_BITS = 28
DECIMAL_UNITS = 1, 1e-2, 1e-4, 1e-6  # rates that people write are often multiples of one of these


def fan_in(bundles: Bundles) -> np.ndarray:
    """The edges that reach each node: int64 [nodes]."""
    rows = bundles.destination_offsets, bundles.destinations
    return column_sums(*rows, per_bundle(bundles), len(bundles.node_sizes))


def inbound_weight(bundles: Bundles) -> np.ndarray:
    """The weight of the edges that reach each node: float64 [nodes]."""
    rows = bundles.destination_offsets, bundles.destinations
    return column_sums(*rows, per_bundle(bundles, bundles.weights), len(bundles.node_sizes))


def neurons_without_routes(bundles: Bundles) -> np.ndarray:
    """The size of each node that reaches no other, and else 0: int64 [nodes]."""
    has_destinations = (destination_counts(bundles) > 0).repeat(np.diff(bundles.source_offsets))
    sizes = bundles.node_sizes.copy()
    sizes[bundles.sources[has_destinations]] = 0
    return sizes


NODE_LOADS: dict[str, Callable[[Bundles], np.ndarray]] = {
    "max_size": lambda bundles: bundles.node_sizes,
    "max_synapses": fan_in,
    "max_work": inbound_weight,
}


def whole_loads(bundles: Bundles, constraints: Constraints, name: str) -> tuple[np.ndarray, int]:
    """The nodes' loads and their limit as integers. Nodes that keep this limit together keep the true one.

    For memory they need not: its loads are an estimate, in bits.
    """
    if name == "max_memory":
        limit = min(8 * constraints.capacity(name), UNLIMITED)
        return estimated_bits(bundles, constraints).clip(max=limit), limit
    loads = NODE_LOADS[name](bundles)
    limit = constraints.capacity(name)
    if PART_LIMITS[name].whole:
        return loads, limit
    # Loads are rounded up, so parts can fill exactly only in a unit that divides them. Of these units, the
    # best is the one in which all loads together fill the fewest parts.
    lightest = float(bundles.weights.min(initial=limit, where=bundles.weights > 0))
    choices = (_as_integers(loads.clip(max=limit), limit, unit) for unit in (*DECIMAL_UNITS, lightest))
    return min(choices, key=lambda choice: choice[0].sum() / choice[1])


def _as_integers(loads: np.ndarray, limit: float, unit: float) -> tuple[np.ndarray, int]:
    """Loads rounded up and their limit rounded down, to multiples of `unit` times a power of two.

    Each is first eased by a quarter of the scorer's tolerance, so that an exact multiple stays one.
    """
    shift = LIMIT_BITS - 1 - math.frexp(limit)[1]
    mantissa = math.frexp(unit)[0]
    whole_limit = int(math.ldexp(limit, shift) / mantissa * (1 + ROUNDING / 4))
    scaled_loads = np.ldexp(loads, shift) / mantissa * (1 - ROUNDING / 4)
    return np.ceil(scaled_loads).clip(max=whole_limit).astype(np.int64), whole_limit
