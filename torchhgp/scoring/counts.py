"""The connectivity of an assignment, and what each part counts toward every limit."""

import copy

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.quotient import one_destination_a_part
from torchhgp.graph.storage.rows import group
from torchhgp.hardware.constraints import Constraints
from torchhgp.kernels.scoring.counts_host import COLUMNS, count_bundles
from torchhgp.scoring.memory import MemoryCounter
from torchhgp.scoring.node_loads import NODE_LOADS, neurons_without_routes
from torchhgp.scoring.passes import sum_by, sum_over_ranges
from torchhgp.scoring.routes import routes_within
from torchhgp.scoring.sharing.counts import count_shared
from torchhgp.scoring.sharing.listed import listed_synapses, shared_convolutions
from torchhgp.scoring.slots import slot_order, slots_of

# The limits that `count_bundles` counts, in the order of its columns.
_KERNEL_LIMITS = "max_inbound", "max_outbound", "max_incident", "max_synapses", "max_routes"


class Score:
    """The connectivity of an assignment, and what each part counts toward every limit, set or not."""

    def __init__(self, bundles: Bundles, parts: np.ndarray, num_parts: int, constraints: Constraints) -> None:
        self._bundles = bundles
        self._parts = parts
        self._num_parts = num_parts
        self._memory = constraints.memory
        # `crossings` is int32 [edges]: the parts that each edge touches, less one.
        if len(bundles.extra_edges):
            # The kernel takes one bundle an edge. This form has that, but has lost the synapses.
            self.crossings, self._counts = _count(
                one_destination_a_part(bundles, parts, num_parts), parts, num_parts
            )
            del self._counts["max_synapses"]
        else:
            self.crossings, self._counts = _count(bundles, parts, num_parts)
        self._listed_routes = self._counts["max_routes"].copy()
        if constraints.chip and constraints.chip.copies_neurons:
            self._counts["max_routes"] += sum_by(parts, neurons_without_routes(bundles), num_parts)
        self._listed = bundles  # the synapses that are not shared
        self._shared_routes = np.zeros((2, 0), np.int64)  # the sending and the receiving part of each
        if shared_convolutions(bundles, constraints):
            self._count_with_shared_kernels(constraints)
        # No term is negative, so nothing cancels, and the order of the sum is that of the edges.
        self.connectivity = float((bundles.weights * self.crossings).sum())

    def counts(self, name: str) -> np.ndarray:
        """What each part counts toward the limit `name`. Memory and sums are counted on first use."""
        if name in self._counts:
            return self._counts[name]
        if name == "max_memory":
            bits = MemoryCounter(self._bundles, self._memory).bits(self._parts, self._num_parts)
            self._counts[name] = -(-bits // 8)
        else:
            self._counts[name] = sum_by(self._parts, NODE_LOADS[name](self._bundles), self._num_parts)
        return self._counts[name]

    def on_chips(self, chips: np.ndarray, entries: int) -> "Score":
        """The score with the parts on these `chips`, where a route to another takes so many `entries`."""
        placed = copy.copy(self)
        routes = self._counts["max_routes"] + (entries - 1) * self.routes_leaving(chips)
        placed._counts = self._counts | {"max_routes": routes}
        return placed

    def routes_leaving(self, places: np.ndarray | None = None) -> np.ndarray:
        """Each part's routes to parts with another place, such as a chip; by default to any other part."""
        num_parts = self._num_parts
        if places is None and self._listed is self._bundles:
            counts = self._counts
            own_routes = counts["max_outbound"] + counts["max_inbound"] - counts["max_incident"]
            return self._listed_routes - own_routes
        places = np.arange(num_parts) if places is None else places
        senders, receivers = self._shared_routes
        shared = np.bincount(senders[places[senders] != places[receivers]], minlength=num_parts)
        return shared + self._listed_routes - routes_within(self._listed, self._parts, places)

    def _count_with_shared_kernels(self, constraints: Constraints) -> None:
        """Replace the counts of axons, routes and memory by those of listed and shared synapses together."""
        parts, num_parts = self._parts, self._num_parts
        listed = listed_synapses(self._bundles, constraints)
        of_listed = Score(listed, parts, num_parts, constraints)
        slots = slots_of(slot_order(listed, self._memory), parts, num_parts)
        shared = count_shared(self._bundles, parts, slots, num_parts, constraints)
        self._listed = listed
        self._listed_routes = of_listed._listed_routes
        self._shared_routes = np.stack([shared.route_senders, shared.route_receivers])
        routes = np.bincount(shared.route_senders, minlength=num_parts)
        self._counts["max_routes"] = (
            of_listed.counts("max_routes") + routes * constraints.sharing.route_entries
        )
        self._counts["max_inbound"] = of_listed.counts("max_inbound") + shared.inbound
        self._counts["max_memory"] = of_listed.counts("max_memory") + -(-shared.bits // 8)


def score(
    bundles: Bundles, assignment: np.ndarray, num_parts: int, constraints: Constraints | None = None
) -> Score:
    """Score an assignment whose ids lie in `range(num_parts)`. O(bundled pins).

    `constraints` only say how memory and routes count.
    """
    return Score(bundles, np.array(assignment, np.int32), num_parts, constraints or Constraints())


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
