"""The weight that each part sends to each other part."""

import numpy as np

from torchhgp.runtime.work_queue import shared


@shared
def send(
    start: int,
    stop: int,
    parts: np.ndarray,
    source_offsets: np.ndarray,
    sources: np.ndarray,
    edge_bundle: np.ndarray,
    destination_offsets: np.ndarray,
    destinations: np.ndarray,
    stream_offsets: np.ndarray,
    edges: np.ndarray,
    weights: np.ndarray,
    slots: np.ndarray,
    receivers: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Write the rows of the parts `start` to `stop - 1`, each from its first slot on, in any order."""
    last_stream = np.full(len(slots), -1, np.int64)
    slot_of = np.full(len(slots), -1, np.int64)
    for home in range(start, stop):
        free = slots[home]
        for stream in range(stream_offsets[home], stream_offsets[home + 1]):
            edge = edges[stream]
            bundle = edge_bundle[edge]
            last_stream[home] = stream
            for pins in (
                sources[source_offsets[edge] : source_offsets[edge + 1]],
                destinations[destination_offsets[bundle] : destination_offsets[bundle + 1]],
            ):
                for node in pins:
                    part = parts[node]
                    if last_stream[part] != stream:
                        last_stream[part] = stream
                        if slot_of[part] < slots[home]:
                            slot_of[part] = free
                            receivers[free] = part
                            free += 1
                        sums[slot_of[part]] += weights[stream]
