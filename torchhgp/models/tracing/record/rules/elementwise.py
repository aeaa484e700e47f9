"""The operators that work element by element, and those that reduce along axes."""

from typing import Any

import torch
from torch import Tensor

from torchhgp.models.tracing.record.rules.comparisons import record_winner
from torchhgp.models.tracing.record.rules.table import (
    UNKNOWN_SYNAPSES,
    VARYING_INDICES,
    OperatorCall,
    refuse,
    rule,
)
from torchhgp.models.tracing.record.signals import Signals
from torchhgp.models.tracing.record.tape import Fire, NeuronCall, Reduce
from torchhgp.models.tracing.record.tensors import nonzero_mask, spike_heights

# The results of these do not depend on the values of their operands.
CONSTANT_MAKERS = (
    "zeros_like ones_like empty_like full_like rand_like randn_like randint_like new_zeros new_ones "
    "new_empty new_full new_empty_strided zero uniform is_same_size is_pinned q_scale q_zero_point qscheme"
)
COPIES = (
    "clone neg native_dropout _fused_dropout _to_copy lift_fresh_copy alias_copy detach_copy conj_physical "
    "_conj_physical"
)
ASSEMBLERS = ("cat", "stack", "constant_pad_nd", "copy", "fill")
SAMPLE_STATISTICS = (
    "it divides by statistics of the signal itself, which no fixed synapses can do. Use batch normalisation "
    "with running statistics."
)


def default_rule(signals: Signals, call: OperatorCall) -> None:
    """The rule of every operator that has none in the table."""
    if torch.Tag.pointwise in call.function.tags:
        _nonlinear(signals, call)
    else:
        refuse(signals, call, UNKNOWN_SYNAPSES)


@rule(CONSTANT_MAKERS)
def _constant(signals: Signals, call: OperatorCall) -> None:
    """A signal that is overwritten in place becomes a sum of no terms."""
    for result in filter(signals.is_signal, call.results):
        signals.record_sum(result)


@rule(
    "quantize_per_tensor quantize_per_channel quantize_per_tensor_dynamic dequantize int_repr "
    "fake_quantize_per_tensor_affine_cachemask fake_quantize_per_channel_affine_cachemask "
    "_fake_quantize_per_tensor_affine_cachemask_tensor_qparams _fake_quantize_learnable_per_tensor_affine "
    "_fake_quantize_learnable_per_channel_affine _fused_moving_avg_obs_fq_helper"
)
def _quantiser(signals: Signals, call: OperatorCall) -> None:
    signals.record_copy(call.result, call["self"])


@rule(COPIES)
def _copy(signals: Signals, call: OperatorCall) -> None:
    source = call.operands[0]
    if source.is_floating_point() and not (call.result.is_floating_point() or call.result.is_complex()):
        signals.record_nonlinearity(call.result, source, is_rounding=call.result.dtype != torch.bool)
    else:
        signals.record_sum(call.result, (source, -1 if call.name == "neg" else 1))


@rule("copy fill")
def _overwrite(signals: Signals, call: OperatorCall) -> None:
    signals.record_copy(call.result, call.operands[1])


@rule("add sub maximum minimum fmax fmin logical_or bitwise_or")
def _sum(signals: Signals, call: OperatorCall) -> None:
    """The maximum of two signals has the sources of their sum. Between weights, `infer/` makes it neurons."""
    first, second = call.operands[:2]
    if call.name in ("add", "sub") and signals.within is None:
        _note_zero_term(signals, first, second, call.result)
    if call.name in ("add", "sub") or (signals.is_signal(first) and signals.is_signal(second)):
        factor = call.arguments.get("alpha", 1)
        signals.record_sum(call.result, (first, 1), (second, -factor if call.name == "sub" else factor))
    else:
        _nonlinear(signals, call)


def _note_zero_term(signals: Signals, first: Any, second: Any, result: Tensor) -> None:
    """Note whether this line of code has so far always added zeros that stand in for a signal.

    Guess: zeros that come first only start a sum, unless they were assembled as a shift in time is.
    """
    site, adds_zeros = signals.function_site(), signals.tape.adds_zeros
    if adds_zeros.get(site, True):
        is_assembled = isinstance(first, Tensor) and signals.storage(first).last_writer in ASSEMBLERS
        terms = [first, second] if is_assembled else [second]
        adds_zeros[site] = any(signals.is_placeholder(each, result) for each in terms)


@rule("complex")
def _complex_number(signals: Signals, call: OperatorCall) -> None:
    signals.record_sum(call.result, (call["real"], 1), (call["imag"], 1))


@rule("rsub")
def _reversed_difference(signals: Signals, call: OperatorCall) -> None:
    signals.record_sum(call.result, (call["self"], -call["alpha"]), (call["other"], 1))


@rule("div")
def _quotient(signals: Signals, call: OperatorCall) -> None:
    if call.arguments.get("rounding_mode"):
        _rounding(signals, call)
    elif signals.is_signal(call["other"]):
        _nonlinear(signals, call)
    else:
        op = signals.record_copy(call.result, call["self"])
        divisor = call["other"]
        is_number = isinstance(divisor, int | float)
        signals.restate(
            op, 1 / (torch.tensor(divisor, dtype=torch.float64, device="cpu") if is_number else divisor)
        )


