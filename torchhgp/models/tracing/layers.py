"""The operators that become projections: products with weights, convolutions, pooling and resampling."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchhgp.models.projections import Axis, Projection, paired, transposed, window
from torchhgp.models.tracing.operations import nonlinear
from torchhgp.models.tracing.rules import INDEXING, Operation, refuse, rule
from torchhgp.models.tracing.signals import Signals, spike_counts
from torchhgp.models.tracing.tape import Project, Weights

MATRIX_PRODUCTS = "mm bmm mv dot addmm baddbmm addmv _sparse_addmm"
CONVOLUTIONS = "convolution _convolution"
WEIGHTED = {*MATRIX_PRODUCTS.split(), *CONVOLUTIONS.split(), "mkldnn_rnn_layer", "_cudnn_rnn"}
PRODUCT = (
    "it multiplies two signals, as attention and gates do, and a synapse has a constant weight. "
    "Read the part of the model without it."
)


def _project(
    signals: Signals,
    source: Tensor,
    result: Tensor,
    rank: int,
    projection: Projection,
    weights: Weights | None,
) -> Project:
    operand = signals.read(source)
    step = Project(signals.place, [operand], signals.write(result), rank, projection, weights)
    if operand.buffer in signals.encoded:
        step.spikes = spike_counts(source, multiple=True)
    signals.record(step)
    return step


def note_idle_weights(signals: Signals, operation: Operation) -> None:
    """Weights that meet only zeros belong to a recurrence that the example is too short to show."""
    tensors = [
        each for each in operation.operands if isinstance(each, Tensor) and each.layout == torch.strided
    ]
    if any(signals.storage(each).parameter is None and not each.any() for each in tensors):
        for each in tensors:
            if each.ndim > 1 and signals.storage(each).parameter is not None:
                signals.idle_weights[signals.weights(each)] = signals.place


@rule("mul logical_and bitwise_and")
def _product(signals: Signals, operation: Operation) -> None:
    source, factor = sorted(operation.operands[:2], key=signals.carries, reverse=True)
    if signals.carries(factor):
        nonlinear(signals, operation)
        return
    spreads = operation.result.numel() > source.numel()
    if spreads and not signals.storage(factor).is_random and (factor != factor.flatten()[0]).any():
        # A layer written as a broadcast product and a sum: the factor holds its weights.
        source, plain = torch.empty_like(source), source
        _project(signals, plain, source, 0, Projection.pooling([]), signals.weights(factor))
        factor = 1 if signals.keeps_zeros else factor
    signals.add(operation.result, (source, factor))


@rule(MATRIX_PRODUCTS)
def _matrix_product(signals: Signals, operation: Operation) -> None:
    has_bias = "add" in operation.name
    left, right = operation.operands[has_bias : has_bias + 2]
    if signals.carries(left) and signals.carries(right):
        refuse(signals, operation, PRODUCT)
        return
    product = torch.empty_like(operation.result)
    if signals.carries(left):
        _dense(signals, left, right.mT if right.ndim > 1 else right, product)
    elif signals.carries(right):
        _dense(
            signals, right.mT if right.ndim > 1 else right, left, product.mT if right.ndim > 1 else product
        )
    else:
        note_idle_weights(signals, operation)
    bias = [(operation["self"], operation["beta"])] if has_bias else []
    signals.add(operation.result, (product, operation.arguments.get("alpha", 1)), *bias)


def _dense(signals: Signals, source: Tensor, weight: Tensor, result: Tensor) -> None:
    """`result[..., output]` from `source[..., input]` and `weight[..., output, input]`."""
    if weight.ndim == 1:
        weight, result = weight[None], result[..., None]
    if weight.ndim == 3 and (weight.stride(0) == 0 or (weight == weight[:1]).all()):
        weight = weight[0]
    if weight.ndim == 3:
        source, result = source.transpose(0, 1), result.transpose(0, 1)
    projection = signals.projection(weight, "dense", Projection.dense)
    _project(signals, source, result, weight.ndim - 1, projection, signals.weights(weight))


@rule(CONVOLUTIONS)
def _convolution(signals: Signals, operation: Operation) -> None:
    source, weight = operation["input"], operation["weight"]
    groups, result = operation["groups"], operation.result
    if signals.reads([weight, operation["bias"]]):
        refuse(signals, operation, PRODUCT)
        return
    rank = weight.ndim - 2
    settings = tuple(_each(operation[name], rank) for name in ("stride", "padding", "dilation"))

    def build(mask: np.ndarray) -> Projection:
        sides = [source.shape[2:], result.shape[2:]]
        if not operation["transposed"]:
            return Projection.convolution(mask, groups, list(map(window, *sides, mask.shape[2:], *settings)))
        axes = map(window, *sides[::-1], mask.shape[2:], *settings)
        mask = mask.reshape(groups, len(mask) // groups, mask.shape[1], -1).swapaxes(1, 2)
        return Projection.convolution(np.concatenate(list(mask)), groups, list(map(transposed, axes)))

    key = (source.shape[1:], result.shape[1:], settings, groups, operation["transposed"])
    _project(
        signals, source, result, rank + 1, signals.projection(weight, key, build), signals.weights(weight)
    )


@rule("avg_pool2d avg_pool3d max_pool2d_with_indices max_pool3d_with_indices")
def _pooling(signals: Signals, operation: Operation) -> None:
    rank, kernel = 2 if "2d" in operation.name else 3, operation["kernel_size"]
    dilation = operation.arguments.get("dilation", 1)
    settings = [
        _each(each, rank) for each in (kernel, operation["stride"] or kernel, operation["padding"], dilation)
    ]
    _pool(signals, operation, list(map(window, *_sides(operation, rank), *settings)))


@rule("_adaptive_avg_pool2d _adaptive_avg_pool3d adaptive_max_pool2d adaptive_max_pool3d")
def _adaptive_pooling(signals: Signals, operation: Operation) -> None:
    axes = []
    for inputs, outputs in zip(*_sides(operation, 2 if "2d" in operation.name else 3), strict=True):
        position, output = np.ogrid[:inputs, :outputs]
        covers = (position >= output * inputs // outputs) & (position * outputs < (output + 1) * inputs)
        axes.append(paired(inputs, outputs, *covers.nonzero()))
    _pool(signals, operation, axes)


@rule(
    "upsample_nearest1d upsample_nearest2d upsample_nearest3d _upsample_nearest_exact1d "
    "_upsample_nearest_exact2d _upsample_nearest_exact3d upsample_linear1d upsample_bilinear2d "
    "upsample_trilinear3d upsample_bicubic2d _upsample_bilinear2d_aa _upsample_bicubic2d_aa"
)
def _resampling(signals: Signals, operation: Operation) -> None:
    """Rounding decides which neighbours count, so the operator itself is asked, one axis at a time."""
    rank, dtype = operation.result.ndim - 2, torch.promote_types(operation.result.dtype, torch.float32)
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
    _project(signals, operation["self"], operation.result, rank, Projection.pooling(axes), None)


@rule("cumsum")
def _running_sum(signals: Signals, operation: Operation) -> None:
    source, result = (each.movedim(operation["dim"], -1) for each in (operation["self"], operation.result))
    length = source.shape[-1]
    axis = paired(length, length, *np.triu_indices(length))
    _project(signals, source, result, 1, Projection.pooling([axis]), None)


@rule("index_add")
def _scattered_sum(signals: Signals, operation: Operation) -> None:
    """A sparse layer written as a list of synapses."""
    if signals.carries(operation["index"]):
        refuse(signals, operation, INDEXING)
        return
    source, scattered = operation["source"], torch.empty_like(operation.result)
    if signals.carries(source):
        source, result = (each.movedim(operation["dim"], -1) for each in (source, scattered))
        targets = operation["index"].cpu().numpy().ravel()
        axis = paired(len(targets), result.shape[-1], np.arange(len(targets)), targets)
        _project(signals, source, result, 1, Projection.pooling([axis]), signals.weights(operation["index"]))
    signals.add(operation.result, (operation["self"], 1), (scattered, operation["alpha"]))


def _pool(signals: Signals, operation: Operation, axes: list[Axis]) -> None:
    step = _project(signals, operation["self"], operation.result, len(axes), Projection.pooling(axes), None)
    step.is_pooling, step.pooled = True, spike_counts(operation.result, multiple=False)
    for indices in operation.results[1:]:
        signals.refuse(operation["self"], indices, INDEXING)


def _sides(operation: Operation, rank: int) -> tuple[Sequence[int], Sequence[int]]:
    return operation["self"].shape[-rank:], operation.result.shape[-rank:]


def _each(setting: int | Sequence[int], rank: int) -> tuple[int, ...]:
    values = (setting,) if isinstance(setting, int) else tuple(setting)
    return values * rank if len(values) == 1 else values
