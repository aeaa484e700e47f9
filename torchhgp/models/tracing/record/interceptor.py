"""See every operator that runs, and hand those that touch signals to their rules.

Operators are seen at torch's dispatcher. A few Python functions reach a tensor's values without any operator,
so a second hook sees the calls of torch's Python functions.
"""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from torchhgp.models.tracing.record.inspection import call_stack, is_called_by_user
from torchhgp.models.tracing.record.rules import fused, scattering, windows  # noqa: F401 (they add rules)
from torchhgp.models.tracing.record.rules.elementwise import CONSTANT_MAKERS, COPIES, default_rule
from torchhgp.models.tracing.record.rules.rearranging import pass_on_selection
from torchhgp.models.tracing.record.rules.table import (
    EQUIVALENTS,
    RULES,
    UNKNOWN_SYNAPSES,
    OperatorCall,
    refuse,
)
from torchhgp.models.tracing.record.rules.weights import WEIGHT_OPERATORS, note_idle_weights
from torchhgp.models.tracing.record.signals import Signals
from torchhgp.models.tracing.record.tape import THRESHOLDS
from torchhgp.models.tracing.record.tensors import nonzero_mask, tensors_in
from torchhgp.models.tracing.record.torch_internals import intercepting, is_composite, schema_of, suspending

# These Python functions reach a tensor's values without any operator.
ARRAY_METHODS = {"numpy", "tolist", "__array__"}
POINTER_METHODS = {"__dlpack__", "data_ptr", "__reduce_ex__", "apply_", "map_"}
LIST_CONSTRUCTORS = {"tensor", "as_tensor", "asarray", "new_tensor"}
# Each of these methods ends in one of the operators, which give a Python scalar.
SCALAR_METHODS = {"item", "__float__", "__int__", "__index__", "__bool__"}
SCALAR_OPERATORS = {"_local_scalar_dense", "equal", "allclose", "is_nonzero"}

CONSTANT_OPERATORS = set(CONSTANT_MAKERS.split())
# Torch does not tag these as pointwise, yet none carries a value from one neuron to another.
PER_NEURON_OPERATORS = {
    *SCALAR_OPERATORS,
    *CONSTANT_OPERATORS,
    *COPIES.split(),
    *("copy", "fill", "zeros", "ones", "full", "empty"),
}
LEAVES_TORCH = "a signal leaves torch here, so what depends on it is unknown. Keep it in tensors."


class OperatorInfo(NamedTuple):
    """What the interceptor needs to know of a torch operator. It is worked out once for each."""

    name: str  # of the form that does not work in place
    defaults: dict[str, Any]  # for each argument, in order
    is_view: bool  # whether it only gives another view of a storage
    is_pointwise: bool
    is_random: bool
    is_mutable: bool
    is_decomposed: bool  # whether it has no rule, and is followed as the operators that it is made of


@dataclass
class UntracedRun:
    """What was seen while a known neuron class ran untraced."""

    is_user_subclass: bool
    # The type, offset, shape and strides of the last tensor that was written to each storage.
    written: WeakKeyDictionary[torch.UntypedStorage, tuple[Any, ...]] = field(
        default_factory=WeakKeyDictionary
    )
    weight_operator: str | None = None  # the name of the last operator that applied weights
    adds_synapses: bool = False  # whether a subclass's own code moved values between elements

    def note(self, operator: OperatorInfo, results: list[Tensor]) -> None:
        if operator.name in WEIGHT_OPERATORS:
            self.weight_operator = operator.name
        is_per_neuron = operator.is_pointwise or operator.is_random or operator.name in PER_NEURON_OPERATORS
        if self.is_user_subclass and not is_per_neuron and is_called_by_user():
            self.adds_synapses = True
        for result in results:
            if result.layout == torch.strided and result.numel():
                geometry = result.storage_offset(), result.shape, result.stride()
                self.written[result.untyped_storage()] = (result.dtype, *geometry)


