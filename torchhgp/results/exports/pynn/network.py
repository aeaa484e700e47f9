"""The populations of an export, the synapses between them, and the way back from their spikes."""

from typing import Any, NamedTuple

import numpy as np
import torch

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Population
from torchhgp.results.exports.pynn.backends import stepping_of
from torchhgp.runtime.memory import require_memory

SYNAPSE_BYTES = 150  # at the peak: the lists here, and the back end's copy of them
CLOCK = -1  # stands for the clock among nodes and among cores


class PynnSynapses(NamedTuple):
    """Synapses between nodes, with signed weights in PyNN's units."""

    pre: np.ndarray
    post: np.ndarray
    weights: np.ndarray
    delays: np.ndarray  # in milliseconds


class PynnNetwork(dict[int, Any]):
    """A dict from each core to its PyNN `Population`, whose neurons are in slot order and record spikes.

    Attributes:
        nodes: by core, the node id of each neuron of its population.
        projections: a PyNN `Projection` for each pair of cores and each receptor that has synapses.
        clock: a further population of one neuron, which brings a program's biases. `None` without any.
        duration: the milliseconds to run for all layers to answer all `inputs`, or `None` without any.
    """

    def __init__(self, sim: Any, num_nodes: int, layers: dict[str, Population]) -> None:
        super().__init__()
        self.nodes: dict[int, np.ndarray] = {}
        self.projections: list[Any] = []
        self.clock: Any = None
        self.duration: float | None = None
        self._sim = sim
        self._step = float(sim.get_time_step())
        self._layers = layers
        # The last entries of these two are the clock's.
        self._core_of_node = np.full(num_nodes + 1, CLOCK, np.int64)
        self._slot_of_node = np.zeros(num_nodes + 1, np.int64)
        self._start_of_node = np.zeros(num_nodes, np.int64)
        self._num_steps: int | None = None

    def spikes(self) -> dict[str, torch.Tensor]:
        """Each layer's spikes as float32 [steps, *shape]. Call it after `sim.run` and before `sim.end`.

        For a program they are shifted back by the layer's lag, so that step t is the model's step t.
        """
        elapsed = round(self._sim.get_current_time() / self._step)
        if elapsed == 0 or elapsed < round((self.duration or 0) / self._step):
            length = "..." if self.duration is None else f"{self.duration:g}"
            raise InputError(f"The simulation has taken {elapsed:,} steps. Call sim.run({length}) first.")
        num_steps = self._num_steps or elapsed
        shape = num_steps, len(self._start_of_node)
        require_memory(4 * shape[0] * shape[1], f"The spikes of {shape[1]:,} neurons in {num_steps:,} steps")
        counts = np.zeros(shape, np.float32)
        for core, population in self.items():
            for train in population.get_data("spikes").segments[-1].spiketrains:
                node = self.nodes[core][train.annotations["source_index"]]
                times = train.rescale("ms").magnitude
                steps = np.rint(times / self._step).astype(np.int64) - self._start_of_node[node]
                np.add.at(counts[:, node], steps[(steps >= 0) & (steps < num_steps)], 1)
        return {
            name: torch.tensor(counts[:, start:stop]).reshape(num_steps, *layer_shape)
            for name, (start, stop, layer_shape) in self._layers.items()
        }

    def set_timing(self, start_of_node: np.ndarray, num_steps: int | None) -> None:
        """Say in which time step each node takes its first, and how many steps the inputs have."""
        self._start_of_node = start_of_node + stepping_of(self._sim).first_spike
        self._num_steps = num_steps
        if num_steps is not None:
            self.duration = float(self._start_of_node.max() + num_steps) * self._step

    def add_core(self, core: int, nodes: np.ndarray, cell: Any) -> Any:
        """Make and return the population of a core."""
        population = self._sim.Population(len(nodes), cell, label=f"core {core}")
        population.record("spikes")
        self[core] = population
        self.nodes[core] = nodes
        self._core_of_node[nodes] = core
        self._slot_of_node[nodes] = np.arange(len(nodes))
        return population

    def connect(self, synapses: PynnSynapses) -> None:
        """Add synapses between the cores so far. Negative weights go to the inhibitory receptor."""
        pre, post, weights, delays = synapses
        if not len(pre):
            return
        # Brian2 gives all synapses of one pair in a projection the same weight, so a pair is in each once.
        repeats = _earlier_repeats(pre.astype(np.int64) * len(self._core_of_node) + post)
        kinds = np.stack([repeats, weights < 0, self._core_of_node[pre], self._core_of_node[post]])
        order = np.lexsort(kinds)
        rows = np.column_stack([self._slot_of_node[pre], self._slot_of_node[post], weights, delays])[order]
        kinds = kinds[:, order]
        starts = np.flatnonzero(np.diff(kinds, prepend=-1).any(axis=0))
        for kind, own_rows in zip(kinds[:, starts].T.tolist(), np.split(rows, starts[1:]), strict=True):
            _, is_inhibitory, sender, receiver = kind
            source = self._running_clock() if sender == CLOCK else self[sender]
            self._project(source, self[receiver], own_rows, is_inhibitory)

    def _running_clock(self) -> Any:
        if self.clock is None:
            # Its current lifts it by about 10 mV in a step.
            cell = self._sim.IF_curr_exp(
                cm=1.0, v_rest=0.0, v_reset=0.0, v_thresh=1.0, tau_refrac=0.0, i_offset=10 / self._step
            )
            self.clock = self._sim.Population(1, cell, label="clock")
            self.clock.initialize(v=0.0)
        return self.clock

    def _project(self, sender: Any, receiver: Any, rows: np.ndarray, is_inhibitory: bool) -> None:
        sim = self._sim
        if receiver.conductance_based:
            rows[:, 2] = np.abs(
                rows[:, 2]
            )  # In PyNN an inhibitory current is negative, but no conductance is.
        receptor = "inhibitory" if is_inhibitory else "excitatory"
        synapse = sim.StaticSynapse(delay=float(rows[0, 3]))
        projection = sim.Projection(
            sender, receiver, sim.FromListConnector(rows), synapse, receptor_type=receptor
        )
        self.projections.append(projection)


def _earlier_repeats(keys: np.ndarray) -> np.ndarray:
    """For each key, how many before it are equal to it."""
    order = keys.argsort(kind="stable")
    in_order = keys[order]
    repeats = np.empty(len(keys), np.int64)
    repeats[order] = np.arange(len(keys)) - in_order.searchsorted(in_order)
    return repeats
