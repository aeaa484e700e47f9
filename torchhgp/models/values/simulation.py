"""Run layers of neurons from lists of their synapses, which are asked for a few neurons at a time.

A layer takes all its steps before the next one starts, so each list is needed only once. The layers of a loop
take each step together, and the synapses within the loop are held meanwhile.
"""

import graphlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Population
from torchhgp.graph.storage import arrays
from torchhgp.models.values.neuron import Neuron, NeuronState, joined
from torchhgp.models.values.synapses import Synapses, concatenated, distinct_signals
from torchhgp.runtime.memory import require_memory
from torchhgp.runtime.threads import torch_on_one_thread

MOST_DENSE_RATIO = 16  # weights are multiplied as a dense matrix if it has at most this many cells a synapse
MOST_GATHERED = 1 << 23  # signals that are gathered at once, which bounds the memory of a long run
LOOP_SYNAPSE_BYTES = 100  # at the peak, while the lists of a loop become one matrix
ACTIVITY_BYTES = 8  # for a neuron, a sample and a step: its output, and the copy that is handed out
STATE_BYTES = 64  # for a neuron and a sample: its state, and what one step makes of it

LayerDelays = Mapping[tuple[int, int], int]  # the least delay from one layer to another, in the model's steps


class NeuronBlock(NamedTuple):
    """Some neurons of one layer, with all that they compute."""

    nodes: np.ndarray
    neuron: Neuron  # with an array for each parameter
    bias: np.ndarray  # [neurons, steps]; the last column holds from then on
    synapses: Synapses


class RunningLayer(NamedTuple):
    number: int
    nodes: np.ndarray
    state: NeuronState


# It is given a layer, a step and the outputs [neurons, batch], which it may change before they are sent.
Observer = Callable[[RunningLayer, int, np.ndarray], None]


def loops_in_order(num_layers: int, pairs: Iterable[tuple[int, int]]) -> list[list[int]]:
    """The sets of layers that all reach each other, each after those that feed it."""
    feeders = [1 << layer for layer in range(num_layers)]  # as sets of bits, each with the layer itself
    for source, target in pairs:
        feeders[target] |= 1 << source
    for middle in range(num_layers):
        for layer in range(num_layers):
            if feeders[layer] >> middle & 1:
                feeders[layer] |= feeders[middle]
    # Layers have the same feeders just if they share a loop, and a later layer has more than an earlier one.
    loops: dict[int, list[int]] = {}
    for layer in sorted(range(num_layers), key=lambda each: feeders[each].bit_count()):
        loops.setdefault(feeders[layer], []).append(layer)
    return list(loops.values())


def activity_at_rest(
    inputs: Any,
    input_layers: Mapping[str, Population],
    num_nodes: int,
    argument: str = "inputs",
    has_batch: bool = True,
) -> np.ndarray:
    """float32 [steps, nodes, batch], with the `inputs` that a user gave, and zeros for all other nodes."""
    if not isinstance(inputs, Mapping) and len(input_layers) == 1:
        inputs = dict.fromkeys(input_layers, inputs)
    if not isinstance(inputs, Mapping) or inputs.keys() != input_layers.keys() or not inputs:
        names = ", ".join(map(repr, input_layers)) or "it has none"
        raise InputError(f"{argument} must be a dict with a tensor for each input of the network: {names}.")
    leading = ["steps", "batch"] if has_batch else ["steps"]
    signals = {
        name: _checked_input(inputs[name], argument, leading, each) for name, each in input_layers.items()
    }
    sizes = {each.shape[:2] for each in signals.values()}
    if len(sizes) > 1:
        raise InputError(f"{argument} have {sorted(sizes)} as (steps, batch). Give all inputs the same.")
    ((steps, batch),) = sizes
    run = f"Running {num_nodes:,} neurons for {steps:,} steps on {batch:,} samples at once"
    require_memory((ACTIVITY_BYTES * steps + STATE_BYTES) * num_nodes * batch, run)
    activity = np.zeros((steps, num_nodes, batch), np.float32)
    for name, layer in input_layers.items():
        if not np.isfinite(signals[name]).all():
            raise InputError(f"{argument} holds NaN or infinity. Give spikes, or finite values.")
        activity[:, layer.start : layer.stop] = signals[name].reshape(steps, batch, -1).swapaxes(1, 2)
    return activity


def _checked_input(value: Any, argument: str, leading: list[str], layer: Population) -> np.ndarray:
    """One input as [steps, batch, ...]. It may come flat, and with other axes of length 1."""
    signal = arrays.numbers(value, argument)
    long_axes = [size for size in signal.shape[len(leading) :] if size != 1]
    fits = long_axes in ([size for size in layer.shape if size != 1], [len(layer.nodes)])
    if signal.ndim <= len(leading) or not signal.size or not fits:
        wanted = ", ".join([*leading, *map(str, layer.shape)])
        raise InputError(f"{argument} has the shape {list(signal.shape)}. Give [{wanted}].")
    return signal if len(leading) == 2 else signal[:, None]


