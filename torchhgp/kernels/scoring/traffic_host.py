"""The weight that each part sends to each other part."""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.scoring.passes_host import Csr
from torchhgp.runtime.work_queue import shared


class TrafficStreams(NamedTuple):
    """For each part, its streams. A stream is all the edges of one bundle that leave one part."""

    offsets: np.ndarray  # int64 [parts + 1]
    edges: np.ndarray  # int64 [streams]: any one edge of each, since all touch the same parts
    weights: np.ndarray  # float64 [streams]: the sum over its edges


@shared
def send(
    start: int,
    stop: int,
    parts: np.ndarray,
    edge_sources: Csr,
    edge_bundle: np.ndarray,
    bundle_destinations: Csr,
    streams: TrafficStreams,
    matrix: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Write the rows of the parts `start` to `stop - 1` into the traffic `matrix`. O(pins of streams).

    `matrix` is the first slot of each row, and a receiver and a sum for each slot. Rows are left unsorted.
    """
    source_offsets, sources = edge_sources
    destination_offsets, destinations = bundle_destinations
    stream_offsets, edges, weights = streams
    slots, receivers, sums = matrix
    last_stream = np.full(len(slots), -1, np.int64)  # for each part, the last stream that it received
    slot_of = np.full(len(slots), -1, np.int64)  # for each part, its slot in the last row that it is in
    for sender in range(start, stop):
        free = slots[sender]
        for stream in range(stream_offsets[sender], stream_offsets[sender + 1]):
            edge = edges[stream]
            bundle = edge_bundle[edge]
            last_stream[sender] = stream  # so that the part sends nothing to itself
            for pins in (
                sources[source_offsets[edge] : source_offsets[edge + 1]],
                destinations[destination_offsets[bundle] : destination_offsets[bundle + 1]],
            ):
                for node in pins:
                    part = parts[node]
                    if last_stream[part] != stream:
                        last_stream[part] = stream
                        if slot_of[part] < slots[sender]:  # the part has no slot in this row yet
                            slot_of[part] = free
                            receivers[free] = part
                            free += 1
                        sums[slot_of[part]] += weights[stream]
