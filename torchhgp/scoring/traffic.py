"""Connectivity, split by the part that sends and the part that receives."""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import destination_counts
from torchhgp.graph.storage.quotient import one_destination_a_part
from torchhgp.graph.storage.rows import offsets_of
from torchhgp.kernels.scoring.traffic_host import TrafficStreams, send
from torchhgp.runtime.threads import over_rows
from torchhgp.scoring.passes import first_sources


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
    streams = _streams(bundles, first_pins, parts, num_parts)
    num_pins = destination_counts(bundles) + np.diff(bundles.source_offsets)
    work = offsets_of(num_pins[streams.edges])[streams.offsets]

    # A row needs at most one slot for each pin of its streams, and at most one for each part.
    slots = offsets_of(np.minimum(np.diff(work), num_parts))
    receivers = np.zeros(slots[-1], np.int64)
    sums = np.zeros(slots[-1], np.float64)
    sources = bundles.source_offsets, bundles.sources
    destinations = bundles.destination_offsets, bundles.destinations
    matrix = slots, receivers, sums
    over_rows(send, work, parts, sources, bundles.edge_bundle, destinations, streams, matrix, cost=2)

    used = np.flatnonzero(sums)
    senders = np.searchsorted(slots, used, side="right") - 1
    order = np.argsort(senders * num_parts + receivers[used])
    return Traffic(senders[order], receivers[used[order]], sums[used[order]])


def _first_pins(bundles: Bundles) -> np.ndarray:
    """The node of each edge's first pin, or -1 where the edge has no pin."""
    has_source, sources = first_sources(bundles)
    is_input = ~has_source & (destination_counts(bundles) > 0)
    starts = bundles.destination_offsets
    first_pins = np.full(len(has_source), -1)
    first_pins[is_input] = bundles.destinations[starts[bundles.edge_bundle[is_input]]]
    np.minimum.at(first_pins, bundles.extra_edges, bundles.destinations[starts[bundles.extra_bundles]])
    first_pins[has_source] = sources
    return first_pins


def _streams(bundles: Bundles, first_pins: np.ndarray, parts: np.ndarray, num_parts: int) -> TrafficStreams:
    """Join the edges of one bundle that leave one part, so that the bundle is read once for them all."""
    edges = np.flatnonzero((first_pins >= 0) & (bundles.weights > 0))
    senders = parts[first_pins[edges]].astype(np.int64)
    keys = senders * len(bundles.destination_offsets) + bundles.edge_bundle[edges]
    _, firsts, edge_streams = np.unique(keys, return_index=True, return_inverse=True)
    return TrafficStreams(
        offsets=np.searchsorted(senders[firsts], np.arange(num_parts + 1)),
        edges=edges[firsts],
        weights=np.bincount(edge_streams, bundles.weights[edges]).astype(np.float64),
    )
