"""A scored assignment of nodes to parts, and `evaluate`, which makes one."""

import warnings
from typing import Any

import numpy as np
import torch

from torchhgp.graph.hypergraph import Hypergraph, require_graph
from torchhgp.hardware.chip_files import refuse_unknown_keys
from torchhgp.hardware.chips import Mesh
from torchhgp.hardware.constraints import PART_LIMITS, Constraints, ConstraintsLike
from torchhgp.hardware.overrides import OVERRIDES, overridden
from torchhgp.placing.requests import checked_request
from torchhgp.results.mapped import Mapped
from torchhgp.results.outcome import Outcome
from torchhgp.results.placement import Placement
from torchhgp.scoring.assignments import checked_assignment

_LIMIT_OF_ATTRIBUTE = {limit.attribute: name for name, limit in PART_LIMITS.items()}


def evaluate(
    graph: Hypergraph, assignment: Any, constraints: ConstraintsLike = "small", **overrides: Any
) -> "Partition":
    """Score any tool's `assignment` of a `Hypergraph`, `graph`, and return it as a `Partition`.

    Args:
        assignment: a list, array or tensor, [nodes], of whole numbers from 0. Unused ids are dropped and the
            others keep their order, so ids from 1 work.
        constraints: as in `partition`. A broken limit is no error: see `valid`.
        overrides: a limit, such as `max_parts=128`, replaces that one limit of `constraints`.
    """
    require_graph(graph, "evaluate")
    refuse_unknown_keys(overrides, OVERRIDES, "given to evaluate")
    constraints = overridden(constraints, overrides)
    return Partition(graph, checked_assignment(assignment, graph.num_nodes), constraints)


class Partition(Mapped):
    """Which part holds each node. Ids run from 0, and no part is empty. It has all that `Mapped` has.

    Attributes:
        sizes, inbound, outbound, incident, synapses, routes, memory: int64 [parts]: what each limit of
            `Constraints` counts, whether it is set or not.
        work: float64 [parts]: synaptic operations a step.
        seconds: the time that each phase of the search took. It is empty after `evaluate`.
    """

    def __init__(self, graph: Hypergraph, ids: np.ndarray, constraints: Constraints) -> None:
        super().__init__(graph, Outcome(graph.bundles, graph.populations, constraints, ids, graph.details))
        self.seconds: dict[str, float] = {}

    def __getattr__(self, attribute: str) -> Any:
        """Make `sizes`, `inbound` and the other counts that the table of limits names, on first use."""
        if attribute not in _LIMIT_OF_ATTRIBUTE:
            raise AttributeError(f"'Partition' object has no attribute {attribute!r}")
        counts = self._outcome.score.counts(_LIMIT_OF_ATTRIBUTE[attribute])
        return vars(self).setdefault(attribute, self._tensor(counts))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_LIMIT_OF_ATTRIBUTE]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Score again, so that a pickle holds whatever this release works out from an assignment."""
        old = state["_outcome"]
        Partition.__init__(self, state["graph"], old.given_ids[old.parts], old.constraints)
        vars(self).update({name: value for name, value in state.items() if name != "_outcome"})
        self.block_shapes = old.block_shapes
        self.objective = old.objective

    @property
    def cut(self) -> float:
        """The weight of the edges that touch several parts."""
        return float(self._outcome.bundles.weights[self._outcome.score.crossings > 0].sum())

    def traffic(self) -> torch.Tensor:
        """Sparse COO float64 [parts, parts]: the weight that each part (row) sends to each other part.

        The entries add up to `connectivity`. An edge with several sources leaves from the part of the
        lowest, and one with none from the part of its lowest destination.
        """
        senders, receivers, weights = self._outcome.traffic
        return torch.sparse_coo_tensor(
            self._tensor(np.stack([senders, receivers])),
            self._tensor(weights),
            (self.num_parts, self.num_parts),
            device=self.graph.device,
            check_invariants=False,
            is_coalesced=True,
        )

    def place(
        self, mesh: Mesh | None = None, *, dead: Any = (), pinned: Any = None, seed: int = 0
    ) -> Placement:
        """A physical core for each part, with little traffic between chips first, and then few hops.

        Args:
            mesh: None is the chip's own, on as few chips as hold the parts.
            dead: cores not to use.
            pinned: a dict from part to core.
            seed: the same seed gives the same placement.

        Raises:
            InputError: there are more parts than live cores, a core is not on the mesh, or a pinned core is
                dead or taken.
        """
        from torchhgp.placing.pipeline import place

        request = checked_request(self.num_parts, self.constraints.chip, mesh, dead, pinned, seed)
        placement = Placement(self, request.mesh, place(self._outcome.traffic, request), dead=request.dead)
        if self.valid and not placement.valid:
            warnings.warn(
                f"This placement is not valid, since routes between chips take further entries: "
                f"{placement.violations[0]}. Place the parts on fewer chips, or partition again with a lower "
                "max_routes.",
                stacklevel=2,
            )
        return placement

    def __repr__(self) -> str:
        return (
            f"Partition(num_parts={self.num_parts}, connectivity={self.connectivity!r}, valid={self.valid})"
        )
