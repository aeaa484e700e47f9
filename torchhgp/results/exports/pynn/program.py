"""A program, with its weights, delays, cells and inputs."""

import warnings
from typing import Any

import numpy as np

from torchhgp.errors import InputError, UnsupportedModelError
from torchhgp.program.cores import CoreMaker
from torchhgp.program.needs import Needs
from torchhgp.program.running import CoreRunner, plain_input_spikes
from torchhgp.results.exports.pynn.backends import Stepping, require_backend, require_whole_steps, stepping_of
from torchhgp.results.exports.pynn.cells import Cells, cells_of, obstacle
from torchhgp.results.exports.pynn.network import CLOCK, SYNAPSE_BYTES, PynnNetwork, PynnSynapses
from torchhgp.results.exports.synapses import require_sources
from torchhgp.results.outcome import Outcome
from torchhgp.runtime.memory import require_memory
from torchhgp.scoring.inputs import mixed_parts


def pynn_program(
    outcome: Outcome, runner: CoreRunner, needs: Needs, num_synapses: int, sim: Any, inputs: Any
) -> PynnNetwork:
    """All is checked and converted first, so that a refusal leaves nothing in the back end."""
    require_backend(sim)
    require_whole_steps(sim)
    maker = runner.maker
    _require_standard_cells(maker, needs)
    _require_spike_sources(outcome, maker)
    spikes = None if inputs is None else plain_input_spikes(maker, inputs, "PyNN")
    require_memory(SYNAPSE_BYTES * num_synapses, f"A PyNN network of {num_synapses:,} synapses")

    stepping, step = stepping_of(sim), float(sim.get_time_step())
    # Where a hop takes two steps at least, every lag is twice as long.
    start_of_node = maker.start_of_node * (stepping.shortest_delay + stepping.added_delay)
    nodes, cells, synapses = _converted(runner, start_of_node, step, stepping)
    _warn_of_added_leaks(maker, stepping)

    circuit = maker.circuit
    silent = {name for name, each in circuit.valued.items() if each.neuron.is_graded}
    layers = {name: each for name, each in outcome.populations.items() if name not in silent}
    network = PynnNetwork(sim, len(outcome.parts), layers)
    network.set_timing(start_of_node, None if spikes is None else len(spikes))
    # Spike sources come first. NEST shifts their times by the least delay so far, which a recorder lengthens.
    for core, own_nodes in nodes.items():
        if core not in cells:
            times = _spike_times(spikes, own_nodes, step, stepping)
            network.add_core(core, own_nodes, sim.SpikeSourceArray(spike_times=times))
    for core, own_cells in cells.items():
        parameters = _plain(own_cells.parameters)
        population = network.add_core(core, nodes[core], sim.IF_curr_exp(**parameters))
        population.initialize(v=parameters["v_rest"])
    for onto_core in synapses:
        network.connect(onto_core)
    return network


def _converted(
    runner: CoreRunner, start_of_node: np.ndarray, step: float, stepping: Stepping
) -> tuple[dict[int, np.ndarray], dict[int, Cells], list[PynnSynapses]]:
    """The nodes of each core, and for each core of neurons its cells and the synapses onto it."""
    maker = runner.maker
    heights = np.ones(len(start_of_node))
    for name, valued in maker.circuit.valued.items():
        heights[maker.circuit.nodes[name].nodes] = valued.neuron.height
    added_lags = start_of_node - maker.start_of_node
    nodes, cells, synapses = {}, {}, []
    for number in maker.used_cores:
        core = maker.core(number)
        nodes[number] = core.neurons
        if core.is_input.all():
            continue
        cells[number] = cells_of(core.parameters, core.bias, step, stepping)
        pre, post = runner.senders(number, core.axon), core.neurons[core.slot]
        weights = core.weight * heights[pre] * cells[number].weight_scales[core.slot]
        hops = core.delay + added_lags[post] - added_lags[pre]
        synapses.append(PynnSynapses(pre, post, weights, _delays(maker, post, hops, step, stepping)))

        slots, columns = np.nonzero(cells[number].clock_weights)
        post, weights = core.neurons[slots], cells[number].clock_weights[slots, columns]
        hops = start_of_node[post] + columns + stepping.first_spike - stepping.first_step
        delays = _delays(maker, post, hops, step, stepping)
        synapses.append(PynnSynapses(np.full(len(post), CLOCK), post, weights, delays))
    return nodes, cells, synapses


def _delays(
    maker: CoreMaker, post: np.ndarray, hops: np.ndarray, step: float, stepping: Stepping
) -> np.ndarray:
    """PyNN's delays for synapses that must move the voltages of `post` so many steps after a spike."""
    delays = hops - stepping.added_delay
    if (delays < stepping.shortest_delay).any():
        raise _refusal(
            maker.timing.names[maker.timing.layer_of_node[post[delays.argmin()]]],
            "a spike must reach it in one step, and in this back end a hop takes two. Use sPyNNaker or "
            "Brian2, or train its loop with a longer delay.",
        )
    return step * delays


def _refusal(layer: str, reason: str) -> UnsupportedModelError:
    return UnsupportedModelError(f"PyNN's standard cells cannot express the layer {layer!r}: {reason}")


def _require_standard_cells(maker: CoreMaker, needs: Needs) -> None:
    circuit = maker.circuit
    for name, valued in circuit.valued.items():
        reason = obstacle(valued.neuron)
        if reason is not None:
            raise _refusal(name, reason)
        if name in needs.graded and valued.neuron.is_graded:
            raise _refusal(
                name,
                "it sends graded values, and they send spikes. Train with spiking neurons there, and read "
                'the model with pooling="fold" and linear="fold".',
            )
    for name in needs.graded:
        if name not in circuit.nodes:
            raise _refusal(name, "relays send graded values, and they send spikes. Leave out split=True.")


def _require_spike_sources(outcome: Outcome, maker: CoreMaker) -> None:
    require_sources(outcome.bundles, "PyNN")
    is_input = np.zeros(len(outcome.parts), np.bool_)
    for name in maker.circuit.input_names:
        is_input[maker.circuit.nodes[name].nodes] = True
    mixed = mixed_parts(outcome.parts, is_input)
    if len(mixed):
        raise InputError(
            f"Core {outcome.cores[mixed[0]]} has both inputs and neurons, and a PyNN population has one type "
            'of cell. Partition for "spinnaker1", or with groups="population".'
        )


def _spike_times(spikes: np.ndarray | None, nodes: np.ndarray, step: float, stepping: Stepping) -> list[Any]:
    if spikes is None or not spikes[:, nodes].any():
        return []
    times = step * (np.arange(len(spikes)) + stepping.first_spike)
    times = times.round(9)  # NEST would put 3 × 0.1, which is just above 0.3, in the next step.
    return [times[spikes[:, node] > 0].tolist() for node in nodes]


def _plain(values: dict[str, np.ndarray]) -> dict[str, Any]:
    """One number where all neurons have the same, since back ends take some parameters only so."""
    return {name: float(each[0]) if (each == each[0]).all() else each for name, each in values.items()}


def _warn_of_added_leaks(maker: CoreMaker, stepping: Stepping) -> None:
    least_leak = 1 / stepping.longest_time_constant
    valued = maker.circuit.valued.items()
    names = [name for name, each in valued if np.any(each.neuron.voltage_decay > np.float32(1 - least_leak))]
    if names:
        warnings.warn(
            f"The neurons of {', '.join(map(repr, names))} get a leak of {least_leak:.1%} a step, the least "
            "in this back end, so their spikes will differ. Train with a leak at least as large.",
            stacklevel=4,
        )
