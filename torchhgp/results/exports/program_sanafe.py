"""Export a program to the SANA-FE simulator, with its weights, biases, delays and neurons.

SANA-FE's Loihi delivers a delayed spike only when a later one arrives, and its biases start in step 0. So a
delay becomes a chain of *helper* neurons behind the sender. A bias comes from a helper that fires in every
step, with the delay after which it starts.
"""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import sanafe

from torchhgp.errors import InputError, UnsupportedModelError
from torchhgp.models.values.neuron import Neuron
from torchhgp.program.cores import Core
from torchhgp.program.needs import Needs
from torchhgp.program.running import CoreRunner, plain_input_spikes
from torchhgp.results.exports.sanafe import group_sizes
from torchhgp.results.exports.sanafe_cores import LOIHI_NEURONS, cores_of_parts
from torchhgp.results.exports.sanafe_files import Network
from torchhgp.results.exports.sanafe_neurons import differences, somas_of
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.formatting import free_name
from torchhgp.runtime.memory import require_memory

SYNAPSE_BYTES = 1000  # about what SANA-FE's network takes for one, with its dict of attributes
CLOCK = -1  # stands among the senders for the helper that fires in every step
REPEATER = {"threshold": 0.5, "leak_decay": 0.0}  # a neuron that fires one step after its input


class _Target(NamedTuple):
    """An architecture, with the core of each part."""

    given: Any  # what the caller passed, which is None for SANA-FE's Loihi
    chip: Any
    cores: list[Any]


# Loading an architecture and finding its mesh take seconds, and a program is exported once for each sample.
_LATEST_TARGETS: WeakKeyDictionary[Outcome, _Target] = WeakKeyDictionary()


def sanafe_program(
    outcome: Outcome, runner: CoreRunner, needs: Needs, num_synapses: int, architecture: Any, inputs: Any
) -> Any:
    """A `sanafe.Network` with a group for each population, and one more for the helpers if it needs any."""
    maker = runner.maker
    circuit = maker.circuit
    _require_plain_spikes(runner, needs)
    require_memory(SYNAPSE_BYTES * num_synapses, f"A SANA-FE network of {num_synapses:,} synapses")
    trains = None if inputs is None else plain_input_spikes(maker, inputs, "SANA-FE").T.tolist()
    target = _LATEST_TARGETS.get(outcome)
    if target is None or target.given is not architecture:
        chip = sanafe.load_loihi() if architecture is None else architecture
        cores = cores_of_parts(outcome, chip, is_loihi=architecture is None)
        target = _LATEST_TARGETS[outcome] = _Target(architecture, chip, cores)
    slots = _Slots(outcome, target.chip, target.cores)

    network = Network()
    groups = group_sizes(outcome)
    neurons = []
    for index, (name, count) in enumerate(groups.items()):
        valued = circuit.valued.get(maker.timing.names[index])
        is_graded = valued is not None and valued.neuron.is_graded and name not in needs.maxima
        neurons += network.create_neuron_group(name, count, log_spikes=True, log_potential=is_graded).neurons
    heights = np.ones(len(neurons))
    for name, valued in circuit.valued.items():
        heights[circuit.nodes[name].start : circuit.nodes[name].stop] = valued.neuron.height

    late_synapses = []  # as (sender, delay, target, weight); they wait for the helpers
    for part, number in enumerate(outcome.cores.tolist()):
        core = maker.core(number)
        somas = somas_of(core)
        for node, is_input, attributes in zip(core.neurons.tolist(), core.is_input, somas.attributes):
            if is_input:
                slots.map(
                    neurons[node], part, "input", {} if trains is None else {"spikes": trains[node]}, node
                )
            else:
                slots.map(neurons[node], part, "leaky_integrate_fire", attributes, node)
        senders = runner.senders(number, core.axon)
        weights = core.weight * heights[senders] * somas.gains[core.slot]
        columns = senders, core.delay, core.neurons[core.slot], weights
        for sender, delay, receiver, weight in zip(*(each.tolist() for each in columns)):
            if delay == 1:
                neurons[sender].connect_to_neuron(neurons[receiver], {"weight": weight})
            else:
                late_synapses.append((sender, delay, receiver, weight))
        late_synapses += _clock_synapses(core, somas.constants)
        for slot, delay, weight in somas.own_synapses:
            late_synapses.append((int(core.neurons[slot]), delay, int(core.neurons[slot]), weight))
    _add_helpers(network, free_name("helpers", groups), neurons, late_synapses, slots)
    _warn_of_differences({name: each.neuron for name, each in circuit.valued.items()})
    return network


