"""See every operator that runs, and hand those that touch signals to their rules."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from torchhgp.models.tracing import moves  # noqa: F401 (it registers its rules)
from torchhgp.models.tracing.layers import WEIGHTED, note_idle_weights
from torchhgp.models.tracing.operations import fallback
from torchhgp.models.tracing.rules import RULES, UNKNOWN, Operation, refuse
from torchhgp.models.tracing.signals import ESCAPE, Signals, tensors_in

# These reach a tensor's values without any operator.
ESCAPES = {"numpy", "tolist", "__array__", "__dlpack__", "data_ptr", "__reduce_ex__", "apply_", "map_"}
SCALAR_ESCAPES = {"item", "__float__", "__int__", "__index__", "__bool__"}
FROM_LISTS = {"tensor", "as_tensor", "asarray", "new_tensor"}


@dataclass
class Sealed:
    """What happened inside a framework's neuron: the shape, strides and offset of all that it wrote."""

    written: WeakKeyDictionary[torch.UntypedStorage, tuple[Any, ...]] = field(
        default_factory=WeakKeyDictionary
    )
    weighted: str | None = None


class Watcher(TorchDispatchMode):
    def __init__(self, signals: Signals) -> None:
        super().__init__()
        self.signals = signals
        self.sealed: Sealed | None = None
        self.is_paused = False
        self.is_pooling = False

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # or torch imports its compiler, which takes seconds

    @contextlib.contextmanager
    def setting(self, **values: Any) -> Iterator[None]:
        before = {name: getattr(self, name) for name in values}
        vars(self).update(values)
        try:
            yield
        finally:
            vars(self).update(before)

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        returned = function(*args, **kwargs)
        name, is_view, parameters = _describe(function)
        if self.is_paused or is_view:
            return returned
        results = list(tensors_in(returned))
        if self.sealed is not None:
            self._note_sealed(self.sealed, name, results)
        else:
            arguments = parameters | dict(zip(parameters, args, strict=False)) | kwargs
            with self.setting(is_paused=True):
                self._follow(Operation(name, function, arguments, results))
        return returned

    def _note_sealed(self, sealed: Sealed, name: str, results: list[Tensor]) -> None:
        sealed.weighted = name if name in WEIGHTED else sealed.weighted
        for result in results:
            if result.layout == torch.strided and result.numel():
                sealed.written[result.untyped_storage()] = (
                    result.dtype,
                    result.storage_offset(),
                    result.shape,
                    result.stride(),
                )

    def _follow(self, operation: Operation) -> None:
        signals = self.signals
        signals.place = signals.place._replace(operation=operation.name)
        tensors = list(tensors_in(operation.arguments))
        seeded = torch.Tag.nondeterministic_seeded in operation.function.tags
        is_random = seeded or any(signals.storage(each).is_random for each in tensors)
        origins = frozenset[str]()
        if not any(map(signals.carries, tensors)):
            if not operation.name.endswith("_like") and not operation.name.startswith("new_"):
                origins = origins.union(*(signals.storage(each).origins for each in tensors))
            if operation.name in WEIGHTED:
                note_idle_weights(signals, operation)
        elif any(each.layout != torch.strided or each.is_quantized for each in operation.results):
            signals.refuse([], None, "signals must be dense tensors that are not quantised.")
        elif self.is_pooling and torch.Tag.pointwise in operation.function.tags:
            signals.add(operation.result, *((each, 1) for each in tensors))
        elif operation.function._schema.is_mutable and not operation.results:
            refuse(signals, operation, UNKNOWN)
        elif not operation.results or operation.result.numel():
            RULES.get(operation.name, fallback)(signals, operation)
        for result in operation.results:
            storage = signals.storage(result)
            storage.is_random, storage.origins = is_random, origins
            storage.projections.clear()


class EscapeWatcher(TorchFunctionMode):
    """Sees the calls that the dispatcher does not."""

    def __init__(self, watcher: Watcher) -> None:
        super().__init__()
        self._watcher = watcher

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        watcher, name = self._watcher, getattr(function, "__name__", "")
        if watcher.is_paused or watcher.sealed is not None:
            return function(*args, **(kwargs or {}))
        signals = watcher.signals
        if name in FROM_LISTS:
            leaving = [each for each in (*args, *(kwargs or {}).values()) if not isinstance(each, Tensor)]
        else:
            leaving = args[:1] if name in ESCAPES or (name in SCALAR_ESCAPES and not signals.within) else []
        if signals.reads(leaving):
            signals.place = signals.place._replace(operation=name)
            signals.refuse(leaving, None, ESCAPE)
        if name.startswith("lp_pool"):  # Sinabs's sum pooling, which calls relu on the way
            with watcher.setting(is_pooling=True):
                return function(*args, **(kwargs or {}))
        return function(*args, **(kwargs or {}))


@functools.cache
def _describe(function: Any) -> tuple[str, bool, dict[str, Any]]:
    """An operator's name, whether it only gives another view of a storage, and its arguments' defaults."""
    name = function._schema.name.removeprefix("aten::")
    is_view = (
        function.is_view
        or torch.Tag.inplace_view in function.tags
        or name.startswith(("_unsafe_view", "unsafe_"))
    )
    defaults = {argument.name: argument.default_value for argument in function._schema.arguments}
    return name if name.endswith("__") else name.removesuffix("_"), is_view, defaults
