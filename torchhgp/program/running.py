"""Run the cores' own tables.

Weights, delays, parameters and starts are read from each `Core`, and the sender behind an axon from the
routes. Each neuron's outputs are stored from its own start on, which shifts them back to the model's steps.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.storage.rows import row_of_each_id
from torchhgp.models.values.simulation import NeuronBlock, Observer, activity_at_rest, simulate
from torchhgp.models.values.synapses import Synapses
from torchhgp.program.cores import CoreMaker
from torchhgp.runtime.progress import bar

MOST_KEPT_SYNAPSES = 1 << 23  # between runs, at 16 bytes each. A larger network is listed again for each run


def plain_input_spikes(maker: CoreMaker, inputs: Any, simulator: str) -> np.ndarray:
    """One sample for a simulator that has no graded spikes, as bool [steps, input nodes]."""
    layers = {name: maker.circuit.nodes[name] for name in maker.circuit.input_names}
    num_inputs = sum(len(each.nodes) for each in layers.values())  # Inputs are the first nodes.
    spikes = activity_at_rest(inputs, layers, num_inputs, has_batch=False)[..., 0]
    if not np.isin(spikes, (0, 1)).all():
        raise InputError(
            f"inputs holds other values than 0 and 1, and {simulator} has only plain spikes. Encode them."
        )
    return spikes.astype(np.bool_)


class CoreRunner:
    """Runs the cores of one program: layer by layer, and within a layer core by core."""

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
        self._kept_blocks: dict[int, list[NeuronBlock]] = {}  # by layer
        self._num_kept_synapses = 0

    def run(
        self,
        activity: np.ndarray,
        title: str,
        progress: bool | None,
        observe: Observer | None = None,
        only: np.ndarray | None = None,
    ) -> None:
        """Fill in `activity` [steps, nodes, batch], which holds the inputs. `only` masks the nodes to run."""
        timing = self.maker.timing
        is_run = timing.lags[timing.layer_of_node] > 0 if only is None else only
        with bar(title, int(is_run.sum()), progress, unit="neuron") as shown:

            def blocks_of(layer: int) -> Iterator[NeuronBlock]:
                for block in self._all_blocks(layer) if only is None else self._blocks(layer, only):
                    yield block
                    shown.update(len(block.nodes))

            simulate(activity, timing.layer_of_node, timing.delays, blocks_of, observe)

    def senders(self, core: int, axons: np.ndarray) -> np.ndarray:
        """The node whose route leads to each of these axons of a core."""
        return self._sender_of_axon[self.maker.routing.axons.offsets[core] + axons]

    def _all_blocks(self, layer: int) -> Iterator[NeuronBlock]:
        """The blocks of a whole layer. They are kept for the next run if there is room."""
        if layer in self._kept_blocks:
            yield from self._kept_blocks[layer]
            return
        blocks = []
        num_synapses = self._num_kept_synapses
        for block in self._blocks(layer, self.maker.timing.layer_of_node == layer):
            num_synapses += len(block.synapses.senders)
            if num_synapses <= MOST_KEPT_SYNAPSES:
                blocks.append(block)
            yield block
        if num_synapses <= MOST_KEPT_SYNAPSES:
            self._kept_blocks[layer] = blocks
            self._num_kept_synapses = num_synapses

    def _blocks(self, layer: int, is_run: np.ndarray) -> Iterator[NeuronBlock]:
        maker = self.maker
        for number in self._cores_of_layer.get(layer, ()):
            core = maker.without_synapses(number)
            is_own = (maker.timing.layer_of_node[core.neurons] == layer) & is_run[core.neurons]
            positions = np.zeros(len(core.neurons), np.int32)  # of each slot in its block
            for slots, axon, slot, weight, delay in maker.synapse_blocks(number, np.flatnonzero(is_own)):
                positions[slots] = np.arange(len(slots))
                senders = self.senders(number, axon)
                model_delays = delay - core.start[slot] + maker.start_of_node[senders]
                synapses = Synapses(senders, positions[slot], model_delays, weight)
                yield NeuronBlock(
                    core.neurons[slots], core.parameters.selected(slots), core.bias[slots], synapses
                )