def _require_plain_spikes(runner: CoreRunner, needs: Needs) -> None:
    """Refuse senders of values. A height goes into the weights, and several spikes a step get a warning."""
    circuit = runner.maker.circuit
    for name in needs.graded:
        if name not in circuit.nodes:
            remedy = "Partition without split=True, onto cores that take the whole fan-in."
        elif name in circuit.valued and circuit.valued[name].neuron.is_graded:
            remedy = 'Pass pooling="fold" and linear="fold", and give inner neurons a threshold.'
        else:
            continue
        raise UnsupportedModelError(
            f"{name!r} sends graded values, and SANA-FE has only plain spikes. {remedy}"
        )


def _clock_synapses(core: Core, constants: np.ndarray) -> Iterator[tuple[int, int, int, float]]:
    """A synapse from the clock for each step in which a neuron's constant input changes."""
    changes = np.diff(constants, axis=1, prepend=0)
    for slot, step in zip(*changes.nonzero()):
        yield CLOCK, int(core.start[slot] + step), int(core.neurons[slot]), float(changes[slot, step])


def _add_helpers(
    network: Any, name: str, neurons: list[Any], synapses: list[tuple[int, int, int, float]], slots: "_Slots"
) -> None:
    """Add the clock and the chains that `synapses` need, and connect those."""
    longest: dict[int, int] = {}
    for sender, delay, _, _ in synapses:
        longest[sender] = max(delay, longest.get(sender, 1))
    count = sum(longest.values()) - len(longest.keys() - {CLOCK})
    helpers = iter(list(network.create_neuron_group(name, count).neurons) if count else [])
    chains = {}  # for each sender, the neuron whose spikes arrive after 1 step, after 2, and so on
    for sender, delay in longest.items():
        part = 0 if sender == CLOCK else slots.part_of(sender)
        chain = [next(helpers) if sender == CLOCK else neurons[sender]]
        if sender == CLOCK:
            slots.map(chain[0], part, "leaky_integrate_fire", REPEATER | {"bias": 1.0})
        while len(chain) < delay:
            chain.append(next(helpers))
            slots.map(chain[-1], part, "leaky_integrate_fire", REPEATER)
            chain[-2].connect_to_neuron(chain[-1], {"weight": 1.0})
        chains[sender] = chain
    for sender, delay, target, weight in synapses:
        chains[sender][delay - 1].connect_to_neuron(neurons[target], {"weight": weight})


def _warn_of_differences(neurons: Mapping[str, Neuron]) -> None:
    found = [f"{name!r} {what}" for name, neuron in neurons.items() for what in differences(neuron)]
    if found:
        warnings.warn(
            f"On SANA-FE some spikes will differ from the model's: {'; '.join(found)}.", stacklevel=4
        )


class _Slots:
    """Maps neurons to their parts' cores. One that the partition gave no slot goes where there is room."""

    def __init__(self, outcome: Outcome, chip: Any, cores: list[Any]) -> None:
        self._outcome = outcome
        self._cores = [*cores, *(each for each in chip.cores() if each not in cores)]
        held = np.bincount(outcome.parts, outcome.bundles.node_sizes).astype(np.int64)
        self._num_held = Counter(dict(enumerate(held.tolist())))
        # An architecture does not tell how many neurons its cores take.
        is_loihi = cores[0].name.startswith("loihi_core")
        self._capacity = LOIHI_NEURONS if is_loihi else outcome.constraints.max_size or int(held.max())
        self._somas: dict[tuple[int, str], list[str]] = {}  # the free units of a core, by their model

    def part_of(self, node: int) -> int:
        return int(self._outcome.parts[node])

    def map(
        self, neuron: Any, part: int, model: str, attributes: dict[str, Any], node: int | None = None
    ) -> None:
        """Give `neuron` a soma of this model. `node` is its id in the graph, unless it is a helper."""
        at = part
        if node is None or not self._outcome.bundles.node_sizes[node]:
            candidates = [part, *range(len(self._cores))]
            at = next((each for each in candidates if self._num_held[each] < self._capacity), -1)
            if at < 0:
                raise InputError(
                    "The SANA-FE architecture has no room for the neurons that stand in for delays, biases "
                    "and inputs from off the chip. Pass a larger architecture."
                )
            self._num_held[at] += 1
        neuron.set_attributes(soma_hw_name=self._soma(at, model), model_attributes=attributes)
        neuron.map_to_core(self._cores[at])

    def _soma(self, at: int, model: str) -> str:
        core = self._cores[at]
        if (at, model) not in self._somas:
            units = [each.name for each in core.pipeline_hw if each.model_info.name == model]
            self._somas[at, model] = units[::-1]
        free = self._somas[at, model]
        if not free:
            raise InputError(
                f"The core {core.name!r} of the SANA-FE architecture has too few somas of the model "
                f"{model!r}. Pass an architecture that has them, as sanafe.load_loihi() does."
            )
        return free.pop() if model == "input" else free[-1]  # Each input neuron takes a whole unit.