class Interceptor:
    """Runs each operator of the model, and records it unless it is paused."""

    def __init__(self, signals: Signals) -> None:
        self.signals = signals
        self.untraced_run: UntracedRun | None = None  # of the known neuron class that is running
        self.is_paused = False  # True while the tracer's own operators run
        self.is_in_lp_pool = False  # True within `lp_pool`, whose powers and ReLU count as copies
        self.scalar_method: str | None = None  # the running method, such as `item`, for errors to name
        self._function_hook = _FunctionHook(self)

    @contextlib.contextmanager
    def following(self) -> Iterator[None]:
        """Within, operators that touch signals go on the tape."""
        with self._function_hook, intercepting(self._run_operator):
            yield

    @contextlib.contextmanager
    def paused(self, untraced_run: UntracedRun | None = None) -> Iterator[None]:
        """Within, operators are not followed. They are noted in `untraced_run`, if there is one."""
        with (
            self.setting(untraced_run=untraced_run, is_paused=untraced_run is None),
            suspending(self._function_hook),
        ):
            yield

    @contextlib.contextmanager
    def setting(self, **attributes: Any) -> Iterator[None]:
        """Within, the interceptor's attributes have the given values."""
        before = {name: getattr(self, name) for name in attributes}
        vars(self).update(attributes)
        try:
            yield
        finally:
            vars(self).update(before)

    def _run_operator(self, function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        operator = _operator_info(function)
        if operator.is_decomposed and not self.is_paused:
            with intercepting(self._run_operator):
                return function.decompose(*args, **kwargs)
        returned = function(*args, **kwargs)
        if self.is_paused or operator.is_view:
            return returned
        results = list(tensors_in(returned))
        if self.untraced_run is not None:
            self.untraced_run.note(operator, results)
            return returned

        signals = self.signals
        signals.set_operator(self.scalar_method or operator.name)
        if operator.name in SCALAR_OPERATORS:
            # Guess: a scalar that a declared neuron class extracts does not change how it is wired.
            if signals.within is None and any(map(signals.is_signal, args)):
                return signals.extractions.extract_scalar(returned, signals.location, call_stack())
            return returned
        arguments = operator.defaults | dict(zip(operator.defaults, args, strict=False)) | kwargs
        self.is_paused = True
        try:
            self._follow(OperatorCall(operator.name, function, arguments, results), operator)
        finally:
            self.is_paused = False
        return returned

    def _follow(self, call: OperatorCall, operator: OperatorInfo) -> None:
        """Record an operator that has run, and update what is known of its results' storages."""
        signals = self.signals
        tensors = list(tensors_in(call.arguments))
        storages = list(map(signals.storage, tensors))
        is_random = operator.is_random or any(each.is_random for each in storages)
        parameters: frozenset[str] = frozenset()
        if any(map(signals.is_signal, tensors)):
            self._apply_rule(call, operator, tensors)
        else:
            if call.name not in CONSTANT_OPERATORS:
                parameters = parameters.union(*(each.parameters for each in storages))
            if call.name in WEIGHT_OPERATORS:
                note_idle_weights(signals, call)
                signals.extractions.add_checksum(None, call.results[:1])
            elif call.name in THRESHOLDS:
                signals.tape.constant_calls[signals.function_site(), tuple(call.result.shape)] += 1
        for result in call.results:
            storage = signals.storage(result)
            storage.last_writer = call.name
            storage.is_random = is_random
            storage.parameters = parameters
            storage.layers.clear()

    def _apply_rule(self, call: OperatorCall, operator: OperatorInfo, tensors: list[Tensor]) -> None:
        """Put an operator on the tape. `tensors` are its arguments, of which at least one is a signal."""
        signals = self.signals
        length_before = len(signals.tape.operations)
        if any(each.layout != torch.strided for each in call.results):
            signals.record_unsupported("signals must be dense tensors.")
        elif self.is_in_lp_pool and operator.is_pointwise:
            # These are the powers, the sign and the ReLU of one signal, and a product with the window's size.
            is_scaling = call.name == "mul" and not signals.is_signal(call["other"])
            signals.record_sum(call.result, (tensors[0], call["other"] if is_scaling else 1))
        elif operator.is_mutable and not call.results:
            refuse(signals, call, UNKNOWN_SYNAPSES)
        elif call.name in EQUIVALENTS:
            with self.setting(is_paused=False), intercepting(self._run_operator):
                wired_alike = EQUIVALENTS[call.name](signals, call)
            for result, source in zip(call.results, tensors_in(wired_alike), strict=False):
                signals.record_copy(result, source)
        elif not call.results or call.result.numel():
            RULES.get(call.name, default_rule)(signals, call)
            if operator.is_pointwise:
                pass_on_selection(signals, call)
        if len(signals.tape.operations) > length_before:
            last = signals.tape.operations[-1]
            signals.extractions.add_checksum(last, call.results[:1])
            wrote_result = len(call.results) == 1 and last.result and last.result.shape == call.result.shape
            if signals.options.measures_sums and wrote_result:
                last.nonzero = nonzero_mask(call.result)


class _FunctionHook(TorchFunctionMode):
    """Sees the calls of torch's Python functions that the dispatcher does not show, or shows in pieces."""

    def __init__(self, interceptor: Interceptor) -> None:
        super().__init__()
        self._interceptor = interceptor

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        interceptor, signals = self._interceptor, self._interceptor.signals
        kwargs = kwargs or {}
        if interceptor.is_paused or interceptor.untraced_run is not None:
            return function(*args, **kwargs)
        name = getattr(function, "__name__", "")
        if name in SCALAR_METHODS:
            with interceptor.setting(scalar_method=name):
                return function(*args, **kwargs)
        if name.startswith("lp_pool"):  # This is Sinabs's sum pooling. The ReLU inside it is no neuron.
            with interceptor.setting(is_in_lp_pool=True):
                return function(*args, **kwargs)
        if name == "__deepcopy__" and signals.is_signal(args[0]):
            return args[0].clone()  # A deep copy would copy bytes, which no rule can follow.
        if name in LIST_CONSTRUCTORS:
            lists = [each for each in (*args, *kwargs.values()) if not isinstance(each, Tensor)]
            if signals.read_all(lists):
                with interceptor.setting(is_paused=True):
                    result = function(*args, **kwargs)
                signals.set_operator(name)
                signals.record_unsupported(LEAVES_TORCH, lists, result, is_readout=True)
                return result
        if name in POINTER_METHODS and signals.is_signal(args[0]):
            signals.set_operator(name)
            signals.record_unsupported(LEAVES_TORCH, args[0])
            with interceptor.setting(is_paused=True):
                return function(*args, **kwargs)
        if name in ARRAY_METHODS and signals.is_signal(args[0]):
            signals.set_operator(name)
            with interceptor.setting(is_paused=True):
                extracted = signals.extractions.extract_tensor(args[0], signals.location)
                return function(extracted, *args[1:], **kwargs)
        return function(*args, **kwargs)


@functools.cache
def _operator_info(function: Any) -> OperatorInfo:
    schema = schema_of(function)
    name = schema.name.removeprefix("aten::")
    if not name.endswith("__"):
        name = name.removesuffix("_")
    is_view = function.is_view or torch.Tag.inplace_view in function.tags
    return OperatorInfo(
        name=name,
        defaults=schema.defaults,
        is_view=is_view or name.startswith(("_unsafe_view", "unsafe_")),
        is_pointwise=torch.Tag.pointwise in function.tags,
        is_random=torch.Tag.nondeterministic_seeded in function.tags,
        is_mutable=schema.is_mutable,
        is_decomposed=name not in RULES and name not in EQUIVALENTS and is_composite(function),
    )
