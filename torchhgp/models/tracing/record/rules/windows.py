"""The operators that work on windows with no weights: pooling, unpooling, resampling and running sums."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import torch

from torchhgp.models.projections import OUTPUT, Axis, Projection, paired, transposed, window
from torchhgp.models.tracing.record.rules.rearranging import rearrange
from torchhgp.models.tracing.record.rules.table import (
    UNKNOWN_SYNAPSES,
    VARYING_INDICES,
    OperatorCall,
    refuse,
    rule,
)
from torchhgp.models.tracing.record.rules.weights import for_each_axis, record_projection
from torchhgp.models.tracing.record.signals import Signals
from torchhgp.models.tracing.record.tensors import nonzero_mask


@rule(
    "avg_pool2d avg_pool3d max_pool2d_with_indices max_pool3d_with_indices quantized_max_pool1d "
    "quantized_max_pool2d quantized_max_pool3d"
)
def _pooling(signals: Signals, call: OperatorCall) -> None:
    rank = _rank(call)
    kernel = call["kernel_size"]
    given = (kernel, call["stride"] or kernel, call["padding"], call.arguments.get("dilation", 1))
    settings = [for_each_axis(each, rank) for each in given]
    axes = list(map(window, *_spatial_sizes(call, rank), *settings))
    shares = _shares_of_mean(axes)
    if call.arguments.get("divisor_override"):
        shares = [np.full(len(each), call["divisor_override"] ** (-1 / rank)) for each in shares]
    elif call.arguments.get("count_include_pad"):
        shares = list(map(_shares_with_padding, axes, settings[1], settings[2]))
    _record_pooling(signals, call, axes, shares)


def _shares_of_mean(axes: list[Axis]) -> list[np.ndarray]:
    """For each link of each axis, one over the number of links of its output."""
    return [1 / np.bincount(axis.links[OUTPUT])[axis.links[OUTPUT]] for axis in axes]


def _shares_with_padding(axis: Axis, stride: int, padding: int) -> np.ndarray:
    """The same where padding counts too. With `ceil_mode`, the last window may end beyond the padding."""
    return 1 / np.minimum(axis.taps, axis.inputs + 2 * padding - stride * axis.links[OUTPUT])


@rule("_adaptive_avg_pool2d _adaptive_avg_pool3d adaptive_max_pool2d adaptive_max_pool3d")
def _adaptive_pooling(signals: Signals, call: OperatorCall) -> None:
    axes = []
    for inputs, outputs in zip(*_spatial_sizes(call, _rank(call)), strict=True):
        position, output = np.ogrid[:inputs, :outputs]
        # An output's window runs from floor(output * ratio) to ceil((output + 1) * ratio), as torch's does.
        covers = (position >= output * inputs // outputs) & (position * outputs < (output + 1) * inputs)
        axes.append(paired(inputs, outputs, *covers.nonzero()))
    _record_pooling(signals, call, axes, _shares_of_mean(axes))


@rule("max_unpool2d max_unpool3d")
def _unpooling(signals: Signals, call: OperatorCall) -> None:
    """A value can land anywhere in its window, and the neurons that were pooled decide where."""
    source, indices, result = call["self"], call["indices"], call.result
    if not signals.is_signal(indices):
        rearrange(signals, call)
        return
    axes = _windows_to_unpool(signals, call)
    if axes is None:
        refuse(signals, call, f"{VARYING_INDICES} Or give those of a pooling layer, and its input's size.")
        return
    gated = source.new_empty(source.shape)
    spread = result.new_empty(result.shape)
    signals.record_gate(gated, [source, indices])
    planes = result.shape[: -_rank(call)]
    record_projection(
        signals,
        gated.view(*planes, *(each.outputs for each in axes)),
        spread.view(*planes, *(each.inputs for each in axes)),
        Projection.pooling(list(map(transposed, axes))),
        rank=len(axes),
    )
    signals.record_copy(result, spread)


def _windows_to_unpool(signals: Signals, call: OperatorCall) -> list[Axis] | None:
    """The windows of the pooling layer that gave the indices, if the sizes fit.

    Guess: indices that were copied on their way come from the only pooling layer whose sizes fit.
    """
    pooled_sizes, full_sizes = map(_longer_than_one, _spatial_sizes(call, _rank(call)))
    known = signals.storage(call["indices"]).windows
    fitting = {}
    for axes in [known] if known else signals.pooling_windows:
        if (
            _longer_than_one(each.outputs for each in axes) == pooled_sizes
            and _longer_than_one(each.inputs for each in axes)[1:] == full_sizes[1:]
            and math.prod(each.inputs for each in axes) == math.prod(full_sizes)
        ):
            fitting[Projection.pooling(axes).key] = axes
    return next(iter(fitting.values())) if len(fitting) == 1 else None


@rule(
    "upsample_nearest1d upsample_nearest2d upsample_nearest3d _upsample_nearest_exact1d "
    "_upsample_nearest_exact2d _upsample_nearest_exact3d upsample_linear1d upsample_bilinear2d "
    "upsample_trilinear3d upsample_bicubic2d _upsample_bilinear2d_aa _upsample_bicubic2d_aa"
)
def _resampling(signals: Signals, call: OperatorCall) -> None:
    """Rounding decides which neighbours count, so the operator is run on unit impulses along each axis."""
    rank = call.result.ndim - 2
    dtype = torch.float64 if call.result.dtype == torch.float64 else torch.float32
    scales = [name for name in call.arguments if name.startswith("scales")]
    axes, shares = [], []
    for at, (inputs, outputs) in enumerate(zip(*_spatial_sizes(call, rank), strict=True)):
        before, after = [1] * at, [1] * (rank - at - 1)
        impulses = torch.eye(inputs, dtype=dtype, device="cpu").reshape(inputs, 1, *before, inputs, *after)
        arguments = call.arguments | {"self": impulses, "output_size": [*before, outputs, *after]}
        arguments |= {name: None for name in scales if name != scales[at]}
        response = call.function(**arguments).reshape(inputs, outputs).numpy()
        axes.append(paired(inputs, outputs, *response.nonzero()))
        shares.append(response[response.nonzero()])
    op = record_projection(signals, call["self"], call.result, Projection.pooling(axes), rank=rank)
    op.shares = tuple(shares)


@rule("cumsum")
def _running_sum(signals: Signals, call: OperatorCall) -> None:
    source = call["self"].movedim(call["dim"], -1)
    result = call.result.movedim(call["dim"], -1)
    length = source.shape[-1]
    to_all_later = paired(length, length, *np.triu_indices(length))
    record_projection(signals, source, result, Projection.pooling([to_all_later]), rank=1)


@rule("_fft_r2c _fft_c2r _fft_c2c")
def _fourier_transform(signals: Signals, call: OperatorCall) -> None:
    """A declared neuron class may filter its input over time in the frequency domain."""
    if signals.within is None or len(call["dim"]) != 1:
        refuse(signals, call, UNKNOWN_SYNAPSES)
        return
    source = call["self"].movedim(call["dim"][0], -1)
    result = call.result.movedim(call["dim"][0], -1)
    inputs, outputs = source.shape[-1], result.shape[-1]
    all_to_all = paired(inputs, outputs, *np.divmod(np.arange(inputs * outputs), outputs))
    op = record_projection(signals, source, result, Projection.pooling([all_to_all]), rank=1)
    op.needs_time = True


def _record_pooling(signals: Signals, call: OperatorCall, axes: list[Axis], shares: list[np.ndarray]) -> None:
    op = record_projection(signals, call["self"], call.result, Projection.pooling(axes), rank=len(axes))
    op.is_pooling = True
    op.shares = tuple(shares) if "avg" in call.name else ()
    op.nonzero = nonzero_mask(call.result)
    for indices in call.results[1:]:
        # The indices depend on the whole window, and are no function of the pooled values.
        record_projection(signals, call["self"], indices, op.projection, rank=len(axes))
        signals.storage(indices).windows = axes
        signals.pooling_windows.append(axes)


def _rank(call: OperatorCall) -> int:
    """The number of spatial axes, which the operator's name gives."""
    return next(rank for rank in (1, 2, 3) if f"{rank}d" in call.name)


def _spatial_sizes(call: OperatorCall, rank: int) -> tuple[Sequence[int], Sequence[int]]:
    """The sizes of the last `rank` axes of the operand, and those of the result."""
    return call["self"].shape[-rank:], call.result.shape[-rank:]


def _longer_than_one(sizes: Iterable[int]) -> list[int]:
    """`sizes` without ones. Torch pools one axis as two, and may put the extra axis in front or behind."""
    return [each for each in sizes if each > 1]
