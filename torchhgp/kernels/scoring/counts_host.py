"""The pass over all bundles that counts an assignment's connectivity, and its edges toward each limit."""

import numpy as np

from torchhgp.kernels.scoring.passes_host import Csr
from torchhgp.runtime.jit import kernel

# The columns of a part's row of counts. PINS_HERE and SENDS are scratch, and are zero between bundles.
INBOUND, OUTBOUND, INCIDENT, SYNAPSES, ROUTES, PINS_HERE, SENDS, COLUMNS = range(8)


@kernel
def count_bundles(
    start: int,
    stop: int,
    counts: np.ndarray,
    parts: np.ndarray,
    bundle_destinations: Csr,
    bundle_edges: Csr,
    edge_sources: Csr,
    crossings: np.ndarray,
) -> None:
    """Add the bundles `start` to `stop - 1` to `counts`, which is [parts, COLUMNS]. O(bundled pins).

    `crossings` gets, for each edge of these bundles, the number of parts that it touches, less one.
    """
    destination_offsets, destinations = bundle_destinations
    edge_offsets, edges = bundle_edges
    source_offsets, sources = edge_sources
    reached = np.empty(len(counts) + 1, np.uint32)
    for bundle in range(start, stop):
        num_reached = 0
        # Unsigned ids spare Numba's test for a negative index, and the list grows without a branch.
        for node in destinations[destination_offsets[bundle] : destination_offsets[bundle + 1]]:
            part = np.uint32(parts[np.uint32(node)])
            reached[num_reached] = part
            num_reached += counts[part, PINS_HERE] == 0
            counts[part, PINS_HERE] += 1

        # Each edge counts once in every part that holds a source of it.
        for position in range(edge_offsets[bundle], edge_offsets[bundle + 1]):
            edge = edges[position]
            num_touched = num_reached
            for pin in range(source_offsets[edge], source_offsets[edge + 1]):
                sender = parts[sources[pin]]
                if counts[sender, SENDS] == 0:
                    counts[sender, SENDS] = 1
                    counts[sender, OUTBOUND] += 1
                    counts[sender, ROUTES] += num_reached
                    if counts[sender, PINS_HERE] == 0:
                        counts[sender, INCIDENT] += 1
                        num_touched += 1
            for pin in range(source_offsets[edge], source_offsets[edge + 1]):
                counts[parts[sources[pin]], SENDS] = 0
            crossings[edge] = max(num_touched - 1, 0)

        # All the bundle's edges count in every part that holds a destination.
        num_edges = edge_offsets[bundle + 1] - edge_offsets[bundle]
        for position in range(num_reached):
            part = reached[position]
            counts[part, INBOUND] += num_edges
            counts[part, INCIDENT] += num_edges
            counts[part, SYNAPSES] += num_edges * counts[part, PINS_HERE]
            counts[part, PINS_HERE] = 0
