"""See every operator that runs, and hand those that touch signals to their rules."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from torchhgp.models.tracing import equivalents, moves, windows  # noqa: F401 (they register their rules)
from torchhgp.models.tracing.callers import call_stack, is_called_by_user
from torchhgp.models.tracing.layers import WEIGHTED, note_idle_weights
from torchhgp.models.tracing.operations import CONSTANTS, COPIES, fallback
from torchhgp.models.tracing.rules import EQUIVALENTS, RULES, UNKNOWN, Operation, refuse
from torchhgp.models.tracing.signals import Signals, tensors_in
from torchhgp.models.tracing.tape import THRESHOLDS
from torchhgp.models.tracing.torch_internals import intercepting, is_composite, schema_of, suspending

# These reach a tensor's values without any operator.
ARRAYS = {"numpy", "tolist", "__array__"}
POINTERS = {"__dlpack__", "data_ptr", "__reduce_ex__", "apply_", "map_"}
FROM_LISTS = {"tensor", "as_tensor", "asarray", "new_tensor"}
# These end in one of the operators after them.
SCALAR_METHODS = {"item", "__float__", "__int__", "__index__", "__bool__"}
SCALARS = {"_local_scalar_dense", "equal", "allclose", "is_nonzero"}

LEAVES = "a signal leaves torch here, so what depends on it is unknown. Keep it in tensors."
FRESH = set(CONSTANTS.split())
WITHIN_A_NEURON = {
    *SCALARS,
    *FRESH,
    *COPIES.split(),
    "copy",
    "fill",
    "zeros",
    "ones",
    "full",
    "empty",
}


class Description(NamedTuple):
    name: str  # of the form that does not work in place
    defaults: dict[str, Any]
    is_view: bool  # whether it only gives another view of a storage
    is_pointwise: bool
    is_random: bool
    is_mutable: bool
    is_composite: bool  # and without a rule of its own


@dataclass
class Sealed:
    """What happened inside a framework's neuron: the shape, strides and offset of all that it wrote."""

    is_subclass: bool
    written: WeakKeyDictionary[torch.UntypedStorage, tuple[Any, ...]] = field(
        default_factory=WeakKeyDictionary
    )
    weighted: str | None = None
    is_extended: bool = False  # whether the user's own code moved values between elements


