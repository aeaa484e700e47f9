"""Run a model on one batch, as often as it takes to get a tape that can be trusted."""

import contextlib
import io
from collections.abc import Callable, Iterable

import torch
from torch import nn

from torchhgp.errors import Error, InputError
from torchhgp.models.tracing.record.examples import Example, call_model
from torchhgp.models.tracing.record.extraction import DEPENDS_ON_EXTRACTED, Extractions
from torchhgp.models.tracing.record.inspection import modules_of
from torchhgp.models.tracing.record.pruning import prune
from torchhgp.models.tracing.record.recorder import Recorder
from torchhgp.models.tracing.record.sandbox import sandbox, save_random_state
from torchhgp.models.tracing.record.signals import RecordingOptions, Signals
from torchhgp.models.tracing.record.tape import CallStack, Location, Tape


class ModelRunner:
    """Records the batches of one model. What one batch shows of the model is kept for the next."""

    def __init__(self, model: nn.Module, options: RecordingOptions) -> None:
        self._model = model
        self._options = options
        self._harmless_extractions: set[Location] = set()

    def declaring(self, paths: Iterable[str]) -> "ModelRunner":
        """Another runner, which takes the modules at `paths` for those of a declared neuron class."""
        return ModelRunner(self._model, self._options._replace(neuron_paths=frozenset(paths)))

    def stop_keeping_values(self) -> None:
        """Only the first batch's tape needs what a program is made of."""
        self._options = self._options._replace(keeps_values=False)

    def record(self, example: Example) -> Tape:
        """The pruned tape of one batch. Every repeated run draws the random numbers that the first drew."""
        rewind = save_random_state()
        recorder = self._run(example, Extractions())
        # A subclass of a known neuron that adds synapses must be followed inside, which takes another run.
        while recorder.extended_types:
            neuron_types = (*self._options.neuron_types, *recorder.extended_types)
            self._options = self._options._replace(neuron_types=neuron_types)
            rewind()
            recorder = self._run(example.fresh_copy(), Extractions())
        tape = recorder.signals.tape
        prune(tape, keeps_thresholds=True)

        # Each place where the model extracts a value is tested in the first batch that reaches it.
        extractions = recorder.signals.extractions
        if not self._harmless_extractions.issuperset(extractions.locations):
            resume = save_random_state()
            self._require_independence(example, extractions, rewind)
            resume()
            self._harmless_extractions.update(extractions.locations)
        return tape

    def _run(self, example: Example, extractions: Extractions) -> Recorder:
        """Run the model once in a sandbox. The recorder that is returned holds the unpruned tape."""
        modules = modules_of(self._model)
        with torch.no_grad(), sandbox(modules.values()):
            recorder = Recorder(modules, Signals(modules, self._options, extractions))
            time_axis = self._options.time_axis
            try:
                recorder.record(example.inputs, lambda: call_model(self._model, example, time_axis))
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

    def _require_independence(
        self, example: Example, original: Extractions, rewind: Callable[[], None]
    ) -> None:
        """Run again with the extracted values altered, and raise if the network then differs.

        Guess: if that run fails after a condition was negated, the condition is an assertion of the model's.
        The next attempt leaves it alone.
        """
        assertions: set[CallStack] = set()
        while True:
            rewind()
            altered = Extractions(alters=True, assertions=assertions)
            try:
                with contextlib.redirect_stdout(io.StringIO()):
                    recorder = self._run(example.fresh_copy(), altered)
                    prune(recorder.signals.tape, keeps_thresholds=True)
                break
            except Error:
                if not altered.negated:
                    latest = (altered.locations or original.locations)[-1]
                    raise latest.refusal(DEPENDS_ON_EXTRACTED) from None
                assertions.add(altered.negated[-1])
        location = original.cause_of_difference(altered)
        if location is not None:
            raise location.refusal(DEPENDS_ON_EXTRACTED)
