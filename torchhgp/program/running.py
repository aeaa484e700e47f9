"""Run the cores' own tables.

Weights, delays, parameters and starts are read from each `Core`, and the sender behind an axon from the
routes. Each neuron's outputs are stored from its own start on, which shifts them back to the model's steps.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.rows import row_of_each_id
from torchhgp.models.values.simulation import NeuronBlock, Observer, simulate
from torchhgp.models.values.synapses import Synapses
from torchhgp.program.cores import CoreMaker
from torchhgp.runtime.progress import bar

MOST_KEPT_SYNAPSES = 1 << 23  # between runs, at 16 bytes each. A larger network is listed again for each run


class SynapseCounts(NamedTuple):
    """What one core stores for the neurons of one layer."""

    stored: int
    longest_delay: int


class CoreRunner:
    """Runs the cores of one program, one core and one layer at a time."""

    def __init__(self, maker: CoreMaker) -> None:
        self.maker = maker
        routing = maker.routing
        routes = np.concatenate([routing.routes.ids, maker.host_routes()])
        self._sender_of_axon = np.zeros(len(routing.axons.ids), np.int32)
        self._sender_of_axon[routing.axons.offsets[routes[:, 1]] + routes[:, 2]] = routes[:, 0]
        layers = maker.timing.layer_of_node[routing.neurons.ids]
        cores = row_of_each_id(routing.neurons.offsets)
        self._cores_of_layer = {
            layer: np.unique(cores[layers == layer]).tolist()
            for layer, name in enumerate(maker.timing.names)
            if name not in maker.circuit.input_names
        }
        self._counts: dict[tuple[int, int], SynapseCounts] = {}  # by core and layer, as is the next
        self._kept_blocks: dict[tuple[int, int], NeuronBlock] = {}
        self._num_kept_synapses = 0

    def run(
        self, activity: np.ndarray, title: str, progress: bool | None, observe: Observer | None = None
    ) -> None:
        """Fill in `activity` [steps, nodes, batch], which holds the inputs."""
        timing = self.maker.timing
        with bar(title, sum(map(len, self._cores_of_layer.values())), progress, unit="table") as shown:

            def blocks_of(layer: int) -> Iterator[NeuronBlock]:
                for core in self._cores_of_layer.get(layer, ()):
                    yield self._block(core, layer)
                    shown.update()

            simulate(activity, timing.layer_of_node, timing.delays, blocks_of, observe)

    def counts(self, progress: bool | None) -> dict[tuple[int, int], SynapseCounts]:
        """The counts by core and layer. Tables that no run has listed are listed now."""
        pairs = [(core, layer) for layer, cores in self._cores_of_layer.items() for core in cores]
        missing = [pair for pair in pairs if pair not in self._counts]
        with bar("listing synapses", len(missing), progress, unit="table") as shown:
            for core, layer in missing:
                self._block(core, layer)
                shown.update()
        return self._counts

    def senders(self, core: int, axons: np.ndarray) -> np.ndarray:
        """The node whose route leads to each of these axons of a core."""
        return self._sender_of_axon[self.maker.routing.axons.offsets[core] + axons]

    def _block(self, number: int, layer: int) -> NeuronBlock:
        """The neurons of `layer` on the core `number`."""
        if (number, layer) in self._kept_blocks:
            return self._kept_blocks[number, layer]
        core = self.maker.core(number, only_layer=layer)
        is_own = self.maker.timing.layer_of_node[core.neurons] == layer
        slots = np.flatnonzero(is_own)
        senders = self.senders(number, core.axon)
        delays = core.delay - core.start[core.slot] + self.maker.start_of_node[senders]
        positions = is_own.cumsum(dtype=np.int32) - 1
        synapses = Synapses(senders, positions[core.slot], delays, core.weight)
        block = NeuronBlock(core.neurons[slots], core.parameters.selected(slots), core.bias[slots], synapses)
        self._counts[number, layer] = SynapseCounts(len(senders), int(core.delay.max(initial=0)))
        if self._num_kept_synapses + len(senders) <= MOST_KEPT_SYNAPSES:
            self._num_kept_synapses += len(senders)
            self._kept_blocks[number, layer] = block
        return block
