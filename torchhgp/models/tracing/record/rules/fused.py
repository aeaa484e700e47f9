"""Fused operators of cuDNN and of torch's int8 layers, each as the plain operators that have its synapses.

Only the synapses must agree. The values of these results are not handed to the model.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from torchhgp.models.tracing.record.rules.table import GATED_LAYER, OperatorCall, equivalent
from torchhgp.models.tracing.record.signals import Signals

PLAIN_RNNS = {0: torch.rnn_relu, 1: torch.rnn_tanh}  # by cuDNN's mode. The other modes are LSTM and GRU


@equivalent("_cudnn_rnn miopen_rnn")
def _recurrent(signals: Signals, call: OperatorCall) -> Any:
    if call["mode"] not in PLAIN_RNNS:
        raise signals.location.refusal(GATED_LAYER)
    rnn = PLAIN_RNNS[call["mode"]]
    settings = {
        "hx": call["hx"],
        # cuDNN keeps all weights in one block of memory, so they need names to be told apart.
        "params": [_as_parameter(signals, each, str(at)) for at, each in enumerate(call["weight"])],
        "has_biases": call["weight_stride0"] == 4,  # A layer then has two matrices and two biases.
        "num_layers": call["num_layers"],
        "dropout": 0.0,
        "train": False,
        "bidirectional": call["bidirectional"],
    }
    was_enabled = torch.backends.cudnn.enabled
    torch.backends.cudnn.enabled = False
    try:
        if call["batch_sizes"]:
            return rnn(call["input"], torch.tensor(call["batch_sizes"], device="cpu"), **settings)
        return rnn(call["input"], **settings, batch_first=call["batch_first"])
    finally:
        torch.backends.cudnn.enabled = was_enabled


@equivalent(
    "cudnn_convolution cudnn_convolution_transpose cudnn_convolution_relu cudnn_convolution_add_relu "
    "miopen_convolution miopen_convolution_transpose miopen_depthwise_convolution miopen_convolution_relu "
    "miopen_convolution_add_relu _conv_depthwise2d conv_depthwise3d"
)
def _convolution(signals: Signals, call: OperatorCall) -> Tensor:
    source, given = call["self"], call.arguments
    result = torch.ops.aten.convolution(
        source,
        call["weight"],
        given.get("bias"),
        stride=call["stride"],
        padding=call["padding"],
        dilation=call["dilation"],
        transposed="output_padding" in given,
        output_padding=given.get("output_padding", [0]),
        groups=given.get("groups", source.shape[1]),  # The depthwise operators have no such argument.
    )
    if "z" in given:
        result = result.add(call["z"], alpha=1 if call["alpha"] is None else call["alpha"])
    return _with_activation(call, result)


@equivalent("_addmm_activation")
def _activated_product(signals: Signals, call: OperatorCall) -> Tensor:
    result = torch.addmm(*call.operands[:3], beta=call["beta"], alpha=call["alpha"])
    return functional.gelu(result) if call["use_gelu"] else result.relu()


def _quantised(names: str) -> str:
    return " ".join(f"quantized::{name}" for name in names.split())


@equivalent(
    _quantised(
        "linear linear_relu linear_leaky_relu linear_tanh linear_dynamic linear_relu_dynamic "
        "linear_dynamic_fp16 linear_relu_dynamic_fp16"
    )
)
def _quantised_linear(signals: Signals, call: OperatorCall) -> Tensor:
    source, packed = call.operands[:2]
    weight, bias = torch.ops.quantized.linear_unpack(packed)
    result = functional.linear(source.dequantize(), _as_parameter(signals, weight, "weight"), bias)
    return _with_activation(call, result)


@equivalent(
    _quantised(
        "conv1d conv2d conv3d conv1d_relu conv2d_relu conv3d_relu conv1d_dynamic conv2d_dynamic "
        "conv3d_dynamic conv_transpose1d conv_transpose2d conv_transpose3d"
    )
)
def _quantised_convolution(signals: Signals, call: OperatorCall) -> Tensor:
    source, packed = call.operands[:2]
    weight, bias = packed.unpack()
    source = source.dequantize()
    weight = _as_parameter(signals, weight, "weight")
    rank = source.ndim - 2
    if weight.ndim > source.ndim:  # Torch packs a convolution over one axis as one over two.
        weight = weight.squeeze(2)
    result = torch.ops.aten.convolution(
        source,
        weight,
        bias,
        stride=packed.stride()[-rank:],
        padding=packed.padding()[-rank:],
        dilation=packed.dilation()[-rank:],
        transposed=packed.transpose(),
        output_padding=packed.output_padding()[-rank:],
        groups=packed.groups(),
    )
    return _with_activation(call, result)


@equivalent(
    _quantised(
        "batch_norm batch_norm1d batch_norm2d batch_norm3d batch_norm_relu batch_norm1d_relu "
        "batch_norm2d_relu batch_norm3d_relu"
    )
)
def _quantised_batch_norm(signals: Signals, call: OperatorCall) -> Tensor:
    source, weight, bias, mean, variance, eps = call.operands[:6]
    result = functional.batch_norm(source.dequantize(), mean, variance, weight, bias, eps=eps)
    return _with_activation(call, result)


@equivalent(_quantised("add add_relu add_scalar add_scalar_relu mul mul_relu mul_scalar mul_scalar_relu"))
def _quantised_arithmetic(signals: Signals, call: OperatorCall) -> Tensor:
    first, second = (each.dequantize() if isinstance(each, Tensor) else each for each in call.operands[:2])
    return _with_activation(call, first + second if "add" in call.name else first * second)


@equivalent(_quantised("cat cat_relu"))
def _quantised_concatenation(signals: Signals, call: OperatorCall) -> Tensor:
    return _with_activation(call, torch.cat([each.dequantize() for each in call.operands[0]], call["dim"]))


@equivalent(_quantised("relu6 leaky_relu elu celu hardswish sigmoid threshold"))
def _quantised_activation(signals: Signals, call: OperatorCall) -> Tensor:
    return call.operands[0].dequantize().relu()


def _with_activation(call: OperatorCall, result: Tensor) -> Tensor:
    """`result` after the activation that the operator's name includes, if any."""
    if call.name.endswith(("tanh", "leaky_relu")):
        return result.tanh()  # Like a leaky ReLU, it is zero only at zero, so it has the same spikes.
    return result.relu() if "relu" in call.name else result


def _as_parameter(signals: Signals, weight: Tensor, name: str) -> Tensor:
    """A copy of `weight` in plain numbers, which counts as the running module's parameter `name`."""
    weight = weight.dequantize() if weight.is_quantized else weight.clone()
    signals.storage(weight).parameters |= {f"{signals.location.path}.{name}"}
    return weight
