"""Track which tensors are signals, and append to the tape. The rules of operators are written with this."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor, nn

from torchhgp.models.projections import Axis, Projection
from torchhgp.models.tracing.record.constants import ConstantCopies
from torchhgp.models.tracing.record.extraction import Extractions
from torchhgp.models.tracing.record.inspection import call_stack, parameters_in
from torchhgp.models.tracing.record.tape import (
    MAXIMA,
    THRESHOLDS,
    Elementwise,
    Fire,
    FunctionSite,
    Location,
    NeuronCall,
    Operation,
    Rearrange,
    Tape,
    Unsupported,
    View,
    WeightsId,
)
from torchhgp.models.tracing.record.tensors import (
    nonzero_mask,
    numbers_of,
    spike_heights,
    tensors_in,
)

ONE = np.ones(())  # the factor of most terms, which all of them share


class RecordingOptions(NamedTuple):
    """How a model is run and recorded."""

    neuron_types: tuple[type, ...]  # the declared classes
    time_axis: int | None  # along which the model is called once a step
    keeps_zeros: bool  # whether a weight of zero is a synapse
    measures_sums: bool  # whether any weighted sum may become a population, whose rate must then be known
    neuron_paths: frozenset[str] = frozenset()  # single modules that count as those of a declared class
    keeps_values: bool = True  # whether the tape gets what a program needs, as the first batch's does


class RecordedLayer(NamedTuple):
    """The wiring of some weights, and their values in the shape of its mask, if those are kept."""

    projection: Projection
    kernel: np.ndarray | None


class MaskedSelection(NamedTuple):
    """Describes a tensor that was computed element by element from `x[mask]`, for each x in `sources`."""

    mask: Tensor
    sources: list[Tensor]


@dataclass
class StorageInfo:
    """What is known of the memory behind a tensor and all its views."""

    buffer: int | None = None  # None for a constant
    item_size: int = 0  # of the signal that was written to it
    is_complex: bool = False  # whether that signal was. Both parts of a number then share one element
    last_writer: str = ""  # the name of the operator
    is_blank: bool = False  # whether it is a signal that constants have overwritten in full
    is_random: bool = False  # whether it was computed from random numbers
    is_parameter: bool = False
    parameters: frozenset[str] = frozenset()  # the names of the parameters that a constant came from
    windows: list[Axis] | None = None  # of the pooling layer whose indices it holds
    selection: MaskedSelection | None = None
    # The layers that were made from these weights since they were last written.
    layers: dict[Hashable, RecordedLayer] = field(default_factory=dict)


class Signals:
    """The state of one recording: the tape, the position in the model, and what each storage holds."""

    def __init__(
        self, modules: dict[str, nn.Module], options: RecordingOptions, extractions: Extractions
    ) -> None:
        self.tape = Tape()
        self.options = options
        self.extractions = extractions
        self.location = Location("", type(modules[""]).__name__, "forward")
        self.within: NeuronCall | None = None  # the call of a declared neuron class that is running
        # The buffers that come from a nonlinear function through nothing but elementwise operations and
        # copies. Such a buffer may hold an input that the model has encoded as spikes.
        self.after_nonlinearity: set[int] = set()
        # The buffers that come in the same way from a threshold with no state, or from an activation. They
        # may hold what those neurons send.
        self.after_threshold: set[int] = set()
        self.after_activation: set[int] = set()
        self.pooling_windows: list[list[Axis]] = []  # of the pooling layers that gave indices
        self._storages: WeakKeyDictionary[torch.UntypedStorage, StorageInfo] = WeakKeyDictionary()
        self._projections: dict[bytes, Projection] = {}  # so that equal ones are held once
        self._constants = ConstantCopies()
        for name, parameter in parameters_in(modules):
            storage = self.storage(parameter)
            storage.is_parameter = True
            storage.parameters = frozenset([name])

    def set_operator(self, name: str) -> None:
        self.location = self.location._replace(operator=name)

    def function_site(self) -> FunctionSite:
        return FunctionSite(self.location, call_stack())

    def storage(self, tensor: Tensor) -> StorageInfo:
        if tensor.layout != torch.strided:
            return StorageInfo()
        memory = tensor.untyped_storage()
        return self._storages.get(memory) or self._storages.setdefault(memory, StorageInfo())

    def is_signal(self, value: Any) -> bool:
        return isinstance(value, Tensor) and value.numel() > 0 and self.storage(value).buffer is not None

    def is_placeholder(self, value: Any, signal: Tensor) -> bool:
        """Whether `value` is constant zeros in the shape of `signal`, as a delay gives in its first steps."""
        if not isinstance(value, Tensor) or value.shape != signal.shape:
            return False
        storage = self.storage(value)
        if self.is_signal(value) and not storage.is_blank:
            return False
        return not (storage.parameters or storage.is_random or nonzero_mask(value.to_dense()).any())

    def read(self, signal: Tensor) -> View:
        """The view by which an operation on the tape refers to `signal`."""
        storage = self.storage(signal)
        if signal.is_complex() and signal.element_size() == 2 * storage.item_size:
            return self._joined_parts(signal, storage)
        return self._view(signal, storage)

    def read_all(self, values: Any) -> list[View]:
        """The views of the signals in a nested value. Constants are left out."""
        return [self.read(tensor) for tensor in tensors_in(values) if self.is_signal(tensor)]

    def write(self, tensor: Tensor) -> View:
        """Make `tensor` a signal. Read the operands first: writing a whole storage starts a new buffer."""
        storage = self.storage(tensor)
        size = _capacity(tensor)
        storage.is_blank = False
        if storage.buffer is None or tensor.numel() == size:
            storage.buffer = len(self.tape.buffer_sizes)
            storage.item_size = tensor.element_size()
            storage.is_complex = tensor.is_complex()
            self.tape.buffer_sizes.append(size)
        return self._view(tensor, storage)

    def record(self, op: Operation) -> None:
        """Append `op` to the tape."""
        op.within = self.within
        self.tape.operations.append(op)
        if isinstance(op, Elementwise | Rearrange):
            buffers = [view.buffer for view in op.operands]
            is_nonlinear = isinstance(op, Elementwise) and op.is_nonlinear
            if is_nonlinear or not self.after_nonlinearity.isdisjoint(buffers):
                self.after_nonlinearity.add(op.result.buffer)
            if op.site or not self.after_threshold.isdisjoint(buffers):
                self.after_threshold.add(op.result.buffer)
            if not self.after_activation.isdisjoint(buffers):
                self.after_activation.add(op.result.buffer)
        elif isinstance(op, Fire) and op.call.is_activation and op.result and op.drive:
            if op.call.is_threshold or op.drive.buffer in self.after_threshold:
                self.after_threshold.add(op.result.buffer)
            else:
                self.after_activation.add(op.result.buffer)

    def record_sum(self, result: Tensor, *terms: tuple[Any, Any]) -> Elementwise:
        """`result` is a sum of terms (value, constant factor). A factor of zero cuts the signal."""
        operands, masks = [], []
        for value, factor in terms:
            if self.is_signal(value):
                operands.append(self.read(value))
                masks.append(self._mask(factor))
        if self.storage(result).is_complex and not result.is_complex():
            operands.append(self.read(result))  # The other part of each complex number stays as it was.
            masks.append(None)
        factors, constant = self._values_of_sum(result, terms)
        op = Elementwise(self.location, operands, self.write(result), masks)
        if len(factors) == len(operands):
            op.factors, op.constant = factors, constant
        self.storage(result).is_blank = not operands and result.numel() == _capacity(result)
        self._record_elementwise(op, result)
        return op

    def restate(self, op: Elementwise, factor: Any, constant: Any = 0) -> None:
        """Give a sum of one signal other values than those that its wiring was recorded with."""
        own_factor, op.constant = self.constant(factor), self.constant(constant)
        op.factors = None if own_factor is None or op.constant is None else [own_factor] * len(op.operands)

    def constant(self, value: Any) -> np.ndarray | None:
        """A copy of a constant for a program. None if values are not kept, or if it is random or complex."""
        if not self.options.keeps_values or self.within is not None or isinstance(value, complex):
            return None
        if not isinstance(value, Tensor):
            return ONE if value == 1 else np.asarray(float(value))
        storage = self.storage(value)
        if storage.is_random or value.is_complex():
            return None
        return self._constants.of(value, is_private=storage.is_parameter)

    def values_of(self, signal: Tensor, spikes: np.ndarray | None = None) -> np.ndarray | None:
        """A copy of a signal for the check of a program, if values are kept and `spikes` lacks them."""
        if not self.options.keeps_values or signal.is_complex():
            return None
        values = numbers_of(signal, copy=False)
        is_known = spikes is not None and (spikes.dtype == np.uint8 or np.array_equal(values, spikes))
        return None if is_known else values.copy()

    def record_copy(self, result: Tensor, source: Any) -> Elementwise:
        """`result` depends on what `source` depends on, element by element."""
        return self.record_sum(result, (source, 1))

    def record_nonlinearity(
        self,
        result: Tensor,
        values: Any,
        *,
        is_product: bool = False,
        is_rounding: bool = False,
        zeros: Sequence[np.ndarray] = (),
    ) -> None:
        """`result` is a nonlinear function of the signals in `values`, element by element.

        Guess: within a declared neuron class, each such function stands for the class's neurons.
        """
        operands = self.read_all(values)
        written = self.write(result)
        if self.within is not None:
            self.record(Fire(self.location, operands, written, self.within, result.shape, is_inner=True))
            return
        op = Elementwise(self.location, operands, written, [None] * len(operands), is_nonlinear=True)
        op.is_product = is_product
        op.zeros = list(zeros)
        if is_rounding or self.location.operator in THRESHOLDS:
            op.site = self.function_site()
            op.spikes = spike_heights(result)
        self._record_elementwise(op, result)

    def record_gate(self, result: Tensor, values: list[Any]) -> None:
        """One of `values` decides which of the others passes. With several signals, that is a product."""
        self.record_nonlinearity(result, values, is_product=len(self.read_all(values)) > 1)

    def record_unsupported(
        self, reason: str, values: Any = (), result: Tensor | None = None, is_readout: bool = False
    ) -> None:
        """Refuse the model if `result`, which is made of `values`, is used. With no result, always."""
        operands = self.read_all(values)
        written = None if result is None or result.layout != torch.strided else self.write(result)
        op = Unsupported(self.location, operands, written, reason, is_readout)
        if is_readout and operands and self.within is None:
            op.values = self.values_of(next(filter(self.is_signal, tensors_in(values))))
        self.record(op)

    def weights_id(self, weight: Tensor) -> WeightsId:
        storage = self.storage(weight)
        offset = int(weight.storage_offset()) if storage.is_parameter else 0
        return WeightsId(self.location.path, storage.parameters, offset)

    def layer(
        self, weight: Tensor, settings: Hashable, build: Callable[[np.ndarray], Projection]
    ) -> RecordedLayer:
        """The projection that `build` makes from the mask of nonzero weights, with the weights' values.

        It is cached by `settings`, such as the stride, since a loop over time uses its weights again.
        """
        storage = self.storage(weight)
        keeps_zeros = self.options.keeps_zeros and weight.layout == torch.strided
        weight = weight.to_dense()
        key = (weight.shape, weight.stride(), weight.storage_offset(), settings)
        if key not in storage.layers:
            mask = np.ones(weight.shape, np.bool_) if keeps_zeros else nonzero_mask(weight)
            projection = build(np.ascontiguousarray(mask))
            if storage.is_random and not projection.mask.all():
                self.record_unsupported("its weights are dropped at random. Switch that off in eval mode.")
            values = self.constant(weight)
            kernel = None if values is None else build(values).mask  # `build` only lays its array out.
            projection = self._projections.setdefault(projection.key, projection)
            storage.layers[key] = RecordedLayer(projection, kernel)
        return storage.layers[key]

    def _values_of_sum(
        self, result: Tensor, terms: Sequence[tuple[Any, Any]]
    ) -> tuple[list[np.ndarray], np.ndarray | None]:
        """The factors of the signals among `terms`, and the sum of the others, if all are known."""
        factors = []
        constant = None
        for value, factor in terms:
            own_factor = self.constant(factor)
            if own_factor is None:
                return [], None
            if self.is_signal(value):
                factors.append(own_factor)
            # A constant that is added to in place is gone by now. Most sums start with zeros.
            elif value is not result:
                term = self.constant(value)
                if term is None:
                    return [], None
                term = term if own_factor is ONE else term * own_factor
                constant = term if constant is None else constant + term
        return factors, constant

    def _view(self, tensor: Tensor, storage: StorageInfo) -> View:
        assert storage.buffer is not None
        view = View(storage.buffer, tuple(tensor.shape), tensor.stride(), int(tensor.storage_offset()))
        if storage.is_complex and storage.item_size == 2 * tensor.element_size() and not tensor.is_complex():
            # It views the real or the imaginary parts, and each stands for its whole number.
            return view._replace(strides=tuple(each // 2 for each in view.strides), offset=view.offset // 2)
        if storage.item_size != tensor.element_size():
            self.record_unsupported("it reads a signal's bytes as another type. Use clone() or to() instead.")
        return view

    def _joined_parts(self, signal: Tensor, storage: StorageInfo) -> View:
        """A view of a new sum of the two parts of `signal`, which were written as real numbers."""
        assert storage.buffer is not None
        shape = tuple(signal.shape)
        strides = tuple(2 * each for each in signal.stride())
        offset = 2 * int(signal.storage_offset())
        parts = [View(storage.buffer, shape, strides, offset + part) for part in (0, 1)]
        joined = self.tape.add_buffer(shape)
        self.record(Elementwise(self.location, parts, joined, [None, None]))
        return joined

    def _record_elementwise(self, op: Elementwise, result: Tensor) -> None:
        """Record `op`, and keep its result as spikes if it may be what some neurons send."""
        self.record(op)
        is_scaling = not op.is_nonlinear and len(op.operands) <= 1
        if is_scaling or op.spikes is not None or self.within is not None:
            return
        if op.result.buffer in self.after_threshold:
            op.spikes = spike_heights(result)
        elif op.result.buffer in self.after_activation or op.location.operator in MAXIMA:
            op.spikes = nonzero_mask(result)

    def _mask(self, factor: Any) -> np.ndarray | None:
        """The elements that a constant factor lets pass, or None for all.

        Guess: a random factor is dropout, which keeps its synapses.
        """
        if not isinstance(factor, Tensor):
            return None if factor else np.zeros((), np.bool_)
        storage = self.storage(factor)
        if storage.is_random or (self.options.keeps_zeros and storage.parameters):
            return None
        mask = (factor.to_dense() != 0).cpu().numpy()
        return None if mask.all() else mask


def _capacity(tensor: Tensor) -> int:
    """The number of elements in the storage of `tensor`."""
    return tensor.untyped_storage().nbytes() // tensor.element_size()
