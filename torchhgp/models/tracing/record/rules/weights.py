"""The operators that apply weights: products, matrix products and convolutions."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchhgp.models.projections import Projection, transposed, window
from torchhgp.models.tracing.record.rules.table import OperatorCall, equivalent, refuse, rule
from torchhgp.models.tracing.record.signals import Signals
from torchhgp.models.tracing.record.tape import MatrixProduct, Project, WeightsId
from torchhgp.models.tracing.record.tensors import nonzero_mask, spike_heights

MATRIX_PRODUCTS = "mm bmm mv dot addmm baddbmm addmv _sparse_addmm"
CONVOLUTIONS = "convolution _convolution"
WEIGHT_OPERATORS = {*MATRIX_PRODUCTS.split(), *CONVOLUTIONS.split(), "mkldnn_rnn_layer", "_cudnn_rnn"}
ONES = np.ones((1, 1, 1))  # the kernel of a projection with no weights of its own
VARYING_KERNEL = (
    "its kernel is a signal, so its synapses are not fixed. Read the part of the model without it."
)


def record_projection(
    signals: Signals,
    source: Tensor,
    result: Tensor,
    projection: Projection,
    *,
    rank: int,
    weights: WeightsId | None = None,
    kernel: np.ndarray | None = ONES,
) -> Project:
    """Record that `projection` maps the last `rank` axes of `source` to those of `result`."""
    operand = signals.read(source)
    op = Project(signals.location, [operand], signals.write(result), rank, projection, weights, kernel=kernel)
    if operand.buffer in signals.after_nonlinearity:
        op.spikes = spike_heights(source)  # The source may be an input that the model has encoded as spikes.
    if weights is not None and (weights.parameters or signals.location.operator in WEIGHT_OPERATORS):
        signals.tape.applied_weights[weights] = None
    signals.record(op)
    return op


def note_idle_weights(signals: Signals, call: OperatorCall) -> None:
    """Note the weights of a product of constants, if they belong to a recurrence that has not yet started.

    Guess: an operand that comes from no parameter, and is all zeros or random, is a starting state.
    """
    tensors = [each for each in call.operands if isinstance(each, Tensor) and each.layout == torch.strided]
    states = [each for each in tensors if not signals.storage(each).parameters]
    if any(signals.storage(each).is_random or not each.any() for each in states):
        for each in tensors:
            if each.ndim > 1 and signals.storage(each).parameters:
                signals.tape.idle_weights[signals.weights_id(each)] = None


def for_each_axis(setting: int | Sequence[int], rank: int) -> tuple[int, ...]:
    """A stride, a padding or the like, which may be given once for all `rank` axes."""
    values = (setting,) if isinstance(setting, int) else tuple(setting)
    return values * rank if len(values) == 1 else values


@rule("mul logical_and bitwise_and")
def _product(signals: Signals, call: OperatorCall) -> None:
    first, second = call.operands[:2]
    if signals.is_signal(first) and signals.is_signal(second):
        zeros = [_known_zeros(factor, call.result) for factor in (first, second)]
        signals.record_nonlinearity(call.result, [first, second], is_product=True, zeros=zeros)
        return
    source, factor = (first, second) if signals.is_signal(first) else (second, first)
    # Guess: a constant that broadcasts the signal to a larger shape, and is neither random nor uniform, holds
    # the weights of a layer that is written as a product and a sum.
    is_broadcast = call.result.numel() > source.numel()
    if is_broadcast and not signals.storage(factor).is_random and (factor != factor.flatten()[0]).any():
        weighted = torch.empty_like(source)
        identity = Projection.pooling([])
        record_projection(signals, source, weighted, identity, rank=0, weights=signals.weights_id(factor))
        op = signals.record_sum(call.result, (weighted, 1 if signals.options.keeps_zeros else factor))
        signals.restate(op, factor)
    else:
        signals.record_sum(call.result, (source, factor))


def _known_zeros(factor: Tensor, result: Tensor) -> np.ndarray:
    """Where a factor was 0. A product in place has overwritten its first factor, so none are known."""
    return np.zeros(factor.shape, np.bool_) if factor is result else ~nonzero_mask(factor)


@equivalent("addcmul")
def _sum_with_product(signals: Signals, call: OperatorCall) -> Tensor:
    return call["self"].add(call["tensor1"] * call["tensor2"], alpha=call["value"])


@rule(MATRIX_PRODUCTS)
def _matrix_product(signals: Signals, call: OperatorCall) -> None:
    has_bias = "add" in call.name
    left, right = call.operands[1:3] if has_bias else call.operands[:2]
    product = torch.empty_like(call.result)
    if signals.is_signal(left) and signals.is_signal(right):
        _record_signal_product(signals, left, right, product)
    elif signals.is_signal(left):
        _record_dense_layer(signals, left, right.mT if right.ndim > 1 else right, product)
    elif signals.is_signal(right) and right.ndim > 1:
        _record_dense_layer(signals, right.mT, left, product.mT)
    elif signals.is_signal(right):
        _record_dense_layer(signals, right, left, product)
    else:
        note_idle_weights(signals, call)
    terms = [(product, call.arguments.get("alpha", 1))]
    if has_bias:
        terms.append((call["self"], call["beta"]))
    signals.record_sum(call.result, *terms)


def _record_signal_product(signals: Signals, left: Tensor, right: Tensor, result: Tensor) -> None:
    if right.ndim == 1:
        right, result = right[:, None], result[..., None]
    if left.ndim == 1:
        left, result = left[None], result[None]
    zeros = [~nonzero_mask(left), ~nonzero_mask(right)]
    operands = signals.read_all([left, right])
    signals.record(MatrixProduct(signals.location, operands, signals.write(result), zeros))


def _record_dense_layer(signals: Signals, source: Tensor, weight: Tensor, result: Tensor) -> None:
    """Record `result[..., output]` from `source[..., input]` and `weight[..., output, input]`.

    Guess: a stack of equal matrices is one layer over a batch. Any other stack has a matrix for each group.
    """
    if weight.ndim == 1:
        weight, result = weight[None], result[..., None]
    if weight.ndim == 3 and (weight.stride(0) == 0 or (weight == weight[:1]).all()):
        weight = weight[0]
    if weight.ndim == 3:
        source, result = source.transpose(0, 1), result.transpose(0, 1)
    projection, kernel = signals.layer(weight, "dense", Projection.dense)
    weights = signals.weights_id(weight)
    record_projection(
        signals, source, result, projection, rank=weight.ndim - 1, weights=weights, kernel=kernel
    )


@rule(CONVOLUTIONS)
def _convolution(signals: Signals, call: OperatorCall) -> None:
    source, weight, groups = call["input"], call["weight"], call["groups"]
    if signals.read_all([weight, call["bias"]]):
        refuse(signals, call, VARYING_KERNEL)
        return
    result = call.result
    rank = weight.ndim - 2
    settings = tuple(for_each_axis(call[name], rank) for name in ("stride", "padding", "dilation"))

    def build(mask: np.ndarray) -> Projection:
        if not call["transposed"]:
            axes = map(window, source.shape[2:], result.shape[2:], mask.shape[2:], *settings)
            return Projection.convolution(mask, groups, list(axes))
        # A transposed convolution has the windows of a plain one from its output to its input. Its weights
        # are [input channels, output channels of a group, taps], so each group's channels swap too.
        axes = map(window, result.shape[2:], source.shape[2:], mask.shape[2:], *settings)
        by_group = mask.reshape(groups, len(mask) // groups, mask.shape[1], -1).swapaxes(1, 2)
        return Projection.convolution(np.concatenate(list(by_group)), groups, list(map(transposed, axes)))

    key = (source.shape[1:], result.shape[1:], settings, groups, call["transposed"])
    projection, kernel = signals.layer(weight, key, build)
    weights = signals.weights_id(weight)
    op = record_projection(signals, source, result, projection, rank=rank + 1, weights=weights, kernel=kernel)
    if call["bias"] is not None:
        op.bias = signals.constant(call["bias"])
