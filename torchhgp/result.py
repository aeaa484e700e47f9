"""A scored assignment of nodes to parts, and `evaluate`, which makes one."""

from functools import cached_property
from typing import Any

import numpy as np
import torch

from torchhgp.constraints import PART_LIMITS, Constraints, resolve
from torchhgp.hypergraph import Hypergraph
from torchhgp.scoring import score
from torchhgp.scoring.assignments import checked_assignment, without_gaps


def evaluate(graph: Hypergraph, assignment: Any, constraints: Constraints | str = "small") -> "Partition":
    """Score any tool's assignment. Unused part ids are dropped, and the others keep their order."""
    return Partition(graph, checked_assignment(assignment, graph.num_nodes), resolve(constraints))


class Partition:
    """Which part holds each node, what that costs, and whether it keeps the limits."""

    def __init__(self, graph: Hypergraph, ids: np.ndarray, constraints: Constraints) -> None:
        self._given_ids, parts = without_gaps(ids)
        self._score = score(graph.bundles, parts, len(self._given_ids))
        self.graph = graph
        self.constraints = constraints
        self.num_parts = len(self._given_ids)
        self.connectivity = self._score.connectivity
        self.seconds: dict[str, float] = {}
        tensors = (torch.tensor(array, device=graph.device) for array in (parts, *self._score[1:]))
        (
            self.assignment,
            self.sizes,
            self.inbound,
            self.outbound,
            self.incident,
            self.synapses,
            self.routes,
        ) = tensors

    @property
    def valid(self) -> bool:
        return not self.violations

    @cached_property
    def violations(self) -> list[str]:
        found = []
        for name, capacity in self.constraints.part_limits().items():
            counts = getattr(self._score, PART_LIMITS[name].count)
            for part in np.flatnonzero(counts > capacity):
                found.append(f"part {part} has {counts[part]:,}, and {name} is {capacity:,}")
        if self.num_parts > self.constraints.capacity("max_parts"):
            found.append(
                f"there are {self.num_parts:,} parts, and max_parts is {self.constraints.max_parts:,}"
            )
        return found
