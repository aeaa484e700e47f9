"""Fused operators of cuDNN and of torch's int8 layers, each as the plain operators that have its synapses."""

import functools
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from torchhgp.models.tracing.rules import GATED, Operation, equivalent
from torchhgp.models.tracing.signals import Signals

RECURRENT_MODES = {0: torch.rnn_relu, 1: torch.rnn_tanh}


@equivalent("_cudnn_rnn miopen_rnn")
def _recurrent(signals: Signals, operation: Operation) -> Any:
    if operation["mode"] not in RECURRENT_MODES:
        raise signals.place.refusal(GATED)
    # cuDNN keeps all weights in one block of memory, where nothing else tells them apart.
    weights = [_named(signals, each, str(at)) for at, each in enumerate(operation["weight"])]
    layers = (weights, operation["weight_stride0"] == 4, operation["num_layers"], 0.0, False)
    run = functools.partial(RECURRENT_MODES[operation["mode"]], operation["input"])
    was_enabled, torch.backends.cudnn.enabled = torch.backends.cudnn.enabled, False
    try:
        if operation["batch_sizes"]:
            sizes = torch.tensor(operation["batch_sizes"], device="cpu")
            return run(sizes, operation["hx"], *layers, operation["bidirectional"])
        return run(operation["hx"], *layers, operation["bidirectional"], operation["batch_first"])
    finally:
        torch.backends.cudnn.enabled = was_enabled


@equivalent(
    "cudnn_convolution cudnn_convolution_transpose cudnn_convolution_relu cudnn_convolution_add_relu "
    "miopen_convolution miopen_convolution_transpose miopen_depthwise_convolution miopen_convolution_relu "
    "miopen_convolution_add_relu _conv_depthwise2d conv_depthwise3d"
)
def _convolution(signals: Signals, operation: Operation) -> Any:
    source, weight, given = operation["self"], operation["weight"], operation.arguments
    window = [given[name] for name in ("stride", "padding", "dilation")]
    extra, groups = given.get("output_padding", [0]), given.get("groups", source.shape[1])
    result = torch.ops.aten.convolution(
        source, weight, given.get("bias"), *window, "output_padding" in given, extra, groups
    )
    if "z" in given:
        result = result.add(given["z"], alpha=1 if given["alpha"] is None else given["alpha"])
    return _activated(operation, result)


@equivalent("_addmm_activation")
def _activated_product(signals: Signals, operation: Operation) -> Any:
    result = torch.addmm(*operation.operands[:3], beta=operation["beta"], alpha=operation["alpha"])
    return functional.gelu(result) if operation["use_gelu"] else result.relu()


def _quantised(names: str) -> str:
    return " ".join(f"quantized::{name}" for name in names.split())


@equivalent(
    _quantised(
        "linear linear_relu linear_leaky_relu linear_tanh linear_dynamic linear_relu_dynamic "
        "linear_dynamic_fp16 linear_relu_dynamic_fp16"
    )
)
def _quantised_linear(signals: Signals, operation: Operation) -> Any:
    source, packed = operation.operands[:2]
    weight, bias = torch.ops.quantized.linear_unpack(packed)
    return _activated(
        operation, functional.linear(source.dequantize(), _named(signals, weight, "weight"), bias)
    )


@equivalent(
    _quantised(
        "conv1d conv2d conv3d conv1d_relu conv2d_relu conv3d_relu conv1d_dynamic conv2d_dynamic "
        "conv3d_dynamic conv_transpose1d conv_transpose2d conv_transpose3d"
    )
)
def _quantised_convolution(signals: Signals, operation: Operation) -> Any:
    source, packed = operation.operands[:2]
    weight, bias = packed.unpack()
    source, weight = source.dequantize(), _named(signals, weight, "weight")
    rank = source.ndim - 2
    if weight.ndim > source.ndim:  # one axis is packed as two
        weight = weight.squeeze(2)
    *window, extra = (
        each()[-rank:] for each in (packed.stride, packed.padding, packed.dilation, packed.output_padding)
    )
    result = torch.ops.aten.convolution(
        source, weight, bias, *window, packed.transpose(), extra, packed.groups()
    )
    return _activated(operation, result)


@equivalent(
    _quantised(" ".join(f"batch_norm{rank} batch_norm{rank}_relu" for rank in ("", "1d", "2d", "3d")))
)
def _quantised_batch_norm(signals: Signals, operation: Operation) -> Any:
    source, weight, bias, mean, variance, eps = operation.operands[:6]
    return _activated(
        operation, functional.batch_norm(source.dequantize(), mean, variance, weight, bias, eps=eps)
    )


@equivalent(_quantised("add add_relu add_scalar add_scalar_relu mul mul_relu mul_scalar mul_scalar_relu"))
def _quantised_arithmetic(signals: Signals, operation: Operation) -> Any:
    first, second = (
        each.dequantize() if isinstance(each, Tensor) else each for each in operation.operands[:2]
    )
    return _activated(operation, first + second if "add" in operation.name else first * second)


@equivalent(_quantised("cat cat_relu"))
def _quantised_concatenation(signals: Signals, operation: Operation) -> Any:
    return _activated(
        operation, torch.cat([each.dequantize() for each in operation.operands[0]], operation["dim"])
    )


@equivalent(_quantised("relu6 leaky_relu elu celu hardswish sigmoid threshold"))
def _quantised_activation(signals: Signals, operation: Operation) -> Any:
    return operation.operands[0].dequantize().relu()


def _activated(operation: Operation, result: Tensor) -> Tensor:
    if "relu" in operation.name and "leaky" not in operation.name:
        return result.relu()
    return result.tanh() if operation.name.endswith(("tanh", "leaky_relu")) else result


def _named(signals: Signals, weight: Tensor, name: str) -> Tensor:
    """A copy in plain numbers that counts as computed from a parameter called `name`."""
    weight = weight.dequantize() if weight.is_quantized else weight.clone()
    signals.storage(weight).origins |= {f"{signals.place.path}.{name}"}
    return weight
