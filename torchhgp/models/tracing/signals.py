"""Which tensors carry signals, that is, depend on an input or a neuron; and the tape that they go on."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, is_dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor, nn

from torchhgp.models.projections import Axis, Projection
from torchhgp.models.tracing.callers import call_stack
from torchhgp.models.tracing.escapes import Escapes
from torchhgp.models.tracing.members import parameters_in
from torchhgp.models.tracing.spikes import events, heights
from torchhgp.models.tracing.tape import (
    ROUNDINGS,
    THRESHOLDS,
    Add,
    Call,
    Fire,
    Move,
    Place,
    Refuse,
    Step,
    Tape,
    View,
    Weights,
)


@dataclass
class Storage:
    """What is known of the memory behind a tensor and all its views."""

    buffer: int | None = None  # None for a constant
    item_size: int = 0
    is_random: bool = False
    parameter: str | None = None
    origins: frozenset[str] = frozenset()  # the parameters that a constant was computed from
    windows: list[Axis] | None = None  # where it holds the indices of a pooling layer
    selection: list[Tensor] | None = None  # where it is made of `x[mask]`: that mask, and each such x
    projections: dict[Hashable, Projection] = field(default_factory=dict)


class Signals:
    def __init__(self, modules: dict[str, nn.Module], keeps_zeros: bool, escapes: Escapes) -> None:
        self.tape = Tape()
        self.keeps_zeros, self.escapes = keeps_zeros, escapes
        self.place = Place("", type(modules[""]).__name__, "forward")
        self.within: Call | None = None  # the call of a user's neuron class that is running
        self.encoded: set[int] = set()  # buffers that a nonlinear function has fed since the last weights
        self.thresholded: set[int] = set()  # the same for a bare threshold
        self.weights_run: dict[Weights, None] = {}  # those that have met a signal, in order
        self.idle_weights: dict[Weights, None] = {}  # those that have met a starting state
        self.windows: list[list[Axis]] = []  # of the pooling layers that gave indices
        self.called: set[str] = set()  # the paths of the modules that ran
        self._storages: WeakKeyDictionary[torch.UntypedStorage, Storage] = WeakKeyDictionary()
        self._projections: dict[bytes, Projection] = {}
        for name, parameter in parameters_in(modules):
            storage = self.storage(parameter)
            storage.parameter, storage.origins = name, frozenset([name])

    def storage(self, tensor: Tensor) -> Storage:
        if tensor.layout != torch.strided:
            return Storage()
        memory = tensor.untyped_storage()
        return self._storages.get(memory) or self._storages.setdefault(memory, Storage())

    def carries(self, value: Any) -> bool:
        return isinstance(value, Tensor) and value.numel() > 0 and self.storage(value).buffer is not None

    def read(self, tensor: Tensor) -> View:
        return self._view(tensor, self.storage(tensor))

    def _view(self, tensor: Tensor, storage: Storage) -> View:
        assert storage.buffer is not None
        if storage.item_size != tensor.element_size():
            self.refuse([], None, "it reads a signal's bytes as another type. Use clone() or to() instead.")
        return View(storage.buffer, tuple(tensor.shape), tensor.stride(), int(tensor.storage_offset()))

    def reads(self, values: Any) -> list[View]:
        return [self.read(tensor) for tensor in tensors_in(values) if self.carries(tensor)]

    def write(self, tensor: Tensor) -> View:
        """Call after reading the operands: overwriting a whole storage starts a new buffer."""
        storage = self.storage(tensor)
        size = tensor.untyped_storage().nbytes() // tensor.element_size()
        is_whole = tensor.numel() == size
        if storage.buffer is None or is_whole:
            storage.buffer, storage.item_size = len(self.tape.sizes), tensor.element_size()
            self.tape.sizes.append(size)
        return self._view(tensor, storage)

    def record(self, step: Step) -> None:
        step.within = self.within
        self.tape.steps.append(step)
        if isinstance(step, Add | Move) and step.result is not None:
            buffers = [view.buffer for view in step.operands]
            if (isinstance(step, Add) and step.nonlinear) or not self.encoded.isdisjoint(buffers):
                self.encoded.add(step.result.buffer)
            if step.site or not self.thresholded.isdisjoint(buffers):
                self.thresholded.add(step.result.buffer)

    def add(self, result: Tensor, *terms: tuple[Any, Any]) -> None:
        """`result` is a sum of (value, constant factor) terms, and a factor of zero cuts the signal."""
        live = [(self.read(value), self._mask(factor)) for value, factor in terms if self.carries(value)]
        step = Add(self.place, [each[0] for each in live], self.write(result), [each[1] for each in live])
        self._record_sum(step, result)

    def bend(self, result: Tensor, values: Any, zeros: list[np.ndarray] | None = None) -> None:
        """`result` is a nonlinear function of `values`, element by element."""
        operands, operation = self.reads(values), self.place.operation
        if self.within is not None:
            self.record(Fire(self.place, operands, self.write(result), self.within, result.shape, inner=True))
            return
        step = Add(self.place, operands, self.write(result), [None] * len(operands), True, zeros)
        if operation in THRESHOLDS or operation in ROUNDINGS:
            step.site, step.spikes = (self.place, call_stack()), heights(result)
        self._record_sum(step, result)

    def gate(self, result: Tensor, values: list[Any]) -> None:
        """`result` is one signal among `values`, as far as another lets it pass."""
        self.bend(result, values, [] if len(self.reads(values)) > 1 else None)

    def _record_sum(self, step: Add, result: Tensor) -> None:
        """What is made of a bare threshold's spikes may turn out to be what its neurons send."""
        self.record(step)
        may_send = step.result and step.result.buffer in self.thresholded and self.within is None
        if may_send and step.spikes is None and (step.nonlinear or len(step.operands) > 1):
            step.spikes = events(result)

    def refuse(self, values: Any, result: Tensor | None, reason: str, is_readout: bool = False) -> None:
        operands = self.reads(values)
        written = None if result is None or result.layout != torch.strided else self.write(result)
        self.record(Refuse(self.place, operands, written, reason, is_readout))

    def weights(self, tensor: Tensor) -> Weights:
        storage = self.storage(tensor)
        offset = int(tensor.storage_offset()) if storage.parameter else 0
        return Weights(self.place.path, storage.origins, offset)

    def projection(
        self, weight: Tensor, settings: Hashable, build: Callable[[np.ndarray], Projection]
    ) -> Projection:
        """`build(weight != 0)`, worked out once for weights that a loop over time uses again and again."""
        storage = self.storage(weight)
        keeps_zeros = self.keeps_zeros and weight.layout == torch.strided
        weight = weight.to_dense()
        key = (weight.shape, weight.stride(), weight.storage_offset(), settings)
        if key not in storage.projections:
            mask = np.ones(weight.shape, np.bool_) if keeps_zeros else events(weight)
            made = build(np.ascontiguousarray(mask))
            if storage.is_random and not made.mask.all():
                self.refuse([], None, "its weights are dropped at random. Switch that off in eval mode.")
            storage.projections[key] = self._projections.setdefault(made.key, made)
        return storage.projections[key]

    def _mask(self, factor: Any) -> np.ndarray | None:
        if not isinstance(factor, Tensor):
            return None if factor else np.zeros((), np.bool_)
        storage = self.storage(factor)
        if storage.is_random or (self.keeps_zeros and storage.origins):  # dropout keeps its synapses
            return None
        mask = (factor.to_dense() != 0).cpu().numpy()
        return None if mask.all() else mask


def tensors_in(value: Any) -> Iterator[Tensor]:
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, list | tuple):
        for each in value:
            yield from tensors_in(each)
    elif isinstance(value, Mapping):
        yield from tensors_in(list(value.values()))
    elif is_dataclass(value) or type(value).__name__ == "SimpleNamespace":
        yield from tensors_in(
            [getattr(value, name) for name in getattr(value, "__slots__", None) or vars(value)]
        )
