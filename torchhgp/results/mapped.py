"""What a `Partition` and a `Placement` both offer: predictions, reports and exports."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch

from torchhgp.errors import InputError
from torchhgp.graph.formats.atomic import PathLike, atomic_write
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.hardware.constraints import Constraints
from torchhgp.results.exports.pynn.network import PynnNetwork
from torchhgp.results.exports.pynn.wiring import pynn_wiring
from torchhgp.results.exports.sanafe import sanafe_network
from torchhgp.results.exports.synapses import Strengths
from torchhgp.results.exports.tables import CoreTables, core_tables
from torchhgp.results.outcome import Outcome
from torchhgp.results.program import Program
from torchhgp.results.reports.boxes import Box, boxes
from torchhgp.results.reports.page import page
from torchhgp.results.reports.plot import plot
from torchhgp.results.reports.summary import summary_html, summary_text
from torchhgp.results.reports.tradeoff import tradeoff_figure
from torchhgp.runtime.threads import torch_within_room


class Mapped:
    """What a `Partition` and a `Placement` both have. A core is a part's id, or else a physical core.

    Printing one gives its cores, its cost, and the fullest core against each limit. Tensors are on the
    graph's device. They are the caller's: changing one changes nothing else.

    Attributes:
        assignment: int64 [nodes]: each node's core.
        num_parts: the cores in use.
        num_chips: the chips that they take, or `None` without a chip of known size.
        connectivity: Σ weight × (parts that the edge touches − 1), in float64 from the original weights.
        valid: whether every limit holds.
        graph, constraints: what was partitioned, and under which limits.
    """

    def __init__(self, graph: Hypergraph, outcome: Outcome) -> None:
        self.graph = graph
        self._outcome = outcome
        self.constraints: Constraints = outcome.constraints
        self.assignment = self._tensor(outcome.cores[outcome.parts])
        self.num_parts = outcome.num_parts
        self.num_chips = outcome.num_chips
        self.connectivity = outcome.score.connectivity
        self.valid = outcome.valid

    @property
    def violations(self) -> list[str]:
        """A sentence for each part and each limit that it breaks."""
        return list(self._outcome.violations)

    @property
    def num_relays(self) -> int:
        """The nodes that splitting wide neurons added to `graph`."""
        return self.graph.num_relays

    @property
    def block_shapes(self) -> dict[str, tuple[int, ...]] | None:
        """The shape of the blocks that tile each population, or `None` without `blocks`."""
        shapes = self._outcome.block_shapes
        return None if shapes is None else dict(shapes)

    @block_shapes.setter
    def block_shapes(self, shapes: dict[str, tuple[int, ...]] | None) -> None:
        self._outcome.block_shapes = shapes

    @property
    def objective(self) -> str:
        """What was sought, and what reports open with: "connectivity" or "time". It may be set."""
        return self._outcome.objective

    @objective.setter
    def objective(self, objective: str) -> None:
        self._outcome.objective = objective

    @property
    def step_time(self) -> float | None:
        """Predicted seconds a step, or `None` where the chip has no costs."""
        prediction = self._outcome.prediction
        return None if prediction is None else prediction.time

    @property
    def step_energy(self) -> float | None:
        """Predicted joules a step, or `None` where the chip has no costs."""
        prediction = self._outcome.prediction
        return None if prediction is None else prediction.energy

    @property
    def packets_needed(self) -> float:
        """Σ weight × the cores that hold the edge's destinations. The sender's own core counts too."""
        return self._outcome.packets.needed

    @property
    def packets_delivered(self) -> float:
        """The packets that arrive. They exceed those needed on a chip that routes by the sending core."""
        return self._outcome.packets.delivered

    def by_population(self) -> dict[str, torch.Tensor]:
        """Each layer's cores, in the layer's shape. Empty unless the graph came from a model."""
        return {name: self._tensor(self._outcome.layer_cores(name)) for name in self._outcome.populations}

    def boxes(self) -> dict[int, list[Box]]:
        """For a mapping in blocks, what each core holds: pairs of a population and a slice for each axis.

        Any other mapping raises `InputError`.
        """
        return boxes(self._outcome)

    def core_tables(self) -> CoreTables:
        """The neuron slots, inbound axons and outgoing routes of each core. It never lists synapses."""
        return core_tables(self._outcome)

    def program(self, *, dt: float | None = None, progress: bool | None = None) -> Program:
        """Each core's neurons, weights and delays, for a graph that was read from a model or from NIR.

        It is checked on a short run of the model's example. A network that no program computes exactly raises
        `UnsupportedModelError`. `dt` is the seconds of a step, for NIR's time constants. `progress` is as in
        `partition`.
        """
        return Program(self._outcome, dt, progress)

    def to_nir(self, network: Any) -> Any:
        """A copy of the NIR graph that was partitioned, with each population's cores in `metadata["core"]`.

        `network` is a `nir.NIRGraph`, or the path of its file.
        """
        from torchhgp.results.exports.nir import with_cores  # Importing nir is slow.

        return with_cores(self._outcome, network)

    def to_sanafe(self, architecture: Any = None, *, strengths: Strengths = 1.0) -> Any:
        """A `sanafe.Network` on the cores of `architecture`, by default SANA-FE's Loihi.

        A hypergraph holds no synaptic weights, so `strengths` gives them: one number, or a function
        from arrays of node ids `(pre, post)` to an array. Neurons have SANA-FE's default attributes.
        """
        return sanafe_network(self._outcome, architecture, strengths)

    def to_pynn(self, sim: Any, *, strengths: Strengths = 1.0, cell: Any = None) -> PynnNetwork:
        """Build the wiring in the PyNN back end `sim`, after its `setup`: a `Population` for each core.

        `strengths` is as for `to_sanafe`. Negative ones go to the inhibitory receptor. `cell` is the type of
        all neurons, by default `sim.IF_curr_exp()`. A core of inputs becomes a `SpikeSourceArray`.
        """
        return pynn_wiring(self._outcome, sim, strengths, cell)

    def save(self, path: PathLike) -> None:
        """Write each node's core to `path`: one a line or, to a `.csv`, as node, population, index, part."""
        from torchhgp.graph.formats.partitions import write_partition

        cores = self._outcome.cores[self._outcome.parts]
        write_partition(path, cores, self.graph.populations, self.graph.node_names)

    def plot(self) -> Any:
        """A matplotlib figure of how full the cores are, their traffic, their layers, and any mesh.

        It needs the extra `plot`, and raises `ImportError` without it.
        """
        return plot(self._outcome)

    def report(self, path: PathLike, *, title: str = "Network on cores") -> None:
        """Write one HTML page to `path`, under `title`. It needs no network and no other file."""
        html = page(self._outcome, title).encode()
        with atomic_write(path) as file:
            file.write(html)

    def __str__(self) -> str:
        return summary_text(self._outcome)

    def _repr_html_(self) -> str:
        return summary_html(self._outcome)

    @torch_within_room()
    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.tensor(array, device=self.graph.device)


def plot_tradeoff(results: Iterable[Mapped]) -> Any:
    """A matplotlib figure of cores against predicted time and energy, for `results` such as `tradeoff`'s."""
    return tradeoff_figure(outcomes_by_cores(results))


def outcomes_by_cores(results: Iterable[Mapped]) -> list[Outcome]:
    """The outcomes of results that all have a prediction, by rising number of cores."""
    listed = list(results) if isinstance(results, Iterable) else []
    if not listed or not all(isinstance(each, Mapped) and each.step_time is not None for each in listed):
        raise InputError("Give a list of results on a chip with costs, such as torchhgp.tradeoff returns.")
    return sorted((each._outcome for each in listed), key=lambda outcome: outcome.num_parts)