@rule("lerp")
def _interpolation(signals: Signals, call: OperatorCall) -> None:
    start, end, weight = call.operands
    if signals.is_signal(weight):
        signals.record_gate(call.result, call.operands)
    else:
        signals.record_sum(call.result, (start, 1 - weight), (end, weight))


@rule("where masked_fill")
def _choice(signals: Signals, call: OperatorCall) -> None:
    if call.name == "where":
        condition, chosen, other = call.operands
    else:
        other, condition, chosen = call.operands
    if signals.is_signal(condition):
        signals.record_gate(call.result, call.operands)
    elif signals.storage(condition).is_random:
        signals.record_sum(call.result, (chosen, 1), (other, 1))  # Either may pass at any element.
    else:
        signals.record_sum(call.result, (chosen, condition), (other, ~condition))


@rule("logical_xor bitwise_xor")
def _exclusive_or(signals: Signals, call: OperatorCall) -> None:
    signals.record_gate(call.result, call.operands)


@rule("floor ceil round trunc floor_divide")
def _rounding(signals: Signals, call: OperatorCall) -> None:
    signals.record_nonlinearity(call.result, call.operands, is_rounding=True)


@rule("bernoulli poisson normal heaviside polar")
def _nonlinear(signals: Signals, call: OperatorCall) -> None:
    # The forms that work in place overwrite their first operand without reading it.
    ignores_first_operand = call.function.__name__.startswith(("bernoulli_.", "normal_."))
    signals.record_nonlinearity(call.result, call.operands[1:] if ignores_first_operand else call.operands)


@rule(
    "relu leaky_relu _prelu_kernel rrelu_with_noise elu celu gelu silu mish sigmoid tanh softplus hardtanh "
    "hardsigmoid hardswish hardshrink softshrink log_sigmoid_forward threshold"
)
def _activation(signals: Signals, call: OperatorCall) -> None:
    """Guess: outside a declared neuron class, an activation function is a layer of neurons."""
    source, result = call.operands[0], call.result
    if signals.read_all(call.operands[1:]):
        refuse(signals, call, UNKNOWN_SYNAPSES)
    elif signals.within is not None:
        signals.record_nonlinearity(result, source)
    else:
        neurons = NeuronCall((signals.location.path, call.name), None, is_activation=True)
        drive = signals.read(source)
        fire = Fire(signals.location, [], signals.write(result), neurons, drive.shape, drive)
        may_count = drive.buffer in signals.after_threshold  # as in `relu(floor(v / threshold))`
        fire.spikes = spike_heights(result) if may_count else nonzero_mask(result)
        fire.site = signals.function_site()
        signals.record(fire)


@rule(
    "native_batch_norm cudnn_batch_norm miopen_batch_norm _batch_norm_no_update _native_batch_norm_legit "
    "_native_batch_norm_legit_no_training"
)
def _batch_norm(signals: Signals, call: OperatorCall) -> None:
    source, scale = call["input"], call["weight"]
    if call.arguments.get("training") or signals.read_all(call.operands[1:]):
        refuse(signals, call, SAMPLE_STATISTICS)
        return
    by_channel = (-1, *[1] * (source.ndim - 2))
    op = signals.record_sum(call.result, (source, 1 if scale is None else scale.reshape(by_channel)))
    if signals.options.keeps_values:
        epsilon = call["eps" if "eps" in call.arguments else "epsilon"]
        factor = (call["running_var"].double() + epsilon).rsqrt() * (1 if scale is None else scale)
        shift = (0 if call["bias"] is None else call["bias"]) - call["running_mean"] * factor
        signals.restate(op, factor.reshape(by_channel), shift.reshape(by_channel))


@rule("native_layer_norm native_group_norm _fused_rms_norm")
def _sample_norm(signals: Signals, call: OperatorCall) -> None:
    refuse(signals, call, SAMPLE_STATISTICS)


@rule("sum nansum mean amax amin max min any")
def _reduction(signals: Signals, call: OperatorCall) -> None:
    """Guess: only a reduction that reaches past the first two axes may be global pooling."""
    source = call["self"]
    axes = _reduced_axes(call.arguments.get("dim"), source.ndim)
    op = Reduce(signals.location, [signals.read(source)], signals.write(call.result), axes)
    if axes and axes[-1] > 1:
        op.is_pooling = True
        op.nonzero = nonzero_mask(call.result)
    signals.record(op)
    for indices in call.results[1:]:
        if signals.within is None:
            signals.record_unsupported(VARYING_INDICES, source, indices, is_readout=True)
        else:
            signals.record_copy(indices, record_winner(signals, source, axes[0], indices.ndim))


def _reduced_axes(dim: int | list[int] | None, rank: int) -> tuple[int, ...]:
    if rank == 0:
        return ()
    if isinstance(dim, int):
        return (dim % rank,)
    return tuple(sorted(axis % rank for axis in dim or range(rank)))
