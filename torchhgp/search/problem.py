"""What one search is asked: a graph, its options, and its limits as columns of integer loads."""

import copy
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from torchhgp.graph.bundles import Bundles, Population
from torchhgp.graph.storage.bundling import destination_counts
from torchhgp.graph.storage.quotient import contracted
from torchhgp.graph.storage.spikes import Spikes
from torchhgp.hardware.constraints import PART_LIMITS, Constraints, Kind
from torchhgp.scoring.assignments import without_gaps
from torchhgp.scoring.memory_needs import bits_alone
from torchhgp.scoring.node_loads import neurons_without_routes, whole_loads
from torchhgp.scoring.passes import sum_by

FREE = -1  # in place of a part's id, for a node that is not fixed
# The load of a fixed id, and its limit. A limit of 1 would give every column a slack of half in annealing.
ID_LOAD = 1 << 10
ROUTE_LOAD = 1 << 8  # the load of one route, so that an estimate can be a fraction of one
MOST_INDEX_GROWTH = 33  # an index multiplies the bits of a weight by less than this


@dataclass(eq=False)
class Problem:
    """The table of limits, applied to one graph. Each array has an entry for each node.

    Attributes:
        groups: numbered from 0 with no gaps. Leaving them out puts all nodes in one group.
        start: the parts to start from, with no gaps. None of them mixes groups.
        fixed: the id of the part that a node must end in, or `FREE`. The search keeps different ids apart,
            and `fixed.named` gives its parts those ids afterwards.
        blocks: numbered from 0 with no gaps. A block lies in one group, and ends in one part.
        num_parts: the exact number of parts, which `constraints` and `least_parts` already imply.
        least_parts: the fewest parts that the result may have.
        limits: the limit of each column of loads, by name. After size and inbound edges, which every level
            has, come only those that could bind. None is far above the whole graph's load, which keeps
            products with prices within 64 bits.
        sums: each node's load, for the columns that are sums over nodes. For routes and memory it is a first
            estimate.
    """

    graph: Bundles
    constraints: Constraints
    groups: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    _: KW_ONLY
    start: np.ndarray | None = None
    fixed: np.ndarray | None = None
    blocks: np.ndarray | None = None
    populations: Mapping[str, Population] = field(default_factory=dict)
    spikes: Spikes | None = None
    objective: str = "connectivity"
    num_parts: int | None = None
    least_parts: int = 0
    limits: dict[str, int] = field(init=False, default_factory=dict)
    sums: dict[str, np.ndarray] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        if not len(self.groups):
            self.groups = np.zeros(len(self.graph.node_sizes), np.int64)
        for name, limit in PART_LIMITS.items():
            if limit.kind is Kind.ROUTES:
                self._add_column_of_routes()
            elif name == "max_synapses" and self._memory_bounds_synapses():
                continue
            elif name in self.constraints.limits() or name in ("max_size", "max_inbound"):
                self._add_column(name)
        if self.fixed is not None:
            self._add_column_of_ids(self.fixed)

    def _memory_bounds_synapses(self) -> bool:
        """Whether parts within `max_memory` keep `max_synapses` too."""
        limits = self.constraints
        if limits.max_memory is None or limits.share_kernels:
            return False
        return 8 * limits.max_memory // limits.memory.weight_bits <= limits.capacity("max_synapses")

    def _add_column(self, name: str) -> None:
        if PART_LIMITS[name].kind in (Kind.SUM, Kind.MEMORY):
            self.sums[name], capacity = whole_loads(self.graph, self.constraints, name)
            total = int(self.sums[name].sum())
            if name == "max_memory" and not self.constraints.memory.is_additive:
                total = int(bits_alone(self.graph, self.constraints.memory).sum()) * MOST_INDEX_GROWTH
        else:
            capacity = self.constraints.capacity(name)
            total = len(self.graph.weights)

        if capacity < total:
            self.limits[name] = capacity
        elif name == "max_size":
            self.limits[name] = max(total, 1)
        elif name == "max_inbound":  # the search may count an extra bundle as an edge
            self.limits[name] = max(total + len(self.graph.extra_edges), 1)

    def _add_column_of_routes(self) -> None:
        """It starts with the routes that no partition changes. `counting/` fills in the others."""
        if self.constraints.max_routes is None:
            return
        chip = self.constraints.chip
        most_routes = int(destination_counts(self.graph).sum()) * (chip.entries_between_chips if chip else 1)
        routes = np.zeros(len(self.groups), np.int64)
        if chip and chip.copies_neurons:
            routes = neurons_without_routes(self.graph)
        if self.constraints.max_routes < most_routes + routes.sum():
            self.sums["max_routes"] = ROUTE_LOAD * routes.clip(max=self.constraints.max_routes)
            self.limits["max_routes"] = ROUTE_LOAD * self.constraints.max_routes

    def _add_column_of_ids(self, fixed: np.ndarray) -> None:
        """The first node of each id takes the whole limit, so no two ids share a part."""
        ids, first_nodes = np.unique(fixed, return_index=True)
        first_nodes = first_nodes[ids != FREE]
        if len(first_nodes) > 1:
            self.sums["fixed"] = np.zeros(len(fixed), np.int64)
            self.sums["fixed"][first_nodes] = ID_LOAD
            self.limits["fixed"] = ID_LOAD

    @property
    def has_shapes(self) -> bool:
        """Whether any population has several axes, as a convolutional layer does."""
        return any(len(each.shape) > 1 for each in self.populations.values())

    def starting_from(self, start: np.ndarray | None) -> "Problem":
        return self._with(start=start)

    def in_blocks(self, blocks: np.ndarray, fixed: np.ndarray | None) -> "Problem":
        """`fixed` holds whole blocks, under the same ids."""
        return self._with(blocks=blocks, fixed=fixed)

    def with_sum(self, name: str, loads: np.ndarray, limit: int) -> "Problem":
        """The problem with a further column, which is a sum over nodes."""
        return self._with(sums={**self.sums, name: loads}, limits={**self.limits, name: limit})

    def with_equal_weights(self) -> "Problem":
        """The same limits, with every edge as costly as any other."""
        return self._with(graph=self.graph._replace(weights=np.ones_like(self.graph.weights)))

    def contracted(self, clusters: np.ndarray, most_pins: float = np.inf) -> "Problem":
        """The problem whose nodes are these clusters, each within one group. See `quotient.contracted`."""
        count = int(clusters.max()) + 1
        start = None
        if self.start is not None:
            start = without_gaps(_per_cluster(self.start, clusters, count))[1]
        return self._with(
            graph=contracted(self.graph, clusters, count, most_pins),
            groups=_per_cluster(self.groups, clusters, count),
            sums={name: sum_by(clusters, loads, count) for name, loads in self.sums.items()},
            start=start,
            fixed=None,
            blocks=None,
            populations={},
            spikes=None,
        )

    def _with(self, **changes: Any) -> "Problem":
        """A changed copy that keeps its columns, which `dataclasses.replace` would count again."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed


def _per_cluster(values: np.ndarray, clusters: np.ndarray, count: int) -> np.ndarray:
    """The value of the last node of each cluster."""
    of_clusters = np.zeros(count, np.int64)
    of_clusters[clusters] = values
    return of_clusters
