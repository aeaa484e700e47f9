"""The operators that copy elements to other places. They are replayed as they are, on ids."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchhgp.models.tracing.competition import marks_winners
from torchhgp.models.tracing.rules import INDEXING, UNKNOWN, Operation, refuse, rule
from torchhgp.models.tracing.signals import Signals, tensors_in
from torchhgp.models.tracing.tape import Move

DATA_ARGUMENTS = {"self", "tensors", "src", "source", "values", "out"}


@rule(
    "cat stack repeat roll flip index index_select gather take index_put index_copy index_fill scatter "
    "masked_select slice_scatter select_scatter constant_pad_nd tril triu pixel_shuffle pixel_unshuffle "
    "channel_shuffle im2col reflection_pad1d reflection_pad2d reflection_pad3d replication_pad1d "
    "replication_pad2d replication_pad3d"
)
def move(signals: Signals, operation: Operation) -> None:
    data = {name: value for name, value in operation.arguments.items() if name in DATA_ARGUMENTS}
    settings = {name: value for name, value in operation.arguments.items() if name not in data}
    if settings.get("accumulate") or settings.get("reduce"):
        refuse(signals, operation, UNKNOWN)
    elif not signals.reads(settings):
        operands = signals.reads(data)
        function = _mover(operation.function, _outline(data, signals), _copied(settings))
        signals.record(Move(signals.place, operands, signals.write(operation.result), function))
    elif not (_puts_by_mask(signals, operation) or marks_winners(signals, operation)):
        refuse(signals, operation, INDEXING)
        if operation.name == "index" and (mask := _whole_mask(operation)) is not None:
            signals.storage(operation.result).selection = [mask, operation["self"]]


def pass_on_selection(signals: Signals, operation: Operation) -> None:
    """A function of `x[mask]`, element by element, still has its places under that mask."""
    found = [signals.storage(each).selection for each in operation.operands if signals.carries(each)]
    selections = [each for each in found if each and found[0] and each[0] is found[0][0]]
    sources = [source for each in selections for source in each[1:]]
    is_selection = selections and len(selections) == len(found)
    signals.storage(operation.result).selection = [selections[0][0], *sources] if is_selection else None


def _puts_by_mask(signals: Signals, operation: Operation) -> bool:
    """Follow `x[mask] = number` or `x[mask] -= number`, as hand-written thresholds and resets have them."""
    if operation.name != "index_put" or (mask := _whole_mask(operation)) is None:
        return False
    values = operation["values"]
    selection = signals.storage(values).selection
    if not (
        torch.equal(selection[0], mask) if selection else values.numel() <= 1 or not signals.carries(values)
    ):
        return False
    sources = selection[1:] if selection else [values]
    signals.gate(operation.result, [operation["self"], mask, *sources])
    return True


def _whole_mask(operation: Operation) -> Tensor | None:
    mask, *others = operation["indices"]
    is_whole = not others and mask.dtype == torch.bool and mask.shape == operation["self"].shape
    return mask if is_whole else None


def _outline(data: dict[str, Any], signals: Signals) -> dict[str, Any]:
    """The shape of each constant, and None for each signal."""

    def outline(tensor: Tensor) -> torch.Size | None:
        return None if signals.carries(tensor) else tensor.shape

    return {name: outline(v) if isinstance(v, Tensor) else list(map(outline, v)) for name, v in data.items()}


def _copied(settings: dict[str, Any]) -> dict[str, Any]:
    def copied(value: Any) -> Any:
        if isinstance(value, list) and any(True for _ in tensors_in(value)):
            return list(map(copied, value))
        return value.to("cpu", copy=True) if isinstance(value, Tensor) else value

    return {name: 0 if name == "value" else copied(value) for name, value in settings.items()}


def _mover(function: Any, outline: dict[str, Any], settings: dict[str, Any]) -> Callable[..., np.ndarray]:
    """Doubles hold every id exactly, and unlike integers they pass through all of these operators."""

    def moved(*operands: np.ndarray) -> np.ndarray:
        remaining = iter(operands)

        def filled(shape: Any) -> Any:
            if isinstance(shape, list):
                return list(map(filled, shape))
            return torch.from_numpy(next(remaining).astype(np.float64) if shape is None else np.zeros(shape))

        return function(**{name: filled(shape) for name, shape in outline.items()}, **settings).numpy()

    return moved
