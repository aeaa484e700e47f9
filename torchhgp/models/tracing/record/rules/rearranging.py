"""The operators that copy elements to other positions. A replay runs the operator itself, on ids."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchhgp.models.tracing.record.rules.comparisons import try_marking_winners
from torchhgp.models.tracing.record.rules.table import VARYING_INDICES, OperatorCall, refuse, rule
from torchhgp.models.tracing.record.signals import MaskedSelection, Signals
from torchhgp.models.tracing.record.tape import Rearrange

# These arguments hold the elements. The others are settings, which say where the elements go.
DATA_ARGUMENTS = {"self", "tensors", "src", "source", "values", "out"}


@rule(
    "cat stack repeat roll flip index index_select gather take index_copy index_fill masked_select "
    "slice_scatter select_scatter constant_pad_nd tril triu pixel_shuffle pixel_unshuffle channel_shuffle "
    "im2col reflection_pad1d reflection_pad2d reflection_pad3d replication_pad1d replication_pad2d "
    "replication_pad3d"
)
def rearrange(signals: Signals, call: OperatorCall) -> None:
    """Record a `Rearrange`. Indices that are signals are refused, except in resets and winner-take-all."""
    data = {name: value for name, value in call.arguments.items() if name in DATA_ARGUMENTS}
    settings = {name: value for name, value in call.arguments.items() if name not in data}
    if not signals.read_all(settings):
        operands = signals.read_all(data)
        shapes = {name: _constant_shapes(signals, value) for name, value in data.items()}
        function = _on_ids(call.function, shapes, settings)
        signals.record(Rearrange(signals.location, operands, signals.write(call.result), function))
    elif not (_try_masked_assignment(signals, call) or try_marking_winners(signals, call)):
        refuse(signals, call, VARYING_INDICES)
        # `x[mask]` can still be followed if it is only written back under the same mask.
        mask = _whole_mask(call) if call.name == "index" else None
        if mask is not None:
            signals.storage(call.result).selection = MaskedSelection(mask, [call["self"]])


def pass_on_selection(signals: Signals, call: OperatorCall) -> None:
    """The result of a pointwise operator is a selection if all its signals are, under one mask."""
    found = [signals.storage(each).selection for each in call.operands if signals.is_signal(each)]
    selections = [each for each in found if each is not None]
    selection = None
    if len(selections) == len(found) and len({id(each.mask) for each in selections}) == 1:
        sources = [source for each in selections for source in each.sources]
        selection = MaskedSelection(selections[0].mask, sources)
    signals.storage(call.result).selection = selection


def _try_masked_assignment(signals: Signals, call: OperatorCall) -> bool:
    """Record `x[mask] = number` or `x[mask] -= number`, as in a threshold or reset. False for other calls."""
    mask = _whole_mask(call) if call.name == "index_put" else None
    if mask is None:
        return False
    values = call["values"]
    selection = signals.storage(values).selection
    if selection is None:
        is_elementwise = values.numel() <= 1 or not signals.is_signal(values)
        sources = [values]
    else:
        is_elementwise = torch.equal(selection.mask, mask)
        sources = selection.sources
    if is_elementwise:
        signals.record_gate(call.result, [call["self"], mask, *sources])
    return is_elementwise


def _whole_mask(call: OperatorCall) -> Tensor | None:
    """The index of `x[mask]`, if it is one bool mask in the shape of `x`."""
    mask, *others = call["indices"]
    is_whole = not others and mask.dtype == torch.bool and mask.shape == call["self"].shape
    return mask if is_whole else None


def _constant_shapes(signals: Signals, data: Any) -> Any:
    """A tensor or a list of tensors, with None in place of each signal and its shape for each constant."""
    if not isinstance(data, Tensor):
        return [_constant_shapes(signals, each) for each in data]
    return None if signals.is_signal(data) else data.shape


def _on_ids(operator: Any, shapes: dict[str, Any], settings: dict[str, Any]) -> Callable[..., np.ndarray]:
    """`operator` as a function of one array of ids for each signal. Constants and fill values become 0.

    The ids pass as float64, which holds each exactly. Some of these operators do not take integers.
    """
    settings = {name: 0 if name == "value" else _copy_on_cpu(value) for name, value in settings.items()}

    def function(*operands: np.ndarray) -> np.ndarray:
        remaining = iter(operands)

        def filled(shape: Any) -> Any:
            if isinstance(shape, list):
                return list(map(filled, shape))
            return torch.from_numpy(next(remaining).astype(np.float64) if shape is None else np.zeros(shape))

        return operator(**{name: filled(shape) for name, shape in shapes.items()}, **settings).numpy()

    return function


def _copy_on_cpu(setting: Any) -> Any:
    if isinstance(setting, list):
        return list(map(_copy_on_cpu, setting))
    return setting.to("cpu", copy=True) if isinstance(setting, Tensor) else setting
