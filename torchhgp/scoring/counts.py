"""Connectivity and every per-part count of an assignment, straight from bundles."""

from typing import NamedTuple

import numpy as np

from torchhgp.bundles import Bundles
from torchhgp.runtime.jit import kernel
from torchhgp.scoring.passes import sum_by, tally
from torchhgp.storage.rows import group

# The columns of a part's row. The last two are scratch, and are zero again after each bundle.
INBOUND, OUTBOUND, INCIDENT, SYNAPSES, ROUTES, PINS_HERE, SENDS, COLUMNS = range(8)


class Score(NamedTuple):
    """Each array is int64 [parts], and counts what the limit of the same name in `Constraints` limits."""

    connectivity: float
    sizes: np.ndarray
    inbound: np.ndarray
    outbound: np.ndarray
    incident: np.ndarray
    synapses: np.ndarray
    routes: np.ndarray


def score(bundles: Bundles, assignment: np.ndarray, num_parts: int) -> Score:
    """Score an assignment whose ids lie in `range(num_parts)`. O(bundled pins)."""
    parts = np.array(assignment, np.int32)
    num_edges, num_bundles = len(bundles.weights), len(bundles.destination_offsets) - 1
    edge_offsets, edges = group(bundles.edge_bundle, np.arange(num_edges, dtype=np.int32), num_bundles)
    crossings = np.empty(num_edges, np.int32)
    counts = tally(
        _count_bundles,
        bundles.destination_offsets + edge_offsets,
        (num_parts, COLUMNS),
        parts,
        bundles.destination_offsets,
        bundles.destinations,
        edge_offsets,
        edges,
        bundles.source_offsets,
        bundles.sources,
        crossings,
    )
    # No term is negative, so nothing cancels, and the order of the sum is that of the edges.
    connectivity = float((bundles.weights * crossings).sum())
    sizes = sum_by(parts, bundles.node_sizes, num_parts)
    return Score(connectivity, sizes, *counts[:, :PINS_HERE].T.copy())


@kernel
def _count_bundles(
    start: int,
    stop: int,
    counts: np.ndarray,
    parts: np.ndarray,
    destination_offsets: np.ndarray,
    destinations: np.ndarray,
    edge_offsets: np.ndarray,
    edges: np.ndarray,
    source_offsets: np.ndarray,
    sources: np.ndarray,
    crossings: np.ndarray,
) -> None:
    """Add these bundles to `counts`, and write the parts that each of their edges touches, less one."""
    reached = np.empty(len(counts) + 1, np.uint32)
    for bundle in range(start, stop):
        num_reached = 0
        # Unsigned ids spare Numba's test for a negative index, and the list grows without a branch.
        for node in destinations[destination_offsets[bundle] : destination_offsets[bundle + 1]]:
            part = np.uint32(parts[np.uint32(node)])
            reached[num_reached] = part
            num_reached += counts[part, PINS_HERE] == 0
            counts[part, PINS_HERE] += 1

        for position in range(edge_offsets[bundle], edge_offsets[bundle + 1]):
            edge = edges[position]
            touched = num_reached
            for pin in range(source_offsets[edge], source_offsets[edge + 1]):
                home = parts[sources[pin]]
                if counts[home, SENDS] == 0:
                    counts[home, SENDS] = 1
                    counts[home, OUTBOUND] += 1
                    counts[home, ROUTES] += num_reached
                    if counts[home, PINS_HERE] == 0:
                        counts[home, INCIDENT] += 1
                        touched += 1
            for pin in range(source_offsets[edge], source_offsets[edge + 1]):
                counts[parts[sources[pin]], SENDS] = 0
            crossings[edge] = max(touched - 1, 0)

        multiplicity = edge_offsets[bundle + 1] - edge_offsets[bundle]
        for position in range(num_reached):
            part = reached[position]
            counts[part, INBOUND] += multiplicity
            counts[part, INCIDENT] += multiplicity
            counts[part, SYNAPSES] += multiplicity * counts[part, PINS_HERE]
            counts[part, PINS_HERE] = 0
