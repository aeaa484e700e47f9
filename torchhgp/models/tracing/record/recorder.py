"""Run a model once, with each module's `forward` wrapped, and record the calls of its neuron modules.

There are two kinds. A *known* class, of a framework or of torch, runs untraced, and its traits say how it is
wired. A *declared* class, which the user names in `neuron_types`, is followed inside.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from torchhgp.models.tracing.record import cells
from torchhgp.models.tracing.record.frameworks import (
    FRAMEWORKS,
    NeuronTraits,
    TensorFunction,
    is_gated,
    plain_equivalent,
    traits_of,
)
from torchhgp.models.tracing.record.interceptor import Interceptor, UntracedRun
from torchhgp.models.tracing.record.rules.table import GATED_LAYER
from torchhgp.models.tracing.record.signals import Signals
from torchhgp.models.tracing.record.tape import Fire, Input, Location, NeuronCall, Output, View, views_read
from torchhgp.models.tracing.record.tensors import (
    is_binary,
    is_whole,
    nonzero_mask,
    spike_heights,
    tensors_in,
)

STEP_METHODS = ("single_step_forward", "multi_step_forward")  # SpikingJelly's containers call these directly
UNKNOWN_WEIGHTS = (
    "this neuron has weights of its own, in a form that is not known. Apply them in a layer in front of a "
    "plain neuron, or read the part of the model without it."
)


class Recorder:
    """Records one run. It replaces the `forward` of each module, so the model must be in a sandbox."""

    def __init__(self, modules: dict[str, nn.Module], signals: Signals) -> None:
        self.signals = signals
        # Subclasses of known neurons that turned out to add synapses. The next run must declare them.
        self.extended_types: set[type] = set()
        self._interceptor = Interceptor(signals)
        self._facts: dict[nn.Module, cells.CellFacts] = {}  # of the neuron modules that have run
        for path, module in modules.items():
            step_methods = [name for name in STEP_METHODS if traits_of(module) and hasattr(module, name)]
            for method in ("forward", *step_methods):
                vars(module)[method] = self._wrap(path, module, method)

    def record(self, inputs: list[Tensor], run: Callable[[], Any]) -> None:
        """Fill the tape from `run`, which calls the model on `inputs` and returns its outputs."""
        signals = self.signals
        for tensor in inputs:
            view = signals.write(tensor)
            op = Input(signals.location, [], view, spikes=spike_heights(tensor))
            op.values = signals.values_of(tensor, op.spikes)
            signals.tape.inputs.append(op)
        with self._interceptor.following():
            outputs = run()
        signals.set_operator("return")
        for output in filter(signals.is_signal, tensors_in(outputs)):
            values = signals.values_of(output)
            signals.record(Output(signals.location, [signals.read(output)], None, values=values))

    def _wrap(self, path: str, module: nn.Module, method: str) -> Callable[..., Any]:
        """A replacement for the module's `method` that tracks the location, and records neurons."""
        signals = self.signals
        forward = getattr(module, method)
        location = Location(path, type(module).__name__, method)

        @functools.wraps(forward)
        def wrapped(*args: Any, **kwargs: Any) -> Any:
            signals.tape.called_modules.add(path)
            if self._interceptor.untraced_run is not None:
                return forward(*args, **kwargs)
            run = functools.partial(forward, *args, **kwargs)
            arguments = list(tensors_in([args, kwargs]))
            outer_location = signals.location
            signals.location = location
            try:
                if signals.within is not None or not arguments:
                    return run()
                return self._call_module(module, location, arguments, run)
            finally:
                signals.location = outer_location

        return wrapped

    def _call_module(
        self, module: nn.Module, location: Location, arguments: list[Tensor], run: Callable[[], Any]
    ) -> Any:
        """Return `run()`, and record it as the module's class requires.

        Guess: the first tensor among a neuron module's arguments is its input, and the others are its state.
        """
        signals = self.signals
        equivalent = plain_equivalent(module)
        if equivalent and signals.is_signal(arguments[0]):
            wired_alike = equivalent(arguments[0])
            with self._interceptor.paused():
                returned = run()
                signals.record_copy(returned, wired_alike)
            return returned

        traits = traits_of(module, location.operator)
        options = signals.options
        is_declared = isinstance(module, options.neuron_types) or location.path in options.neuron_paths
        is_declared |= not traits and cells.states_parameters(module)
        is_user_class = not type(module).__module__.startswith(FRAMEWORKS)
        if traits or is_declared:
            self._note_neuron_input(location.path, arguments[0])
        if is_declared and (is_user_class or not traits):
            return self._call_declared_neurons(module, location, arguments, run)
        if is_gated(module) and signals.read_all(arguments):
            signals.record_unsupported(GATED_LAYER)
        if traits is None:
            returned = run()
            with contextlib.suppress(
                NotImplementedError
            ):  # Within `vmap`, a tensor has no storage to look at.
                self._note_zeros_returned(location, arguments[0], returned)
            return returned
        if traits.is_activation and not signals.is_signal(arguments[0]):
            return run()
        untraced = UntracedRun(is_user_class)
        returned = self._call_known_neurons(module, location, traits, untraced, arguments, run)
        if untraced.adds_synapses:
            self.extended_types.add(type(module))
        return returned

    def _note_zeros_returned(self, location: Location, argument: Tensor, returned: Any) -> None:
        """Note whether a module has so far answered each signal with zeros, as a long delay does."""
        signals, returns_zeros = self.signals, self.signals.tape.returns_zeros
        if (signals.is_signal(argument) or signals.is_signal(returned)) and returns_zeros.get(location, True):
            with self._interceptor.paused():
                returns_zeros[location] = signals.is_placeholder(returned, argument)

    def _note_neuron_input(self, path: str, current: Tensor) -> None:
        """Keep a checksum of a neuron module's input, and count the call if that input is a constant."""
        if self.signals.extractions.locations:
            with self._interceptor.paused():
                self.signals.extractions.add_checksum(None, [current])
        if not self.signals.is_signal(current):
            self.signals.tape.constant_calls[path, tuple(current.shape)] += 1

    def _call_known_neurons(
        self,
        module: nn.Module,
        location: Location,
        traits: NeuronTraits,
        untraced: UntracedRun,
        arguments: list[Tensor],
        run: Callable[[], Any],
    ) -> Any:
        """Run a known class untraced, and record its input weights, its neurons and their coupling."""
        signals = self.signals
        current = traits.input_weights(arguments[0]) if traits.input_weights else arguments[0]
        shape = tuple(current.shape)
        has_time_axis = traits.time_axis is not None and current.ndim > max(1, traits.time_axis)
        time_axis = traits.time_axis if has_time_axis else None
        drive = signals.read(current) if signals.is_signal(current) else None
        call = NeuronCall(
            location.path,
            location.path or location.module_type,
            leading_axes=traits.leading_axes,
            time_axis=time_axis,
            state=self._state_views(arguments[1:], shape, time_axis),
            is_activation=traits.is_activation,
            is_threshold=traits.is_threshold,
            is_stateful=not traits.is_activation,
            holds_state=traits.holds_state and len(arguments) == 1,
            always_counts=traits.always_counts,
        )
        with self._interceptor.paused(untraced):
            returned = run()

        with self._interceptor.paused():
            signals.location = location
            expects_weights = traits.input_weights or traits.recurrent_weights or traits.mixes_time
            if untraced.weight_operator and not expects_weights:
                signals.set_operator(untraced.weight_operator)
                signals.record_unsupported(UNKNOWN_WEIGHTS)
            # This tensor stands for the neurons, and all that the class left behind is made to depend on it.
            dtype = torch.float32 if current.is_quantized else current.dtype
            neurons = torch.ones(shape, dtype=dtype, device=current.device)
            first_output = next(tensors_in(returned), neurons)
            spikes = first_output.to_dense() if first_output.shape == shape else neurons
            result = signals.write(neurons)
            fire = Fire(location, call.state, result, call, shape, drive)
            follows_threshold = traits.is_activation and drive and drive.buffer in signals.after_threshold
            may_count = traits.may_count or follows_threshold
            fire.spikes = spike_heights(spikes) if may_count else nonzero_mask(spikes)
            self._keep_values(module, fire, current, spikes)
            signals.record(fire)
            self._tie_to_neurons(untraced, returned, neurons, spikes, call)

        if traits.has_inhibition and neurons.ndim > 1:
            whole_layer = signals.read(neurons.sum(1, keepdim=True))
            signals.record(Fire(location, [whole_layer], None, call, shape))
        if traits.recurrent_weights is not None:
            self._record_recurrence(fire, traits.recurrent_weights, neurons)
        return returned

    def _keep_values(self, module: Any, fire: Fire, current: Tensor, outputs: Tensor) -> None:
        """Note what a program needs of one call of neurons, if their parameters are known."""
        signals, call = self.signals, fire.call
        if not signals.options.keeps_values:
            return
        if module not in self._facts:
            self._facts[module] = cells.facts_of(module)
        facts = self._facts[module]
        if facts.parameters is None:
            return
        call.parameters = facts.parameters
        call.delays_recurrent_bias = facts.delays_recurrent_bias
        call.squeezed_steps = cells.squeezed_steps(module, current)
        if not facts.has_plain_spikes:
            fire.values = signals.values_of(outputs, fire.spikes)
        if not signals.is_signal(current) and current.shape == outputs.shape:
            fire.constant = signals.constant(current)
        if facts.has_readable_voltage:
            fire.voltage = signals.values_of(module.mem)
        signals.tape.has_coarse_floats |= current.element_size() < 4 or current.device.type != "cpu"

    def _state_views(self, states: list[Tensor], shape: tuple[int, ...], time_axis: int | None) -> list[View]:
        """The signals among `states`, each in the neurons' `shape`.

        A state that came with the example is left out: it is where the neurons start, and no input of theirs.
        """
        signals = self.signals
        inputs = {each.result.buffer for each in signals.tape.inputs}
        states = [each for each in states if signals.is_signal(each)]
        states = [each for each in states if signals.read(each).buffer not in inputs]
        return signals.read_all([_over_all_steps(each, shape, time_axis) for each in states])

    def _tie_to_neurons(
        self, untraced: UntracedRun, returned: Any, neurons: Tensor, spikes: Tensor, call: NeuronCall
    ) -> None:
        """Make each tensor that a known class wrote, and that still exists, depend on `neurons`.

        Guess: a tensor with the shape of the neurons, or of one step of them, holds a value for each neuron.
        That value is a voltage unless it looks like the spikes.
        """
        signals = self.signals
        one_step = neurons if call.time_axis is None else neurons.select(call.time_axis, 0)
        outputs = {
            each.untyped_storage(): each
            for each in tensors_in(returned)
            if each.layout == torch.strided and each.shape == neurons.shape
        }
        for memory, (dtype, *geometry) in list(untraced.written.items()):
            tensor = outputs.get(memory)
            if tensor is None:
                tensor = torch.empty(0, dtype=dtype, device=memory.device).set_(memory, *geometry)
            if tensor.shape == neurons.shape:
                op = signals.record_copy(tensor, neurons)
                op.sends_for = None if _holds_spikes(tensor, spikes) else call
            elif tensor.shape[max(0, tensor.ndim - one_step.ndim) :] == one_step.shape:
                op = signals.record_copy(tensor, one_step)
                op.sends_for = None if is_binary(tensor) else call
            else:
                reason = "a value from inside these neurons is used that is not one for each neuron."
                signals.record_unsupported(reason, neurons, tensor, is_readout=True)
        if any(each.layout != torch.strided for each in tensors_in(returned)):
            signals.record_unsupported("its spikes are a sparse tensor. Give the model dense inputs.")

    def _record_recurrence(self, fire: Fire, recurrent_weights: TensorFunction, neurons: Tensor) -> None:
        """Apply a known class's recurrent weights to its neurons, so that even one step shows them."""
        time_axis = fire.call.time_axis
        one_step = neurons if time_axis is None else neurons.select(time_axis, 0)
        current = recurrent_weights(one_step).reshape(one_step.shape)
        for drive in self.signals.read_all(_over_all_steps(current, fire.shape, time_axis)):
            self.signals.record(Fire(fire.location, [], None, fire.call, fire.shape, drive))

    def _call_declared_neurons(
        self, module: nn.Module, location: Location, arguments: list[Tensor], run: Callable[[], Any]
    ) -> Any:
        """Follow a declared class inside, and record what it returns as its neurons' output."""
        signals, tape = self.signals, self.signals.tape
        name = location.path or location.module_type
        call = NeuronCall(location.path, name, state=signals.read_all(arguments[1:]))
        first_op = len(tape.operations)
        first_buffer = len(tape.buffer_sizes)
        argument_buffers = {view.buffer for view in signals.read_all(arguments)}
        drive = signals.read(arguments[0]) if signals.is_signal(arguments[0]) else None
        signals.within = call
        try:
            returned = run()
        finally:
            signals.within = None

        # Guess: a signal that is older than the call, and is no argument, is state that the module keeps.
        buffers_read = {view.buffer for op in tape.operations[first_op:] for view in views_read(op)}
        call.holds_state = any(buffer < first_buffer for buffer in buffers_read - argument_buffers)
        call.is_stateful = call.holds_state or bool(call.state)
        if signals.is_signal(returned) and signals.read(returned).buffer in argument_buffers:
            returned = returned.clone()  # Otherwise the class's input would count as its output too.
        with self._interceptor.paused():
            for fire, spikes in self._record_class_outputs(location, call, drive, returned):
                self._keep_values(module, fire, arguments[0], spikes)
        return returned

    def _record_class_outputs(
        self, location: Location, call: NeuronCall, drive: View | None, returned: Any
    ) -> list[tuple[Fire, Tensor]]:
        """Record a `Fire` for each signal that a declared class returned. Returns that of its spikes, if any.

        Guess: a returned signal belongs to the neurons if its last axis is as long as the first signal's.
        The spikes are the first of these that holds whole numbers, or else the first of all. Any other that
        holds fractions is a voltage.
        """
        signals = self.signals
        outputs = [each for each in tensors_in(returned) if signals.is_signal(each)]
        if not outputs:
            return []
        found = []
        outputs = [each for each in outputs if each.shape[-1:] == outputs[0].shape[-1:]]
        spikes = next(filter(is_whole, outputs), outputs[0])
        for output in outputs:
            operand = signals.read(output)
            result = signals.write(output)
            fire = Fire(location, [operand], result, call, result.shape, is_class_output=True)
            if output is spikes:
                found.append((fire, output))
                fire.is_class_spikes = True
                fire.spikes = spike_heights(output)
                if drive is not None and drive.shape == fire.shape:
                    fire.drive = drive
                if not call.is_stateful:
                    signals.after_threshold.add(result.buffer)
            elif not is_whole(output):
                fire.sends_for = call
            signals.record(fire)
        return found


def _holds_spikes(tensor: Tensor, spikes: Tensor) -> bool:
    if tensor is spikes:
        return True
    return torch.equal(tensor, spikes) if tensor.dtype == spikes.dtype else is_binary(tensor)


def _over_all_steps(state: Tensor, shape: tuple[int, ...], time_axis: int | None) -> Tensor | None:
    """A value for one step as a view of `shape`, or None if it is not one for each neuron."""
    if time_axis is not None and state.ndim == len(shape) - 1:
        state = state.unsqueeze(time_axis)
    fits = state.ndim == len(shape) and all(size in (1, shape[at]) for at, size in enumerate(state.shape))
    return state.expand(shape) if fits else None
