"""The operators that work on windows with no weights: pooling, unpooling, resampling and running sums."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchhgp.models.projections import Axis, Projection, paired, transposed, window
from torchhgp.models.tracing.layers import for_each_axis, project
from torchhgp.models.tracing.moves import move
from torchhgp.models.tracing.rules import INDEXING, UNKNOWN, Operation, refuse, rule
from torchhgp.models.tracing.signals import Signals
from torchhgp.models.tracing.spikes import events


@rule(
    "avg_pool2d avg_pool3d max_pool2d_with_indices max_pool3d_with_indices quantized_max_pool1d "
    "quantized_max_pool2d quantized_max_pool3d"
)
def _pooling(signals: Signals, operation: Operation) -> None:
    rank, kernel = _rank(operation), operation["kernel_size"]
    dilation = operation.arguments.get("dilation", 1)
    given = (kernel, operation["stride"] or kernel, operation["padding"], dilation)
    settings = [for_each_axis(each, rank) for each in given]
    _pool(signals, operation, list(map(window, *_sides(operation, rank), *settings)))


@rule("_adaptive_avg_pool2d _adaptive_avg_pool3d adaptive_max_pool2d adaptive_max_pool3d")
def _adaptive_pooling(signals: Signals, operation: Operation) -> None:
    axes = []
    for inputs, outputs in zip(*_sides(operation, _rank(operation)), strict=True):
        position, output = np.ogrid[:inputs, :outputs]
        covers = (position >= output * inputs // outputs) & (position * outputs < (output + 1) * inputs)
        axes.append(paired(inputs, outputs, *covers.nonzero()))
    _pool(signals, operation, axes)


@rule("max_unpool2d max_unpool3d")
def _unpooling(signals: Signals, operation: Operation) -> None:
    """A value can land anywhere in its window, and the neurons that were pooled decide where."""
    source, indices, result = operation["self"], operation["indices"], operation.result
    if not signals.carries(indices):
        move(signals, operation)
        return
    pooled, whole = map(_long_sides, _sides(operation, _rank(operation)))
    own = signals.storage(indices).windows
    fitting = {
        Projection.pooling(axes).key: axes
        for axes in ([own] if own else signals.windows)
        if _long_sides([each.outputs for each in axes]) == pooled
        and _long_sides([each.inputs for each in axes])[1:] == whole[1:]
        and math.prod(each.inputs for each in axes) == math.prod(whole)
    }
    if len(fitting) != 1:
        refuse(signals, operation, f"{INDEXING} Or give those of a pooling layer, and its input's size.")
        return
    (axes,) = fitting.values()
    placed, spread = source.new_empty(source.shape), result.new_empty(result.shape)
    signals.gate(placed, [source, indices])
    planes = result.shape[: -_rank(operation)]
    sides = [each.outputs for each in axes], [each.inputs for each in axes]
    views = placed.view(*planes, *sides[0]), spread.view(*planes, *sides[1])
    project(signals, *views, len(axes), Projection.pooling(list(map(transposed, axes))), None)
    signals.add(result, (spread, 1))


@rule(
    "upsample_nearest1d upsample_nearest2d upsample_nearest3d _upsample_nearest_exact1d "
    "_upsample_nearest_exact2d _upsample_nearest_exact3d upsample_linear1d upsample_bilinear2d "
    "upsample_trilinear3d upsample_bicubic2d _upsample_bilinear2d_aa _upsample_bicubic2d_aa"
)
def _resampling(signals: Signals, operation: Operation) -> None:
    """Rounding decides which neighbours count, so the operator itself is asked, one axis at a time."""
    rank, dtype = operation.result.ndim - 2, torch.float32
    dtype = torch.float64 if operation.result.dtype == torch.float64 else dtype
    scales = [name for name in operation.arguments if name.startswith("scales")]
    axes = []
    for at, (inputs, outputs) in enumerate(zip(*_sides(operation, rank), strict=True)):
        before, after = [1] * at, [1] * (rank - at - 1)
        probe = {name: None for name in scales if name != scales[at]} | {
            "self": torch.eye(inputs, dtype=dtype, device="cpu").reshape(inputs, 1, *before, inputs, *after),
            "output_size": [*before, outputs, *after],
        }
        response = operation.function(**(operation.arguments | probe)).reshape(inputs, outputs)
        axes.append(paired(inputs, outputs, *response.numpy().nonzero()))
    project(signals, operation["self"], operation.result, rank, Projection.pooling(axes), None)


@rule("cumsum")
def _running_sum(signals: Signals, operation: Operation) -> None:
    source, result = (each.movedim(operation["dim"], -1) for each in (operation["self"], operation.result))
    length = source.shape[-1]
    project(
        signals,
        source,
        result,
        1,
        Projection.pooling([paired(length, length, *np.triu_indices(length))]),
        None,
    )


@rule("_fft_r2c _fft_c2r _fft_c2c")
def _transform(signals: Signals, operation: Operation) -> None:
    """Parallel neurons may filter their input in the frequency domain."""
    if signals.within is None or len(operation["dim"]) != 1:
        refuse(signals, operation, UNKNOWN)
        return
    source, result = (each.movedim(operation["dim"][0], -1) for each in (operation["self"], operation.result))
    inputs, outputs = source.shape[-1], result.shape[-1]
    axis = paired(inputs, outputs, *np.divmod(np.arange(inputs * outputs), outputs))
    project(signals, source, result, 1, Projection.pooling([axis]), None).needs_time = True


def _pool(signals: Signals, operation: Operation, axes: list[Axis]) -> None:
    result: Tensor = operation.result
    step = project(signals, operation["self"], result, len(axes), Projection.pooling(axes), None)
    step.is_pooling, step.pooled = True, events(result)
    for indices in operation.results[1:]:
        signals.add(indices, (result, 1))
        signals.storage(indices).windows = axes
        signals.windows.append(axes)


def _rank(operation: Operation) -> int:
    return next(rank for rank in (1, 2, 3) if f"{rank}d" in operation.name)


def _sides(operation: Operation, rank: int) -> tuple[Sequence[int], Sequence[int]]:
    return operation["self"].shape[-rank:], operation.result.shape[-rank:]


def _long_sides(sides: Sequence[int]) -> list[int]:
    """One axis is pooled as two, and the extra one stands in front or behind."""
    return [each for each in sides if each > 1]