class Watcher:
    def __init__(self, signals: Signals) -> None:
        self.signals = signals
        self.sealed: Sealed | None = None
        self.is_paused = False
        self.is_pooling = False
        self.method: str | None = None  # the one of `SCALAR_METHODS` that is running
        self._escapes = _EscapeWatcher(self)

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        with self._escapes, intercepting(self._handle):
            yield

    @contextlib.contextmanager
    def setting(self, **values: Any) -> Iterator[None]:
        before = {name: getattr(self, name) for name in values}
        vars(self).update(values)
        try:
            yield
        finally:
            vars(self).update(before)

    @contextlib.contextmanager
    def aside(self, sealed: Sealed | None = None) -> Iterator[None]:
        """Within, operators are not followed. With `sealed`, what they write is noted there."""
        with self.setting(sealed=sealed, is_paused=sealed is None), suspending(self._escapes):
            yield

    def _handle(self, function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        about = _describe(function)
        if about.is_composite and not self.is_paused:
            with intercepting(self._handle):
                return function.decompose(*args, **kwargs)
        returned = function(*args, **kwargs)
        if self.is_paused or about.is_view:
            return returned
        results = list(tensors_in(returned))
        if self.sealed is not None:
            self._note_sealed(self.sealed, about, results)
            return returned
        signals = self.signals
        arguments = about.defaults | dict(zip(about.defaults, args, strict=False)) | kwargs
        signals.place = signals.place._replace(operation=self.method or about.name)
        if about.name in SCALARS:
            leaves = signals.within is None and any(map(signals.carries, args))
            return signals.escapes.scalar(returned, signals.place, call_stack()) if leaves else returned
        self.is_paused = True
        try:
            self._follow(Operation(about.name, function, arguments, results), about)
        finally:
            self.is_paused = False
        return returned

    def _note_sealed(self, sealed: Sealed, about: Description, results: list[Tensor]) -> None:
        sealed.weighted = about.name if about.name in WEIGHTED else sealed.weighted
        if sealed.is_subclass and not (
            about.is_pointwise or about.is_random or about.name in WITHIN_A_NEURON
        ):
            sealed.is_extended |= is_called_by_user()
        for result in results:
            if result.layout == torch.strided and result.numel():
                geometry = result.storage_offset(), result.shape, result.stride()
                sealed.written[result.untyped_storage()] = (result.dtype, *geometry)

    def _follow(self, operation: Operation, about: Description) -> None:
        signals = self.signals
        tensors = list(tensors_in(list(operation.arguments.values())))
        storages = list(map(signals.storage, tensors))
        is_random = about.is_random or any(each.is_random for each in storages)
        origins = frozenset[str]()
        if any(map(signals.carries, tensors)):
            self._apply_rule(operation, about, tensors)
        else:
            if operation.name not in FRESH:
                origins = origins.union(*(each.origins for each in storages))
            if operation.name in WEIGHTED:
                note_idle_weights(signals, operation)
                signals.escapes.note(None, operation.results[:1])
            elif operation.name in THRESHOLDS:
                signals.tape.blanks[(signals.place, call_stack()), tuple(operation.result.shape)] += 1
        for result in operation.results:
            storage = signals.storage(result)
            storage.is_random, storage.origins = is_random, origins
            storage.projections.clear()

    def _apply_rule(self, operation: Operation, about: Description, tensors: list[Tensor]) -> None:
        signals, known = self.signals, len(self.signals.tape.steps)
        if any(each.layout != torch.strided for each in operation.results):
            signals.refuse([], None, "signals must be dense tensors.")
        elif self.is_pooling and about.is_pointwise:
            signals.add(operation.result, *((each, 1) for each in tensors))
        elif about.is_mutable and not operation.results:
            refuse(signals, operation, UNKNOWN)
        elif operation.name in EQUIVALENTS:
            with self.setting(is_paused=False), intercepting(self._handle):
                plain = EQUIVALENTS[operation.name](signals, operation)
            for result, same in zip(operation.results, tensors_in(plain), strict=False):
                signals.add(result, (same, 1))
        elif not operation.results or operation.result.numel():
            RULES.get(operation.name, fallback)(signals, operation)
            if about.is_pointwise:
                moves.pass_on_selection(signals, operation)
        if len(signals.tape.steps) > known:
            signals.escapes.note(signals.tape.steps[-1], operation.results[:1])


class _EscapeWatcher(TorchFunctionMode):
    """Sees the calls that the dispatcher does not."""

    def __init__(self, watcher: Watcher) -> None:
        super().__init__()
        self._watcher = watcher

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        watcher, kwargs = self._watcher, kwargs or {}
        if watcher.is_paused or watcher.sealed is not None:
            return function(*args, **kwargs)
        signals, name = watcher.signals, getattr(function, "__name__", "")
        if name in SCALAR_METHODS:
            with watcher.setting(method=name):
                return function(*args, **kwargs)
        if name.startswith("lp_pool"):  # Sinabs's sum pooling, which calls relu on the way
            with watcher.setting(is_pooling=True):
                return function(*args, **kwargs)
        if name == "__deepcopy__" and signals.carries(args[0]):  # which would copy bytes
            return args[0].clone()
        if name in FROM_LISTS:
            listed = [each for each in (*args, *kwargs.values()) if not isinstance(each, Tensor)]
            if signals.reads(listed):
                with watcher.setting(is_paused=True):
                    result = function(*args, **kwargs)
                signals.place = signals.place._replace(operation=name)
                signals.refuse(listed, result, LEAVES, is_readout=True)
                return result
        elif (name in ARRAYS or name in POINTERS) and signals.carries(args[0]):
            signals.place = signals.place._replace(operation=name)
            if name in POINTERS:
                signals.refuse(args[0], None, LEAVES)
            with watcher.setting(is_paused=True):
                leaving = args[0] if name in POINTERS else signals.escapes.tensor(args[0], signals.place)
                return function(leaving, *args[1:], **kwargs)
        return function(*args, **kwargs)


@functools.cache
def _describe(function: Any) -> Description:
    schema, tags = schema_of(function), function.tags
    name = schema.name.removeprefix("aten::")
    name = name if name.endswith("__") else name.removesuffix("_")
    return Description(
        name,
        schema.defaults,
        function.is_view or torch.Tag.inplace_view in tags or name.startswith(("_unsafe_view", "unsafe_")),
        torch.Tag.pointwise in tags,
        torch.Tag.nondeterministic_seeded in tags,
        schema.is_mutable,
        name not in RULES and name not in EQUIVALENTS and is_composite(function),
    )
