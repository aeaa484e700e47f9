"""Run a model once, and put its layers and its neurons on a tape."""

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from torchhgp.models.tracing.frameworks import FRAMEWORKS, GATED_LAYERS, Kind, kind_of, stand_in
from torchhgp.models.tracing.rules import GATED
from torchhgp.models.tracing.signals import Signals, tensors_in
from torchhgp.models.tracing.spikes import events, heights, is_binary, is_whole
from torchhgp.models.tracing.tape import Call, Fire, Output, Place, Step, reads
from torchhgp.models.tracing.watcher import Sealed, Watcher

STEP_METHODS = ("single_step_forward", "multi_step_forward")


class Recorder:
    """Replaces the `forward` of each module, so the model must be in a sandbox."""

    def __init__(
        self, modules: dict[str, nn.Module], neuron_types: tuple[type, ...], signals: Signals
    ) -> None:
        self.signals = signals
        self.extended: set[type] = set()  # subclasses of known neurons that must be followed inside
        self._watcher = Watcher(self.signals)
        self._neuron_types = neuron_types
        for path, module in modules.items():
            extra = [name for name in STEP_METHODS if kind_of(module) and hasattr(module, name)]
            for method in ("forward", *extra):
                vars(module)[method] = self._wrap(path, module, method)

    def record(self, inputs: list[Tensor], run: Callable[[], Any]) -> None:
        signals = self.signals
        for tensor in inputs:
            step = Step(signals.place, [], signals.write(tensor), spikes=heights(tensor))
            signals.tape.inputs.append(step)
        with self._watcher.watching():
            outputs = run()
        signals.place = signals.place._replace(operation="return")
        for view in signals.reads(outputs):
            signals.record(Output(signals.place, [view], None))

    def _wrap(self, path: str, module: nn.Module, method: str) -> Callable[..., Any]:
        forward, signals = getattr(module, method), self.signals
        place = Place(path, type(module).__name__, method)
        is_declared = isinstance(module, self._neuron_types)
        is_own = not type(module).__module__.startswith(FRAMEWORKS)

        @functools.wraps(forward)
        def wrapped(*args: Any, **kwargs: Any) -> Any:
            signals.called.add(path)
            if self._watcher.sealed is not None:
                return forward(*args, **kwargs)
            run, arguments = functools.partial(forward, *args, **kwargs), list(tensors_in([args, kwargs]))
            outer, signals.place = signals.place, place
            try:
                if signals.within is not None or not arguments:
                    return run()
                if (plain := stand_in(module)) and signals.carries(arguments[0]):
                    return self._replaced(plain(arguments[0]), run)
                kind = kind_of(module, method)
                if kind or is_declared:
                    self._note_call(path, arguments[0])
                if is_declared and (is_own or not kind):
                    return self._open_neuron(place, arguments, run)
                if isinstance(module, GATED_LAYERS) and signals.reads(arguments):
                    signals.refuse([], None, GATED)
                if kind is None or (kind.leading is None and not signals.carries(arguments[0])):
                    return run()
                sealed = Sealed(is_subclass=is_own)
                returned = self._sealed_neuron(place, kind, sealed, arguments, run)
                self.extended |= {type(module)} if sealed.is_extended else set()
                return returned
            finally:
                signals.place = outer

        return wrapped

    def _note_call(self, path: str, current: Tensor) -> None:
        if self.signals.escapes.places:
            with self._watcher.aside():
                self.signals.escapes.note(None, [current])
        if not self.signals.carries(current):
            self.signals.tape.blanks[path, tuple(current.shape)] += 1

    def _replaced(self, plain: Tensor, run: Callable[[], Tensor]) -> Tensor:
        """The values of `run`, with the synapses behind `plain`."""
        with self._watcher.aside():
            returned = run()
            self.signals.add(returned, (plain, 1))
        return returned

    def _sealed_neuron(
        self, place: Place, kind: Kind, sealed: Sealed, arguments: list[Tensor], run: Callable[[], Any]
    ) -> Any:
        """A known class runs unwatched, and all that it leaves behind stands for its neurons."""
        signals = self.signals
        current = kind.feed(arguments[0]) if kind.feed else arguments[0]
        time_axis = kind.time_axis if current.ndim > max(1, kind.time_axis or 0) else None
        drive = signals.read(current) if signals.carries(current) else None
        # A state that came with the example is where the neurons start, not an input of theirs.
        given = {step.result.buffer for step in signals.tape.inputs if step.result}
        states = [
            each for each in arguments[1:] if signals.carries(each) and signals.read(each).buffer not in given
        ]
        carried = signals.reads([_spread(each, current.shape, time_axis) for each in states])
        call = Call(place.path, place.path or place.module_type, kind.leading, time_axis, carried)
        call.is_activation = kind.leading is None
        call.stateful, call.hidden = not call.is_activation, kind.hidden and len(arguments) == 1
        call.is_threshold, call.always_counts = kind.is_threshold, kind.always_counts
        with self._watcher.aside(sealed):
            returned = run()
        with self._watcher.aside():
            signals.place = place
            if sealed.weighted and not (kind.feed or kind.feedback or kind.mixes_time):
                signals.place = place._replace(operation=sealed.weighted)
                signals.refuse([], None, "this neuron has weights of its own, in a form that is not known.")
            neurons = torch.ones(
                current.shape,
                dtype=torch.float32 if current.is_quantized else current.dtype,
                device=current.device,
            )
            fire = Fire(place, carried, signals.write(neurons), call, tuple(current.shape), drive)
            first = next(tensors_in(returned), neurons)
            fits = first.shape == neurons.shape
            spikes = first.to_dense() if fits else neurons
            fire.spikes = heights(spikes) if kind.multiple else events(spikes)
            signals.record(fire)
            if kind.is_threshold and fire.result:
                signals.thresholded.add(fire.result.buffer)
            self._label(sealed, returned, neurons, spikes, call)
        if kind.competes and neurons.ndim > 1:
            others = signals.read(neurons.sum(1, keepdim=True))
            signals.record(Fire(place, [others], None, call, fire.shape))
        if kind.feedback is not None:
            self._feed_back(fire, kind.feedback, neurons, time_axis)
        return returned

    def _label(self, sealed: Sealed, returned: Any, neurons: Tensor, spikes: Tensor, call: Call) -> None:
        """Spikes, voltages and currents alike depend on their neuron."""
        time_axis, steps = call.time_axis, self.signals.tape.steps
        one_step = neurons if time_axis is None else neurons.select(time_axis, 0)
        outputs = {
            each.untyped_storage(): each
            for each in tensors_in(returned)
            if each.layout == torch.strided and each.shape == neurons.shape
        }
        for memory, (dtype, *geometry) in list(sealed.written.items()):
            if (tensor := outputs.get(memory)) is None:
                tensor = torch.empty(0, dtype=dtype, device=memory.device).set_(memory, *geometry)
            if tensor.shape == neurons.shape:
                self.signals.add(tensor, (neurons, 1))
                steps[-1].sends_for = None if tensor is spikes or _equal(tensor, spikes) else call
            elif tensor.shape[max(0, tensor.ndim - one_step.ndim) :] == one_step.shape:
                self.signals.add(tensor, (one_step, 1))
                steps[-1].sends_for = None if is_binary(tensor) else call
            else:
                reason = "a value from inside these neurons is used that is not one for each neuron."
                self.signals.refuse(neurons, tensor, reason, is_readout=True)
        if any(each.layout != torch.strided for each in tensors_in(returned)):
            self.signals.refuse([], None, "its spikes are a sparse tensor. Give the model dense inputs.")

    def _feed_back(
        self, fire: Fire, weights: Callable[[Tensor], Tensor], neurons: Tensor, time_axis: int | None
    ) -> None:
        """The first step meets a state of zeros, so the recurrent weights are shown a signal here."""
        step = neurons if time_axis is None else neurons.select(time_axis, 0)
        current = _spread(weights(step).reshape(step.shape), neurons.shape, time_axis)
        for drive in self.signals.reads(current):
            self.signals.record(Fire(fire.place, [], None, fire.call, fire.shape, drive))

    def _open_neuron(self, place: Place, arguments: list[Tensor], run: Callable[[], Any]) -> Any:
        """A user's class is followed inside, where each nonlinear function stands for its neurons."""
        signals, steps = self.signals, self.signals.tape.steps
        call = Call(place.path, place.path or place.module_type, carried=signals.reads(arguments[1:]))
        first_step, first_buffer = len(steps), len(signals.tape.sizes)
        given, drives = {view.buffer for view in signals.reads(arguments)}, signals.reads(arguments[0])
        signals.within = call
        try:
            returned = run()
        finally:
            signals.within = None
        older = {
            view.buffer for step in steps[first_step:] for view in reads(step) if view.buffer < first_buffer
        }
        call.hidden = bool(older - given)
        call.stateful = call.hidden or bool(call.carried)
        if signals.carries(returned) and signals.read(returned).buffer in given:
            returned = returned.clone()  # or its input would count as its output too
        with self._watcher.aside():
            outputs = [each for each in tensors_in(returned) if signals.carries(each)]
            outputs = [each for each in outputs if each.shape[-1:] == outputs[0].shape[-1:]]
            spikes = next((each for each in outputs if is_whole(each)), next(iter(outputs), None))
            for output in outputs:
                fire = Fire(place, [signals.read(output)], signals.write(output), call, tuple(output.shape))
                fire.closes = True
                if output is spikes:
                    fire.spikes, fire.loops_only = heights(output), True
                    fire.drive = next((view for view in drives if view.shape == fire.shape), None)
                    signals.thresholded |= (
                        {fire.result.buffer} if fire.result and not call.stateful else set()
                    )
                elif not is_whole(output):
                    fire.sends_for = call
                signals.record(fire)
        return returned


def _equal(first: Tensor, second: Tensor) -> bool:
    return torch.equal(first, second) if first.dtype == second.dtype else is_binary(first)


def _spread(state: Tensor, shape: torch.Size, time_axis: int | None) -> Tensor | None:
    """A value for one step as a view over all steps, or None if it is not one for each neuron."""
    if time_axis is not None and state.ndim == len(shape) - 1:
        state = state.unsqueeze(time_axis)
    fits = state.ndim == len(shape) and all(size in (1, shape[at]) for at, size in enumerate(state.shape))
    return state.expand(shape) if fits else None
