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
    elif _fills_by_mask(operation) and signals.reads(settings):
        signals.gate(operation.result, operation.operands)
    elif signals.reads(settings):
        if not marks_winners(signals, operation):
            refuse(signals, operation, INDEXING)
    else:
        operands = signals.reads(data)
        function = _mover(operation.function, _outline(data, signals), _copied(settings))
        signals.record(Move(signals.place, operands, signals.write(operation.result), function))


def _fills_by_mask(operation: Operation) -> bool:
    """Whether this is `x[mask] = number`, as hand-written thresholds and resets have it."""
    if operation.name != "index_put" or operation["values"].numel() != 1:
        return False
    mask, *others = operation["indices"]
    return not others and mask.dtype == torch.bool and mask.shape == operation.result.shape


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
