"""The operators that work element by element, and those that reduce along axes."""

import torch

from torchhgp.models.tracing.callers import call_stack
from torchhgp.models.tracing.competition import winner
from torchhgp.models.tracing.rules import INDEXING, UNKNOWN, Operation, refuse, rule
from torchhgp.models.tracing.signals import Signals
from torchhgp.models.tracing.spikes import events
from torchhgp.models.tracing.tape import Call, Fire, Reduce

CONSTANTS = (
    "zeros_like ones_like empty_like full_like rand_like randn_like randint_like new_zeros new_ones "
    "new_empty new_full new_empty_strided zero uniform is_same_size is_pinned q_scale q_zero_point qscheme"
)
COPIES = "clone neg native_dropout _fused_dropout _to_copy lift_fresh_copy alias_copy detach_copy"
STATISTICS = (
    "it divides by statistics of the signal itself, which no fixed synapses can do. Use batch normalisation "
    "with running statistics."
)


def fallback(signals: Signals, operation: Operation) -> None:
    if torch.Tag.pointwise in operation.function.tags:
        nonlinear(signals, operation)
    else:
        refuse(signals, operation, UNKNOWN)


@rule(CONSTANTS)
def _constant(signals: Signals, operation: Operation) -> None:
    for result in filter(signals.carries, operation.results):
        signals.add(result)


@rule(
    "quantize_per_tensor quantize_per_channel quantize_per_tensor_dynamic dequantize int_repr "
    "fake_quantize_per_tensor_affine_cachemask fake_quantize_per_channel_affine_cachemask "
    "_fake_quantize_per_tensor_affine_cachemask_tensor_qparams _fake_quantize_learnable_per_tensor_affine "
    "_fake_quantize_learnable_per_channel_affine _fused_moving_avg_obs_fq_helper"
)
def _quantiser(signals: Signals, operation: Operation) -> None:
    signals.add(operation.result, (operation["self"], 1))


@rule(COPIES)
def _same(signals: Signals, operation: Operation) -> None:
    source = operation.operands[0]
    if source.is_floating_point() and not operation.result.is_floating_point():
        signals.bend(operation.result, source)
    else:
        signals.add(operation.result, (source, 1))


@rule("copy fill")
def _overwrite(signals: Signals, operation: Operation) -> None:
    signals.add(operation.result, (operation.operands[1], 1))


@rule("add sub maximum minimum fmax fmin logical_or bitwise_or")
def _sum(signals: Signals, operation: Operation) -> None:
    first, second = operation.operands[:2]
    if operation.name in ("add", "sub") or (signals.carries(first) and signals.carries(second)):
        signals.add(operation.result, (first, 1), (second, operation.arguments.get("alpha", 1)))
    else:
        nonlinear(signals, operation)


@rule("rsub")
def _reversed_difference(signals: Signals, operation: Operation) -> None:
    signals.add(operation.result, (operation["self"], operation["alpha"]), (operation["other"], 1))


@rule("div")
def _quotient(signals: Signals, operation: Operation) -> None:
    if signals.carries(operation["other"]) or operation.arguments.get("rounding_mode"):
        nonlinear(signals, operation)
    else:
        signals.add(operation.result, (operation["self"], 1))


@rule("lerp")
def _blend(signals: Signals, operation: Operation) -> None:
    start, end, weight = operation.operands
    if signals.carries(weight):
        signals.gate(operation.result, operation.operands)
    else:
        signals.add(operation.result, (start, 1 - weight), (end, weight))


@rule("where masked_fill")
def _choice(signals: Signals, operation: Operation) -> None:
    if operation.name == "where":
        condition, chosen, other = operation.operands
    else:
        other, condition, chosen = operation.operands
    if signals.carries(condition):
        signals.gate(operation.result, operation.operands)
    else:
        opposite = condition if signals.storage(condition).is_random else ~condition
        signals.add(operation.result, (chosen, condition), (other, opposite))


@rule("logical_xor bitwise_xor")
def _exclusive(signals: Signals, operation: Operation) -> None:
    signals.gate(operation.result, operation.operands)


@rule("bernoulli poisson normal floor_divide heaviside")
def nonlinear(signals: Signals, operation: Operation) -> None:
    overwrites = operation.function.__name__.startswith(("bernoulli_.", "normal_."))
    signals.bend(operation.result, operation.operands[overwrites:])


@rule(
    "relu leaky_relu _prelu_kernel rrelu_with_noise elu celu gelu silu mish sigmoid tanh softplus hardtanh "
    "hardsigmoid hardswish hardshrink softshrink log_sigmoid_forward threshold"
)
def _activation(signals: Signals, operation: Operation) -> None:
    source, result = operation.operands[0], operation.result
    if signals.reads(operation.operands[1:]):
        refuse(signals, operation, UNKNOWN)
    elif signals.within is not None:
        signals.bend(result, source)
    else:
        call = Call((signals.place.path, operation.name), None, is_activation=True)
        drive = signals.read(source)
        fire = Fire(signals.place, [], signals.write(result), call, drive.shape, drive)
        fire.spikes, fire.site = events(result), (signals.place, call_stack())
        signals.record(fire)


@rule(
    "native_batch_norm cudnn_batch_norm miopen_batch_norm _batch_norm_no_update _native_batch_norm_legit "
    "_native_batch_norm_legit_no_training"
)
def _batch_norm(signals: Signals, operation: Operation) -> None:
    source, scale = operation["input"], operation["weight"]
    if operation.arguments.get("training") or signals.reads(operation.operands[1:]):
        refuse(signals, operation, STATISTICS)
    else:
        signals.add(
            operation.result, (source, 1 if scale is None else scale.reshape(-1, *[1] * (source.ndim - 2)))
        )


@rule("native_layer_norm native_group_norm _fused_rms_norm")
def _sample_norm(signals: Signals, operation: Operation) -> None:
    refuse(signals, operation, STATISTICS)


@rule("sum nansum mean amax amin max min any")
def _reduction(signals: Signals, operation: Operation) -> None:
    source, axes = operation["self"], operation.arguments.get("dim")
    axes = [axes] if isinstance(axes, int) else axes or range(source.ndim)
    axes = tuple(sorted(axis % source.ndim for axis in axes)) if source.ndim else ()
    step = Reduce(signals.place, [signals.read(source)], signals.write(operation.result), axes)
    if axes and axes[-1] > 1:
        step.is_pooling, step.pooled = True, events(operation.result)
    signals.record(step)
    for indices in operation.results[1:]:
        if signals.within is None:
            signals.refuse(source, indices, INDEXING, is_readout=True)
        else:
            signals.add(indices, (winner(signals, source, axes[0], indices.ndim), 1))