@torch_on_one_thread()  # The matrices are small, and the sums are then the same at any count of threads.
def simulate(
    activity: np.ndarray,
    layer_of_node: np.ndarray,
    delays: LayerDelays,
    blocks_of: Callable[[int], Iterable[NeuronBlock]],
    observe: Observer | None = None,
) -> None:
    """Fill in `activity` [steps, nodes, batch], which holds the inputs. A layer of inputs has no blocks."""
    num_layers = int(layer_of_node.max()) + 1
    for loop in loops_in_order(num_layers, delays):
        # Within a step, a layer comes after those whose signals reach it with no delay.
        at_once = {layer: [each for each in loop if delays.get((each, layer)) == 0] for layer in loop}
        is_in_loop = np.isin(np.arange(num_layers), loop)[layer_of_node]
        running = []
        for layer in graphlib.TopologicalSorter(at_once).static_order():
            running += _start_layer(layer, blocks_of(layer), activity, is_in_loop)
        for step in range(len(activity)):
            for each, recurrence in running:
                currents = activity[step, each.nodes] + recurrence.currents(activity, [step])[0]
                outputs = each.state.step(currents)
                if observe is not None:
                    observe(each, step, outputs)
                activity[step, each.nodes] = outputs


def _start_layer(
    number: int, blocks: Iterable[NeuronBlock], activity: np.ndarray, is_in_loop: np.ndarray
) -> list[tuple[RunningLayer, "_SynapseMatrix"]]:
    """Put each neuron's input from outside its loop where its output will be, for all steps.

    Returns the layer at rest with its synapses within the loop, or nothing if it has no blocks.
    """
    steps, _, batch = activity.shape
    nodes, neurons, recurrent = [], [], []
    num_nodes = num_recurrent = 0
    for block in blocks:
        synapses = block.synapses
        is_recurrent = is_in_loop[synapses.senders]
        if is_recurrent.any():
            num_recurrent += int(is_recurrent.sum())
            require_memory(LOOP_SYNAPSE_BYTES * num_recurrent, f"A loop of over {num_recurrent:,} synapses")
            recurrent.append(synapses._replace(targets=synapses.targets + num_nodes).selected(is_recurrent))
            synapses = synapses.selected(~is_recurrent)
        matrix = _SynapseMatrix(synapses, block.neuron)
        length = max(1, MOST_GATHERED // (matrix.num_gathered * batch))
        for first in range(0, steps, length):
            some = np.arange(first, min(first + length, steps))
            bias = block.bias.T[some.clip(max=block.bias.shape[1] - 1), :, None]
            activity[first : first + length, block.nodes] = matrix.currents(activity, some) + bias
        nodes.append(block.nodes)
        neurons.append(block.neuron)
        num_nodes += len(block.nodes)
    if not nodes:
        return []
    neuron = joined(neurons)
    layer = RunningLayer(number, np.concatenate(nodes), NeuronState(neuron, batch))
    return [(layer, _SynapseMatrix(concatenated(recurrent), neuron))]


class _SynapseMatrix:
    """Synapses as a matrix, with a row for each neuron and a column for each sender and delay."""

    def __init__(self, synapses: Synapses, neuron: Neuron) -> None:
        self._senders, self._delays, columns = distinct_signals(synapses)
        self._num_neurons = len(neuron.gain)
        self._takes_maximum = bool(neuron.takes_maximum.any())
        self._places = torch.from_numpy(np.stack([synapses.targets, columns]))
        self._weights = torch.from_numpy(synapses.weights.astype(np.float32))
        self.num_gathered = max(self._num_neurons, len(columns if self._takes_maximum else self._senders))
        shape = self._num_neurons, len(self._senders)
        if shape[0] * shape[1] <= MOST_DENSE_RATIO * len(columns):
            dense = np.zeros(shape, np.float32)
            dense[synapses.targets, columns] = synapses.weights
            self._matrix = torch.from_numpy(dense)
        else:
            self._matrix = torch.sparse_coo_tensor(
                self._places, self._weights, shape, device="cpu", check_invariants=False
            )

    def currents(self, activity: np.ndarray, steps: Sequence[int] | np.ndarray) -> np.ndarray:
        """What the synapses bring their neurons in `steps`, as [steps, neurons, batch]."""
        if not len(self._senders):
            return np.zeros((len(steps), 1, 1), np.float32)
        sent = np.asarray(steps) - self._delays[:, None]
        gathered = activity[sent.clip(min=0), self._senders[:, None]]
        gathered[sent < 0] = 0
        signals = torch.from_numpy(gathered.reshape(len(gathered), -1))
        currents = self._maxima(signals) if self._takes_maximum else self._matrix @ signals
        return currents.numpy().reshape(self._num_neurons, len(steps), -1).swapaxes(0, 1)

    def _maxima(self, signals: torch.Tensor) -> torch.Tensor:
        rows, columns = self._places
        weighted = signals[columns] * self._weights[:, None]
        maxima = signals.new_zeros(self._num_neurons, signals.shape[1])
        return maxima.scatter_reduce(
            0, rows[:, None].expand_as(weighted), weighted, "amax", include_self=False
        )
