"""Run a model on one batch, as often as it takes to get a tape that can be trusted."""

import contextlib
import io
from collections.abc import Hashable

import torch
from torch import nn

from torchhgp.errors import Error, InputError
from torchhgp.models.tracing.escapes import ESCAPE, Escapes
from torchhgp.models.tracing.examples import Example
from torchhgp.models.tracing.members import modules_of
from torchhgp.models.tracing.pruning import prune
from torchhgp.models.tracing.recorder import Recorder
from torchhgp.models.tracing.sandbox import random_state, sandbox
from torchhgp.models.tracing.senders import note_senders
from torchhgp.models.tracing.signals import Signals
from torchhgp.models.tracing.stepping import run
from torchhgp.models.tracing.tape import Place
from torchhgp.models.tracing.thresholds import find_neurons


class Runner:
    def __init__(
        self, model: nn.Module, neuron_types: tuple[type, ...], time_axis: int | None, keeps_zeros: bool
    ) -> None:
        self._model, self._types, self._time_axis, self._keeps_zeros = (
            model,
            neuron_types,
            time_axis,
            keeps_zeros,
        )
        self._harmless: set[Place] = set()  # escapes that have been checked

    def record(self, example: Example) -> Signals:
        rewind = random_state()
        recorder = self._run(example, Escapes())
        while recorder.extended:
            self._types += tuple(recorder.extended)
            rewind()
            recorder = self._run(example.again(), Escapes())
        signals, tape = recorder.signals, recorder.signals.tape
        prune(tape, keeps_thresholds=True)
        if not self._harmless.issuperset(signals.escapes.places):
            forward = random_state()
            guards: set[Hashable] = set()
            rewind()
            while not self._is_independent(example, signals.escapes, guards):
                rewind()
            forward()
            self._harmless.update(signals.escapes.places)
        if find_neurons(tape):
            prune(tape)
        note_senders(tape)
        tape.inputs = [each for each in tape.inputs if each.use] or tape.inputs
        return signals

    def _run(self, example: Example, escapes: Escapes) -> Recorder:
        modules = modules_of(self._model)
        with torch.no_grad(), sandbox(modules.values()):
            recorder = Recorder(modules, self._types, Signals(modules, self._keeps_zeros, escapes))
            try:
                recorder.record(example.inputs, lambda: run(self._model, example, self._time_axis))
            except (Error, MemoryError):
                raise
            except Exception as error:
                shapes = ", ".join(str(tuple(each.shape)) for each in example.inputs)
                raise InputError(
                    f"The model failed on inputs of the shape {shapes} ({type(error).__name__}: {error}). "
                    "Check that model(example_inputs) runs. If the model takes one step a call, pass "
                    "time_axis."
                ) from error
        return recorder

    def _is_independent(self, example: Example, escapes: Escapes, guards: set[Hashable]) -> bool:
        """Raises if the network depends on what left torch. False if a check failed: it joins `guards`."""
        altered = Escapes(guards)
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                prune(self._run(example.again(), altered).signals.tape, keeps_thresholds=True)
        except Error:
            if not altered.flipped:
                raise (altered.places or escapes.places)[-1].refusal(ESCAPE) from None
            guards.add(altered.flipped[-1])
            return False
        if place := escapes.culprit(altered):
            raise place.refusal(ESCAPE)
        return True
