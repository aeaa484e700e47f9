"""The scorer's pass over all bundles."""

import numpy as np

from torchhgp.runtime.jit import kernel

# The columns of a part's row. The last two are scratch, and are zero again after each bundle.
INBOUND, OUTBOUND, INCIDENT, SYNAPSES, ROUTES, PINS_HERE, SENDS, COLUMNS = range(8)


@kernel
def count_bundles(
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
