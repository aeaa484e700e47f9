"""The connectivity of an assignment, and what each part counts toward every limit."""

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.quotient import one_destination_a_part
from torchhgp.graph.storage.rows import group
from torchhgp.kernels.scoring.counts_host import COLUMNS, count_bundles
from torchhgp.scoring.node_loads import NODE_LOADS
from torchhgp.scoring.passes import sum_by, sum_over_ranges

# The limits that `count_bundles` counts, in the order of its columns.
_KERNEL_LIMITS = "max_inbound", "max_outbound", "max_incident", "max_synapses", "max_routes"


class Score:
    """The connectivity of an assignment, and what each part counts toward every limit, set or not."""

    def __init__(
        self, bundles: Bundles, parts: np.ndarray, crossings: np.ndarray, counts: dict[str, np.ndarray]
    ) -> None:
        self.crossings = crossings  # int32 [edges]: the parts that each touches, less one
        # No term is negative, so nothing cancels, and the order of the sum is that of the edges.
        self.connectivity = float((bundles.weights * crossings).sum())
        self._bundles, self._parts, self._counts = bundles, parts, counts

    def counts(self, name: str) -> np.ndarray:
        """What each part counts toward the limit `name`. Sums over nodes are worked out on first use."""
        if name not in self._counts:
            num_parts = len(self._counts["max_inbound"])
            self._counts[name] = sum_by(self._parts, NODE_LOADS[name](self._bundles), num_parts)
        return self._counts[name]


def score(bundles: Bundles, assignment: np.ndarray, num_parts: int) -> Score:
    """Score an assignment whose ids lie in `range(num_parts)`. O(bundled pins)."""
    parts = np.array(assignment, np.int32)
    if len(bundles.extra_edges):
        # The kernel takes one bundle an edge. This form has that, but has lost the synapses.
        crossings, counts = _count(one_destination_a_part(bundles, parts, num_parts), parts, num_parts)
        del counts["max_synapses"]
    else:
        crossings, counts = _count(bundles, parts, num_parts)
    return Score(bundles, parts, crossings, counts)


def _count(bundles: Bundles, parts: np.ndarray, num_parts: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    num_edges = len(bundles.weights)
    num_bundles = len(bundles.destination_offsets) - 1
    edges = group(bundles.edge_bundle, np.arange(num_edges, dtype=np.int32), num_bundles)
    destinations = bundles.destination_offsets, bundles.destinations
    sources = bundles.source_offsets, bundles.sources
    crossings = np.empty(num_edges, np.int32)

    def add(start: int, stop: int, counts: np.ndarray) -> None:
        count_bundles(start, stop, counts, parts, destinations, edges, sources, crossings)

    counts = sum_over_ranges(add, bundles.destination_offsets + edges.offsets, (num_parts, COLUMNS))
    return crossings, dict(zip(_KERNEL_LIMITS, counts.T.copy()))
