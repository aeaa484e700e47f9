"""A scored assignment of nodes to parts, and `evaluate`, which makes one."""

from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from torchhgp.constraints import PART_LIMITS, Constraints, resolve
from torchhgp.formats.atomic import PathLike, atomic_write
from torchhgp.hypergraph import Hypergraph, require_graph
from torchhgp.reports.outcome import Outcome
from torchhgp.reports.summary import summary_html, summary_text
from torchhgp.scoring.assignments import checked_assignment

if TYPE_CHECKING:
    from torchhgp.exports.sanafe import Strengths

_LIMIT_OF = {limit.attribute: name for name, limit in PART_LIMITS.items()}


def evaluate(graph: Hypergraph, assignment: Any, constraints: Constraints | str = "small") -> "Partition":
    """Score any tool's assignment: a list, array or tensor with a part id for each node.

    Unused ids are dropped and the others keep their order. A broken limit is no error: see `valid`.
    """
    require_graph(graph, "evaluate")
    return Partition(graph, checked_assignment(assignment, graph.num_nodes), resolve(constraints))


class Partition:
    """Which part holds each node, what that costs, and whether it keeps the limits.

    Attributes:
        assignment: int64 [nodes], with ids from 0 to `num_parts - 1` and no part empty.
        connectivity: Σ weight × (parts that the edge touches − 1).
        sizes, inbound, outbound, incident, synapses, routes: int64 [parts]; see `Constraints`.
        work: float64 [parts]: synaptic operations a step.
        valid: whether every limit holds.
        num_chips: the chips that the parts take, or `None` without a chip of known size.
        seconds: the time that each phase of the search took.
        graph, constraints: what was partitioned, and under which limits.

    Tensors are on the graph's device. They are the caller's: changing one changes nothing else.
    """

    def __init__(self, graph: Hypergraph, ids: np.ndarray, constraints: Constraints) -> None:
        self.graph = graph
        self.constraints = constraints
        self._outcome = outcome = Outcome(graph.bundles, graph.populations, constraints, ids)
        self.assignment = self._tensor(outcome.parts)
        self.num_parts = outcome.num_parts
        self.num_chips = outcome.num_chips
        self.connectivity = outcome.score.connectivity
        self.valid = outcome.valid
        self.seconds: dict[str, float] = {}

    def __getattr__(self, attribute: str) -> Any:
        """The count of each row of the table of limits, on first use."""
        if attribute not in _LIMIT_OF:
            raise AttributeError(f"'Partition' object has no attribute {attribute!r}")
        counts = self._outcome.score.counts(_LIMIT_OF[attribute])
        return vars(self).setdefault(attribute, self._tensor(counts))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_LIMIT_OF]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Score again, so that a pickle holds whatever this release works out from an assignment."""
        Partition.__init__(
            self, state["graph"], (old := state["_outcome"]).given_ids[old.parts], old.constraints
        )
        vars(self).update({name: value for name, value in state.items() if name != "_outcome"})

    @property
    def violations(self) -> list[str]:
        """A sentence for each part and each limit that it breaks."""
        return list(self._outcome.violations)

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

    def by_population(self) -> dict[str, torch.Tensor]:
        """Each layer's part ids, in the layer's shape. Empty unless the graph came from a model."""
        return {name: self._tensor(self._outcome.layer(name)) for name in self._outcome.populations}

    def save(self, path: PathLike) -> None:
        """Write one part id a line or, to a `.csv`, the columns node, population, index and part."""
        from torchhgp.formats.partitions import write_partition

        write_partition(path, self._outcome.parts, self.graph.populations, self.graph.node_names)

    def plot(self) -> Any:
        """A matplotlib figure of how full the parts are, their traffic, and their layers."""
        from torchhgp.reports.plot import plot

        return plot(self._outcome)

    def report(self, path: PathLike, *, title: str = "Network on cores") -> None:
        """Write one HTML page that needs no network and no other file."""
        from torchhgp.reports.page import page

        html = page(self._outcome, title).encode()
        with atomic_write(path) as file:
            file.write(html)

    def to_sanafe(self, architecture: Any = None, *, strengths: "Strengths" = 1.0) -> Any:
        """A `sanafe.Network` with part `p` on core `p` of `architecture`, by default SANA-FE's Loihi.

        A hypergraph holds no synaptic weights, so `strengths` gives them: one number, or a function
        from arrays of node ids `(pre, post)` to an array. Neurons have SANA-FE's default attributes.
        """
        from torchhgp.exports.sanafe import sanafe_network

        return sanafe_network(self._outcome, architecture, strengths)

    def __str__(self) -> str:
        return summary_text(self._outcome)

    def __repr__(self) -> str:
        return (
            f"Partition(num_parts={self.num_parts}, connectivity={self.connectivity!r}, valid={self.valid})"
        )

    def _repr_html_(self) -> str:
        return summary_html(self._outcome)

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.tensor(array, device=self.graph.device)
