"""Run a model once, and put its layers and its neurons on a tape."""

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from torchhgp.models.tracing.frameworks import Kind, kind_of, stand_in
from torchhgp.models.tracing.signals import Signals, is_whole, spike_counts, tensors_in
from torchhgp.models.tracing.tape import Call, Fire, Output, Place, Step, reads
from torchhgp.models.tracing.watcher import EscapeWatcher, Sealed, Watcher

FRAMEWORKS = ("snntorch.", "norse.", "spikingjelly.", "sinabs.", "torch.")
STEP_METHODS = ("single_step_forward", "multi_step_forward")


class Recorder:
    """Replaces the `forward` of each module, so the model must be in a sandbox."""

    def __init__(self, model: nn.Module, neuron_types: tuple[type, ...], keeps_zeros: bool) -> None:
        self.signals = Signals(model, keeps_zeros)
        self._watcher = Watcher(self.signals)
        self._neuron_types = neuron_types
        for path, module in model.named_modules():
            extra = [name for name in STEP_METHODS if kind_of(module) and hasattr(module, name)]
            for method in ("forward", *extra):
                vars(module)[method] = self._wrap(path, module, method)

    def record(self, inputs: list[Tensor], run: Callable[[], Any]) -> None:
        signals = self.signals
        for tensor in inputs:
            step = Step(signals.place, [], signals.write(tensor), spikes=spike_counts(tensor, multiple=True))
            signals.tape.inputs.append(step)
        with EscapeWatcher(self._watcher), self._watcher:
            outputs = run()
        signals.place = signals.place._replace(operation="return")
        for view in signals.reads(outputs):
            signals.record(Output(signals.place, [view], None))

    def _wrap(self, path: str, module: nn.Module, method: str) -> Callable[..., Any]:
        forward, signals = getattr(module, method), self.signals
        place = Place(path, type(module).__name__, method)
        is_declared = isinstance(module, self._neuron_types)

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
                if plain := stand_in(module):
                    return self._replaced(plain(arguments[0]), run)
                kind = kind_of(module, method)
                if is_declared and not (kind and type(module).__module__.startswith(FRAMEWORKS)):
                    return self._open_neuron(place, arguments, run)
                if kind is None or (kind.leading is None and not signals.carries(arguments[0])):
                    return run()
                return self._sealed_neuron(place, kind, arguments, run)
            finally:
                signals.place = outer

        return wrapped

    def _replaced(self, plain: Tensor, run: Callable[[], Tensor]) -> Tensor:
        """The values of `run`, with the synapses behind `plain`."""
        with self._watcher.setting(is_paused=True):
            returned = run()
            self.signals.add(returned, (plain, 1))
        return returned

    def _sealed_neuron(
        self, place: Place, kind: Kind, arguments: list[Tensor], run: Callable[[], Any]
    ) -> Any:
        """A known class runs unwatched, and all that it leaves behind stands for its neurons."""
        signals, sealed = self.signals, Sealed()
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
        with self._watcher.setting(sealed=sealed):
            returned = run()
        with self._watcher.setting(is_paused=True):
            signals.place = place
            if sealed.weighted and not (kind.feed or kind.feedback or kind.mixes_time):
                signals.place = place._replace(operation=sealed.weighted)
                signals.refuse([], None, "this neuron has weights of its own, in a form that is not known.")
            neurons = torch.ones(current.shape, dtype=current.dtype, device=current.device)
            fire = Fire(place, carried, signals.write(neurons), call, tuple(current.shape), drive)
            first = next(tensors_in(returned), neurons)
            fits = first.shape == neurons.shape
            fire.spikes = spike_counts(first.to_dense() if fits else neurons, kind.multiple)
            signals.record(fire)
            self._label(sealed, returned, neurons, time_axis)
        if kind.feedback is not None:
            self._feed_back(fire, kind.feedback, neurons, time_axis)
        return returned

    def _label(self, sealed: Sealed, returned: Any, neurons: Tensor, time_axis: int | None) -> None:
        """Spikes, voltages and currents alike depend on their neuron."""
        one_step = neurons if time_axis is None else neurons.select(time_axis, 0)
        outputs = {
            each.untyped_storage(): each
            for each in tensors_in(returned)
            if each.layout == torch.strided and each.shape == neurons.shape
        }
        for memory, (dtype, *geometry) in list(sealed.written.items()):
            tensor = torch.empty(0, dtype=dtype, device=memory.device).set_(memory, *geometry)
            tensor = outputs.get(memory, tensor)
            if tensor.shape == neurons.shape:
                self.signals.add(tensor, (neurons, 1))
            elif tensor.shape[max(0, tensor.ndim - one_step.ndim) :] == one_step.shape:
                self.signals.add(tensor, (one_step, 1))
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
        with self._watcher.setting(is_paused=True):
            outputs = [each for each in tensors_in(returned) if signals.carries(each)]
            outputs = [each for each in outputs if each.shape[-1:] == outputs[0].shape[-1:]]
            spikes = next((each for each in outputs if is_whole(each)), next(iter(outputs), None))
            for output in outputs:
                fire = Fire(place, [signals.read(output)], signals.write(output), call, tuple(output.shape))
                if output is spikes:
                    fire.spikes, fire.loops_only = spike_counts(output, multiple=True), True
                    fire.drive = next((view for view in drives if view.shape == fire.shape), None)
                signals.record(fire)
        return returned


def _spread(state: Tensor, shape: torch.Size, time_axis: int | None) -> Tensor | None:
    """A value for one step as a view over all steps, or None if it is not one for each neuron."""
    if time_axis is not None and state.ndim == len(shape) - 1:
        state = state.unsqueeze(time_axis)
    fits = state.ndim == len(shape) and all(size in (1, shape[at]) for at, size in enumerate(state.shape))
    return state.expand(shape) if fits else None
