"""Read a model's batches one after the other into one circuit. The first batch settles how they are read."""

import contextlib
from collections.abc import Hashable
from typing import NamedTuple

from torch import nn

from torchhgp.errors import InputError, UnsupportedModelError
from torchhgp.models.circuit import Circuit
from torchhgp.models.tracing.arguments import check_axes
from torchhgp.models.tracing.build.builder import CircuitBuilder, build_circuit
from torchhgp.models.tracing.build.diagnostics import (
    circuit_warnings,
    folded_maximum_warnings,
    merged_warning,
)
from torchhgp.models.tracing.build.doubling import doubled_modules
from torchhgp.models.tracing.build.spike_tensors import SpikeTensor
from torchhgp.models.tracing.infer.axes import AxisRoles, NamedAxes, gather_evidence, infer_axes
from torchhgp.models.tracing.infer.linear import with_linear_neurons
from torchhgp.models.tracing.infer.neurons import infer_neurons
from torchhgp.models.tracing.record.examples import Example
from torchhgp.models.tracing.record.inspection import modules_of
from torchhgp.models.tracing.record.runner import ModelRunner
from torchhgp.models.tracing.record.tape import Tape, WeightsId


class _Reading(NamedTuple):
    """One way to read the first batch."""

    tape: Tape
    roles: list[AxisRoles]
    builder: CircuitBuilder
    spike_tensors: list[SpikeTensor]


class BatchReader:
    """Holds the circuit of a model, and the warnings about it, once the first batch has been read."""

    builder: CircuitBuilder

    def __init__(
        self, model: nn.Module, runner: ModelRunner, named_axes: NamedAxes, pooling: str, linear: str
    ) -> None:
        self.warnings: list[str] = []
        # Where layers of weights were folded into each other, the circuit that `linear="neurons"` would give.
        self.linear_circuit: Circuit | None = None
        self._modules = modules_of(model)
        self._runner = runner
        self._named_axes = named_axes
        self._pooling = pooling
        self._linear = linear
        self._time_filters: set[WeightsId] = set()
        self._by_outline: dict[Hashable, list[SpikeTensor]] = {}

    def read_first(self, example: Example) -> Tape:
        """Settle the axes and the neurons, build the circuit, and return the batch's tape."""
        reading = self._read(self._record(example, self._runner))
        reading = self._without_doubled_layers(reading, example)
        reading = self._with_linear_choice(reading)
        self.builder = reading.builder
        self._runner.stop_keeping_values()
        self.warnings += circuit_warnings(self._modules, reading.tape, reading.builder)
        self._by_outline[reading.tape.outline()] = reading.spike_tensors
        return reading.tape

    def read_next(self, example: Example) -> Tape:
        """The tape of a later batch. One that takes a new path through the model adds to the circuit."""
        tape = self._record(example, self._runner)
        if self._linear == "neurons":
            tape = with_linear_neurons(tape, self._time_filters)
        outline = tape.outline()
        if outline not in self._by_outline:
            self._by_outline[outline] = self.builder.add(tape, gather_evidence(tape, self._named_axes))
        return tape

    def spike_tensors(self, tape: Tape) -> list[SpikeTensor]:
        """Where a tape that was read holds each layer's spikes."""
        return self._by_outline[tape.outline()]

    def _record(self, example: Example, runner: ModelRunner) -> Tape:
        """The tape of one batch, with all its neurons marked."""
        check_axes(tuple(example.inputs[0].shape), self._named_axes)
        tape = runner.record(example)
        infer_neurons(tape)
        return tape

    def _read(self, tape: Tape, roles: list[AxisRoles] | None = None) -> _Reading:
        """Build a new circuit from `tape`. The roles of the axes are inferred, unless they are given."""
        evidence = gather_evidence(tape, self._named_axes)
        roles = roles or infer_axes(evidence, self._named_axes)
        return _Reading(tape, roles, *build_circuit(tape, evidence, roles))

    def _without_doubled_layers(self, reading: _Reading, example: Example) -> _Reading:
        """Guess: a module that holds one layer twice is a neuron class, and is read again as one."""
        builder = reading.builder
        paths = doubled_modules(builder.circuit, builder.populations.guessed, self._modules, reading.tape)
        if not paths:
            return reading
        runner = self._runner.declaring(paths)
        try:
            reading = self._read(self._record(example.fresh_copy(), runner))
        except (InputError, UnsupportedModelError):
            return reading  # The first reading stays, and its own warning says what may be wrong with it.
        self._runner = runner
        self.warnings.append(merged_warning(self._modules, paths))
        return reading

    def _with_linear_choice(self, folded: _Reading) -> _Reading:
        """The reading that the keyword `linear` asks for."""
        self._time_filters = set(folded.builder.time_filters)
        tape = with_linear_neurons(folded.tape, self._time_filters)
        if tape is folded.tape:
            return folded
        if self._linear == "neurons":
            return self._read(tape, folded.roles)
        with contextlib.suppress(UnsupportedModelError):  # There is then no other reading to suggest.
            self.linear_circuit = self._read(tape, folded.roles).builder.circuit
        self.warnings += folded_maximum_warnings(folded.builder, self._pooling)
        return folded
