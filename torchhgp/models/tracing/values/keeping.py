"""Copy from the first batch's tape what a program needs: its operations and values, and a short run."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from torchhgp.errors import UnsupportedModelError
from torchhgp.models.circuit import Neurons
from torchhgp.models.lowering import node_ranges
from torchhgp.models.pooling import Unfolded
from torchhgp.models.tracing.build.builder import CircuitBuilder
from torchhgp.models.tracing.build.spike_tensors import SpikeTensor
from torchhgp.models.tracing.record.cells import OWN_METHOD, UNREACHABLE_THRESHOLD
from torchhgp.models.tracing.record.tape import Elementwise, Fire, NeuronCall, Operation, Project, Tape, Use
from torchhgp.models.tracing.values.assembly import KeptModel, KeptPopulation, TracedValues
from torchhgp.models.tracing.values.following import KeptTape
from torchhgp.models.tracing.values.operations import KeptOperation, Sending
from torchhgp.models.tracing.values.translation import kept_operation, takes_maximum
from torchhgp.models.values.circuit import refusal
from torchhgp.models.values.kept import RecordedOutputs, Recording

# The run that is kept for the check. A large network gets fewer samples, and then fewer steps.
MOST_RECORDED_OUTPUTS = 1 << 22
MOST_RECORDED_SAMPLES = 8
FEWEST_RECORDED_STEPS, MOST_RECORDED_STEPS = 16, 128
# Sums of float32 in another order differ by about 1e-6. Half floats and a GPU's TF32 keep three digits.
FINE_PRECISION, COARSE_PRECISION = 1e-4, 2e-2

STAND_IN = (
    "it is an activation function that stands in for neurons, and no spiking neuron computes it. Convert the "
    "network to spiking neurons first."
)
UNKNOWN_DYNAMICS = (
    f"the dynamics of its neurons are not known. Give their class a method {OWN_METHOD} that states its "
    "parameters, as docs/program.md shows. Neurons that are written out in forward need a class first."
)
UNEVEN_STEPS = "it ran for {} steps of a sample, and the example has {}. Call each layer once in each step."


def keep_values(
    tape: Tape, tensors: list[SpikeTensor], builder: CircuitBuilder, chosen: Unfolded, keeps_zeros: bool
) -> TracedValues:
    """The values of a model. `chosen` is its circuit with the pooling populations that were asked for."""
    keeper = _Keeper(tape, tensors, builder, chosen)
    try:
        values = TracedValues(keeper.kept_model(keeps_zeros))
        values.recording = keeper.recording()
        values.steps = keeper.steps
        values.encoded_inputs = keeper.encoded_inputs
    except UnsupportedModelError as error:
        values = TracedValues(copy.copy(error))  # Nothing else is kept of a model that can have no program.
    values.folded_maxima = keeper.folded_maxima()
    return values


class _LayerTensor(NamedTuple):
    """An operation that holds some steps of a population."""

    op: Operation
    tensor: SpikeTensor


class _Keeper:
    def __init__(self, tape: Tape, tensors: list[SpikeTensor], builder: CircuitBuilder, chosen: Unfolded):
        self._tape = tape
        self._builder = builder
        self._chosen = chosen
        self._nodes = node_ranges(chosen.circuit)
        self._readouts = {each.name for each in builder.populations.readouts}
        self._inputs = [each.name for each in chosen.circuit.populations if each.is_input]
        self._tensors: dict[str, list[_LayerTensor]] = defaultdict(list)  # by population, in the tape's order
        pool_names = {pool: name for name, pool in chosen.pools.items()}
        entries = tape.entries()
        for tensor in [*tensors, *builder.readout_tensors]:
            name = tensor.layer.name if isinstance(tensor.layer, Neurons) else pool_names.get(tensor.layer)
            if name is not None and not tensor.is_silent:
                self._tensors[name].append(_LayerTensor(entries[tensor.entry], tensor))
        self.encoded_inputs = tuple(name for name in self._inputs if self._choose_input_tensors(name))
        # Sinabs's Squeeze layers take batch and time in one axis, which the tracer counts as samples.
        calls = [op.call for op in tape.operations if isinstance(op, Fire)]
        squeezed_steps = max((call.squeezed_steps for call in calls), default=1)
        self._samples_per_sample = 1 if builder.steps else squeezed_steps
        self.steps = 0
        self._sendings: dict[Operation, Sending] = {}
        self._outputs: dict[
            str, list[tuple[np.ndarray, np.ndarray]]
        ] = {}  # rows of outputs, and their samples

    def folded_maxima(self) -> tuple[str, ...]:
        pooling = {each.op for name in self._chosen.pools for each in self._tensors[name]}
        folded = (op for op in self._tape.operations if op.use >= Use.NEURON and op not in pooling)
        locations = [op.location for op in folded if op.within is None and takes_maximum(op)]
        return tuple(
            dict.fromkeys(repr(each.path) if each.path else "the model's forward" for each in locations)
        )

    def kept_model(self, keeps_zeros: bool) -> KeptModel:
        """Raises if the neurons alone rule a program out."""
        populations = {name: self._population(name) for name in self._nodes if name not in self._inputs}
        sendings = {name: list(self._sendings_of(name)) for name in self._nodes}
        counts = {name: sum(each.num_steps for each in own) for name, own in sendings.items()}
        self.steps = self._builder.steps or max(counts.values())
        for name, own in sendings.items():
            self._number_steps(name, own, counts[name])
            if name in populations:
                populations[name].sendings = own
                populations[name].is_total = name in self._readouts and counts[name] < self.steps
        self._totals = [name for name, each in populations.items() if each.is_total]
        tape = KeptTape(list(self._operations(populations)), self.steps, self._samples_per_sample)
        return KeptModel(tape, self._nodes, populations, keeps_zeros)

    def recording(self) -> Recording:
        """The first steps of the first samples. A total over time can be checked only on all steps."""
        budget = MOST_RECORDED_OUTPUTS // sum(len(each.nodes) for each in self._nodes.values())
        most_steps = min(max(budget, FEWEST_RECORDED_STEPS), MOST_RECORDED_STEPS)
        steps = self.steps if self._totals else min(self.steps, most_steps)
        batch = min(1 + max(int(samples.max()) for _, samples in each) for each in self._outputs.values())
        num_samples = max(1, min(budget // steps, MOST_RECORDED_SAMPLES, batch))
        outputs, totals = {}, {}
        for name, pieces in self._outputs.items():
            table, samples = map(np.concatenate, zip(*pieces, strict=True))
            by_sample = [table[samples == sample] for sample in range(num_samples)]
            if len({len(each) for each in by_sample}) > 1:
                raise refusal(name, UNEVEN_STEPS.format("other numbers of", self.steps))
            rows = np.stack(by_sample, axis=-1)
            if name in self._totals:
                totals[name] = rows[0].astype(np.float32)
            elif len(rows) == 1:
                outputs[name] = RecordedOutputs.of(rows.repeat(steps, axis=0))
            else:
                outputs[name] = RecordedOutputs.of(
                    np.pad(rows, ((self.steps - len(rows), 0), (0, 0), (0, 0)))[:steps]
                )
        return Recording(
            outputs, totals, COARSE_PRECISION if self._tape.has_coarse_floats else FINE_PRECISION
        )

    def _choose_input_tensors(self, name: str) -> bool:
        """Take an input's spikes behind the model's own encoder, if it has one. Returns whether it has."""
        found = self._tensors[name]
        encoded = {each.op.operands[0]: each for each in reversed(found) if each.tensor.is_encoded}
        are_spikes = bool(encoded) and all(
            tensor.neurons is None and op.spikes is not None and op.spikes.dtype == np.uint8
            for op, tensor in encoded.values()
        )
        self._tensors[name] = list(reversed(encoded.values())) if are_spikes else found[:1]
        return are_spikes

    def _population(self, name: str) -> KeptPopulation:
        if not self._tensors[name]:
            reason = "the first batch of the example does not show its steps. Give a batch that reaches it."
            raise refusal(name, reason)
        op = self._tensors[name][-1].op
        if not isinstance(op, Fire):
            return KeptPopulation({"takes_maximum": takes_maximum(op)})
        call = op.call
        if call.is_linear:
            return KeptPopulation({})
        if call.parameters is None or call.has_outer_membrane:
            is_stand_in = call.is_activation and not call.is_threshold and op.location.operator != "gt"
            raise refusal(name, STAND_IN if is_stand_in else UNKNOWN_DYNAMICS)
        parameters = (
            call.parameters | {"threshold": math.inf} if self._is_read_by_voltage(op) else call.parameters
        )
        return KeptPopulation(parameters, delays_recurrent_bias=call.delays_recurrent_bias)

    def _is_read_by_voltage(self, fire: Fire) -> bool:
        """Whether neurons that never reset stand for a last layer with no threshold."""
        if fire.voltage is None or fire.result is None:
            return False
        if np.min(fire.call.parameters["threshold"]) >= UNREACHABLE_THRESHOLD:
            return True
        used = [
            op for op in self._tape.operations if op.operands and op.operands[0].buffer == fire.result.buffer
        ]
        return bool(used) and all(isinstance(op, Elementwise) and op.sends_for for op in used)

    def _sendings_of(self, name: str) -> Iterator[Sending]:
        """A `Sending` for each tensor of a population. Notes their outputs, where the tape holds those."""
        found = self._tensors[name]
        last = found[-1].op
        by_voltage = isinstance(last, Fire) and self._is_read_by_voltage(last)
        usual = found[-1].tensor
        for op, tensor in found:
            tensor = copy.copy(tensor)
            if np.array_equal(tensor.numbers, usual.numbers):
                tensor.numbers = usual.numbers  # Otherwise the graph would hold an array for each step.
                tensor.samples = _completed_samples(tensor.samples, usual.samples)
            sending = self._sendings[op] = self._sending(name, op, tensor)
            outputs = self._outputs_of(name, op, by_voltage)
            shown = np.broadcast_to(False, sending.shape) if outputs is None else outputs
            table, samples = tensor.arranged(shown)
            samples = samples // self._samples_per_sample
            sending.num_steps = int((samples == 0).sum())
            if outputs is not None:
                self._outputs.setdefault(name, []).append((table, samples))
            yield sending

    def _sending(self, name: str, op: Operation, tensor: SpikeTensor) -> Sending:
        if isinstance(op, Fire):
            drives = [] if op.drive is None else [op.drive]
            return Sending(op.location, drives, op.result, name, op.shape, tensor, op.constant)
        if tensor.is_encoded:
            return Sending(op.location, [], op.operands[0], name, op.operands[0].shape, tensor)
        if op.result is None:
            return Sending(op.location, op.operands, None, name, op.operands[0].shape, tensor)
        drives = [] if name in self._inputs else [op.result]  # Pooling neurons take their operation's result.
        return Sending(op.location, drives, op.result, name, op.result.shape, tensor)

    def _outputs_of(self, name: str, op: Operation, by_voltage: bool) -> np.ndarray | None:
        """What the model's population put out in `op`, or None for pooling neurons and linear neurons."""
        if name in self._chosen.pools or (isinstance(op, Fire) and op.call.is_linear):
            return None
        if name in self.encoded_inputs:
            return op.spikes
        if isinstance(op, Fire) and by_voltage:
            return op.voltage
        if name in self._readouts and op.values is None:
            raise refusal(name, f"{op.location} follows it. Return the layer's own values from the model.")
        return op.spikes if op.values is None else op.values

    def _number_steps(self, name: str, sendings: list[Sending], count: int) -> None:
        """Set each first step. A layer with fewer steps than others ran on constants in the first ones."""
        is_neurons = isinstance(self._tensors[name][0].op, Fire) and name in self._outputs
        if count > self.steps or not count or (is_neurons and count == 1 < self.steps):
            raise refusal(name, UNEVEN_STEPS.format(count, self.steps))
        step = self.steps - count
        for each in sendings:
            each.first_step = None if count == 1 else step
            step += each.num_steps

    def _operations(self, populations: dict[str, KeptPopulation]) -> Iterator[KeptOperation]:
        latest: dict[NeuronCall, Sending] = {}
        for op in self._tape.entries():
            sending = self._sendings.get(op)
            if isinstance(op, Fire) and op.result is None and op.call in latest:
                yield from _recurrence(op, latest[op.call], populations)
            elif sending is None:
                yield from kept_operation(op, is_pooling_layer=False)
            elif sending.population in self._chosen.pools:
                yield from [*kept_operation(op, is_pooling_layer=True), sending]
            elif isinstance(op, Project):  # It reads encoded inputs.
                yield from [sending, *kept_operation(op, is_pooling_layer=False)]
            else:
                if isinstance(op, Fire):
                    latest[op.call] = sending
                yield sending


def _completed_samples(samples: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The sample of each element of a tensor, given those of its layer's `last` tensor.

    Behind a delay, the first steps hold constants, which the tracer counts to sample 0.
    """
    if samples.size < last.size:
        return last
    batch = int(samples.max()) + 1
    steps, rest = divmod(samples.size, batch)
    if not rest:
        for regular in (np.tile(np.arange(batch), steps), np.arange(batch).repeat(steps)):
            if ((samples.ravel() == regular) | (samples.ravel() == 0)).all():
                return regular.reshape(samples.shape)
    return samples


def _recurrence(op: Fire, neurons: Sending, populations: dict[str, KeptPopulation]) -> Iterator[Sending]:
    """The `Sending` for a known class's own synapses onto its `neurons`, which only its first call needs."""
    if op.drive is None:
        raise refusal(
            neurons.population, "its neurons inhibit each other within a step. Use inhibition=False."
        )
    population = populations[neurons.population]
    if population.recurrence is None:
        population.recurrence = copy.copy(neurons)
        population.recurrence.operands = [op.drive]
        population.recurrence.result = None
        yield population.recurrence
