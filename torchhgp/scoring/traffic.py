"""Connectivity, split by the part that sends and the part that receives."""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import destination_counts
from torchhgp.graph.storage.quotient import one_destination_a_part
from torchhgp.graph.storage.rows import offsets_of
from torchhgp.kernels.scoring.traffic_host import send
from torchhgp.runtime.threads import over_rows


class Traffic(NamedTuple):
    """The non-zeros of a part × part matrix, in row-major order."""

    senders: np.ndarray  # int64
    receivers: np.ndarray  # int64
    weights: np.ndarray  # float64


def traffic(bundles: Bundles, parts: np.ndarray, num_parts: int) -> Traffic:
    """Each edge sends its weight from the part of its first pin to every other part that it touches.

    The first pin is the lowest source or, with no source, the lowest destination. So the diagonal is
    empty, and the entries add up to the connectivity.
    """
    parts = np.array(parts, np.int32)
    first_pins = _first_pins(bundles)
    if len(bundles.extra_edges):
        bundles = one_destination_a_part(bundles, parts, num_parts)
    homes, edges, weights = _streams(bundles, first_pins, parts)
    stream_offsets = np.searchsorted(homes, np.arange(num_parts + 1))
    pins = destination_counts(bundles) + np.diff(bundles.source_offsets)
    work = offsets_of(pins[edges])[stream_offsets]
    slots = offsets_of(np.minimum(np.diff(work), num_parts))
    receivers, sums = np.zeros(slots[-1], np.int64), np.zeros(slots[-1], np.float64)
    sources = bundles.source_offsets, bundles.sources
    destinations = bundles.edge_bundle, bundles.destination_offsets, bundles.destinations
    streams = stream_offsets, edges, weights
    over_rows(send, work, parts, *sources, *destinations, *streams, slots, receivers, sums, cost=2)
    used = np.flatnonzero(sums)
    senders = np.searchsorted(slots, used, side="right") - 1
    order = np.argsort(senders * num_parts + receivers[used])
    return Traffic(senders[order], receivers[used[order]], sums[used[order]])


def _first_pins(bundles: Bundles) -> np.ndarray:
    """Of each edge, or -1 where it has no pin."""
    has_source = np.diff(bundles.source_offsets) > 0
    enters = ~has_source & (destination_counts(bundles) > 0)
    first_pins, starts = np.full(len(has_source), -1), bundles.destination_offsets
    first_pins[enters] = bundles.destinations[starts[bundles.edge_bundle[enters]]]
    np.minimum.at(first_pins, bundles.extra_edges, bundles.destinations[starts[bundles.extra_bundles]])
    first_pins[has_source] = bundles.sources[bundles.source_offsets[:-1][has_source]]
    return first_pins


def _streams(
    bundles: Bundles, first_pins: np.ndarray, parts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join the edges of one bundle that leave one part: that part, one of the edges, and their weight."""
    edges = np.flatnonzero((first_pins >= 0) & (bundles.weights > 0))
    homes = parts[first_pins[edges]].astype(np.int64)
    keys = homes * len(bundles.destination_offsets) + bundles.edge_bundle[edges]
    _, first, stream = np.unique(keys, return_index=True, return_inverse=True)
    return homes[first], edges[first], np.bincount(stream, bundles.weights[edges]).astype(np.float64)
