"""The circuit with values of a traced model."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torchhgp.errors import InputError, UnsupportedModelError
from torchhgp.graph.bundles import Population
from torchhgp.models.tracing.record.cells import OWN_METHOD
from torchhgp.models.tracing.values.following import Follower, KeptTape
from torchhgp.models.tracing.values.operations import Sending
from torchhgp.models.values.circuit import ValuedCircuit, ValuedPopulation, refusal
from torchhgp.models.values.kept import KeptValues
from torchhgp.models.values.neuron import Neuron, checked_neuron
from torchhgp.models.values.synapses import bias_of, widened

REACHES_FIRST_STEP = (
    "its input in the example's last step depends on the first step, so its longest delay is not known. Give "
    "a longer example. If the model sums over time in front of this layer, let a neuron do that."
)


@dataclass
class KeptPopulation:
    """What is kept of a population that is no input."""

    parameters: Any  # of its neurons, not yet checked
    sendings: list[Sending] = field(default_factory=list)  # in the order of their steps
    recurrence: Sending | None = None  # the input from a known class's own weights, in the first step
    delays_recurrent_bias: bool = False
    is_total: bool = False  # whether it is a last layer of which the model returns one value for all steps

    def at_step(self, step: int) -> Sending | None:
        for each in reversed(self.sendings):
            if each.first_step is None or each.first_step <= step:
                return each
        return None


@dataclass
class KeptModel:
    tape: KeptTape
    nodes: dict[str, Population]
    populations: dict[str, KeptPopulation]  # all but the inputs
    keeps_zeros: bool

    def empty_circuit(self) -> ValuedCircuit:
        inputs = [name for name in self.nodes if name not in self.populations]
        return ValuedCircuit(self.nodes, inputs, self.keeps_zeros)


class TracedValues(KeptValues):
    """The values of a model: first its kept tape, and after the first request the circuit or the error."""

    def __init__(self, contents: KeptModel | UnsupportedModelError) -> None:
        self._contents: KeptModel | ValuedCircuit | InputError | UnsupportedModelError = contents

    def circuit(self, populations: Mapping[str, Population], dt: float | None) -> ValuedCircuit:
        contents = self._assembled()
        if not isinstance(contents, ValuedCircuit):
            raise copy.copy(contents)
        circuit = copy.copy(contents)
        circuit.dt = dt
        return circuit

    def __getstate__(self) -> dict[str, Any]:
        """A tape holds torch's operators, which cannot be pickled."""
        self._assembled()
        return vars(self)

    def _assembled(self) -> ValuedCircuit | InputError | UnsupportedModelError:
        contents = self._contents
        if isinstance(contents, KeptModel):
            try:
                contents = _assemble(contents)
            except (InputError, UnsupportedModelError) as error:
                contents = copy.copy(error)  # A copy has no traceback, which would keep the tape in memory.
            self._contents = contents
        return contents


def _assemble(model: KeptModel) -> ValuedCircuit:
    circuit = model.empty_circuit()
    last_step = model.tape.steps - 1
    stepwise = [name for name, each in model.populations.items() if not each.is_total]
    longest_delays = {}
    for name, drive in _drives(model, circuit, stepwise, last_step).items():
        longest_delays[name] = max((most for _, most in circuit.behind(drive).delays.values()), default=0)
        if longest_delays[name] == last_step > 0:
            raise refusal(name, REACHES_FIRST_STEP)
        circuit.valued[name] = ValuedPopulation(drive)
    _add_early_biases(model, circuit, longest_delays)
    for name, population in model.populations.items():
        if population.is_total:
            circuit.valued[name] = _steps_of_total(model, circuit, name)
        if population.recurrence is not None:
            _add_recurrence(model, circuit, name, population.recurrence)
        circuit.valued[name].neuron = _neuron(name, population.parameters, model.nodes[name].shape)
    return circuit


def _drives(model: KeptModel, circuit: ValuedCircuit, names: list[str], step: int) -> dict[str, np.ndarray]:
    """The units that feed these populations in one step. Those that did not run in it are left out."""
    sendings = {name: model.populations[name].at_step(step) for name in names}
    return Follower(model.tape, circuit, step).drives({name: each for name, each in sendings.items() if each})


def _add_early_biases(model: KeptModel, circuit: ValuedCircuit, longest_delays: dict[str, int]) -> None:
    """A bias in front of a delay is missing in the first steps. Only those steps of the tape show that."""
    columns: dict[str, list[np.ndarray]] = {name: [] for name, delay in longest_delays.items() if delay}
    for step in range(max(longest_delays.values(), default=0)):
        scratch = model.empty_circuit()
        names = [name for name in columns if step < longest_delays[name]]
        drives = _drives(model, scratch, names, step)
        for name in names:
            drive = drives.get(name, np.zeros(len(model.nodes[name].nodes), np.int32))
            columns[name].append(bias_of(scratch, drive)[:, 0])
    for name, early in columns.items():
        valued = circuit.valued[name]
        steady = bias_of(circuit, valued.drive)[:, 0]
        while early and np.allclose(early[-1], steady, rtol=1e-6, atol=1e-7):
            early.pop()
        valued.bias = np.stack([*early, steady], axis=1)


def _steps_of_total(model: KeptModel, circuit: ValuedCircuit, name: str) -> ValuedPopulation:
    """A last layer that puts out each step's values, where the model returns their sum, mean or last."""
    steps = model.tape.steps
    follower = Follower(model.tape, circuit, steps - 1, drops_past=True)
    drive = follower.drives({name: model.populations[name].sendings[-1]})[name]
    if not follower.dropped_past:
        return ValuedPopulation(drive)
    # What is left is the last step's share of the total, with the constants of all steps.
    if follower.took_mean:
        drive = circuit.weighted_sums(drive[:, None], float(steps))
    return ValuedPopulation(drive, bias=bias_of(circuit, drive) / steps)


def _add_recurrence(model: KeptModel, circuit: ValuedCircuit, name: str, recurrence: Sending) -> None:
    """Add a known class's own weights. The tape applies them within a step, and the class a step later."""
    delays_bias = model.populations[name].delays_recurrent_bias
    follower = Follower(model.tape, circuit, recurrence.first_step or 0, extra_delay=0 if delays_bias else 1)
    units = follower.drives({name: recurrence})[name]
    units = circuit.weighted_sums(units[:, None], delays=1 if delays_bias else 0)
    valued = circuit.valued[name]
    valued.drive = circuit.weighted_sums(np.stack([valued.drive, units], axis=1))
    if valued.bias is not None:
        own_bias = bias_of(circuit, units)
        columns = max(own_bias.shape[1], valued.bias.shape[1])
        valued.bias = widened(valued.bias, columns) + widened(own_bias, columns)


def _neuron(name: str, parameters: Any, shape: tuple[int, ...]) -> Neuron:
    if not isinstance(parameters, Mapping):
        raise InputError(
            f"{OWN_METHOD} of the layer {name!r} gave {parameters!r}. Return a dict of parameters."
        )
    try:
        return checked_neuron(parameters, shape)
    except InputError as error:
        raise InputError(f"In the layer {name!r}, {error}") from None
