"""The operators that become projections: products with weights, and convolutions."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchhgp.models.projections import Projection, paired, transposed, window
from torchhgp.models.tracing.rules import INDEXING, Operation, equivalent, refuse, rule
from torchhgp.models.tracing.signals import Signals
from torchhgp.models.tracing.spikes import events, heights
from torchhgp.models.tracing.tape import Contract, Project, Weights

MATRIX_PRODUCTS = "mm bmm mv dot addmm baddbmm addmv _sparse_addmm"
CONVOLUTIONS = "convolution _convolution"
WEIGHTED = {*MATRIX_PRODUCTS.split(), *CONVOLUTIONS.split(), "mkldnn_rnn_layer", "_cudnn_rnn"}
PRODUCT = "its kernel is a signal, so its synapses are not fixed. Read the part of the model without it."


def project(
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
        step.spikes = heights(source)
    if weights is not None and (weights.origins or signals.place.operation in WEIGHTED):
        signals.weights_run[weights] = None
    signals.record(step)
    return step


def note_idle_weights(signals: Signals, operation: Operation) -> None:
    """Weights that meet only a starting state belong to a recurrence that one step cannot show."""
    tensors = [
        each for each in operation.operands if isinstance(each, Tensor) and each.layout == torch.strided
    ]
    states = [each for each in tensors if not signals.storage(each).origins]
    if any(signals.storage(each).is_random or not each.any() for each in states):
        for each in tensors:
            if each.ndim > 1 and signals.storage(each).origins:
                signals.idle_weights[signals.weights(each)] = None


@rule("mul logical_and bitwise_and")
def _product(signals: Signals, operation: Operation) -> None:
    first, second = operation.operands[:2]
    if signals.carries(first) and signals.carries(second):
        # In place, the first factor's values are gone.
        zeros = [~events(each) & (each is not operation.result) for each in (first, second)]
        signals.bend(operation.result, [first, second], zeros)
        return
    source, factor = (first, second) if signals.carries(first) else (second, first)
    spreads = operation.result.numel() > source.numel()
    if spreads and not signals.storage(factor).is_random and (factor != factor.flatten()[0]).any():
        # A layer written as a broadcast product and a sum: the factor holds its weights.
        source, plain = torch.empty_like(source), source
        project(signals, plain, source, 0, Projection.pooling([]), signals.weights(factor))
        factor = 1 if signals.keeps_zeros else factor
    signals.add(operation.result, (source, factor))


@equivalent("addcmul")
def _sum_with_product(signals: Signals, operation: Operation) -> Tensor:
    return operation["self"].add(operation["tensor1"] * operation["tensor2"], alpha=operation["value"])


@rule(MATRIX_PRODUCTS)
def _matrix_product(signals: Signals, operation: Operation) -> None:
    has_bias = "add" in operation.name
    left, right = operation.operands[has_bias : has_bias + 2]
    product = torch.empty_like(operation.result)
    if signals.carries(left) and signals.carries(right):
        _contract(signals, left, right, product)
    elif signals.carries(left):
        _dense(signals, left, right.mT if right.ndim > 1 else right, product)
    elif signals.carries(right):
        _dense(
            signals, right.mT if right.ndim > 1 else right, left, product.mT if right.ndim > 1 else product
        )
    else:
        note_idle_weights(signals, operation)
    bias = [(operation["self"], operation["beta"])] if has_bias else []
    signals.add(operation.result, (product, operation.arguments.get("alpha", 1)), *bias)


def _contract(signals: Signals, left: Tensor, right: Tensor, result: Tensor) -> None:
    if right.ndim == 1:
        right, result = right[:, None], result[..., None]
    if left.ndim == 1:
        left, result = left[None], result[None]
    zeros = [~events(left), ~events(right)]
    signals.record(Contract(signals.place, signals.reads([left, right]), signals.write(result), zeros))


def _dense(signals: Signals, source: Tensor, weight: Tensor, result: Tensor) -> None:
    """`result[..., output]` from `source[..., input]` and `weight[..., output, input]`."""
    if weight.ndim == 1:
        weight, result = weight[None], result[..., None]
    if weight.ndim == 3 and (weight.stride(0) == 0 or (weight == weight[:1]).all()):
        weight = weight[0]
    if weight.ndim == 3:
        source, result = source.transpose(0, 1), result.transpose(0, 1)
    projection = signals.projection(weight, "dense", Projection.dense)
    project(signals, source, result, weight.ndim - 1, projection, signals.weights(weight))


@rule(CONVOLUTIONS)
def _convolution(signals: Signals, operation: Operation) -> None:
    source, weight = operation["input"], operation["weight"]
    groups, result = operation["groups"], operation.result
    if signals.reads([weight, operation["bias"]]):
        refuse(signals, operation, PRODUCT)
        return
    rank = weight.ndim - 2
    settings = tuple(for_each_axis(operation[name], rank) for name in ("stride", "padding", "dilation"))

    def build(mask: np.ndarray) -> Projection:
        sides = [source.shape[2:], result.shape[2:]]
        if not operation["transposed"]:
            return Projection.convolution(mask, groups, list(map(window, *sides, mask.shape[2:], *settings)))
        axes = map(window, *sides[::-1], mask.shape[2:], *settings)
        mask = mask.reshape(groups, len(mask) // groups, mask.shape[1], -1).swapaxes(1, 2)
        return Projection.convolution(np.concatenate(list(mask)), groups, list(map(transposed, axes)))

    key = (source.shape[1:], result.shape[1:], settings, groups, operation["transposed"])
    project(
        signals, source, result, rank + 1, signals.projection(weight, key, build), signals.weights(weight)
    )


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
        weights = signals.weights(operation["index"])
        project(signals, source, result, 1, Projection.pooling([axis]), weights).slides = False
    signals.add(operation.result, (operation["self"], 1), (scattered, operation["alpha"]))


def for_each_axis(setting: int | Sequence[int], rank: int) -> tuple[int, ...]:
    values = (setting,) if isinstance(setting, int) else tuple(setting)
    return values * rank if len(values) == 1 else values
