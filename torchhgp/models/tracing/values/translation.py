"""Turn an operation of the tape into one that is kept, which holds its values and none of its spikes."""

import numpy as np

from torchhgp.models.projections import OUTPUT
from torchhgp.models.tracing.record.tape import (
    MAXIMA,
    Elementwise,
    Fire,
    MatrixProduct,
    Operation,
    Project,
    Rearrange,
    Reduce,
)
from torchhgp.models.tracing.values.operations import (
    Copying,
    KeptOperation,
    Reduction,
    ScaledSum,
    Unstated,
    Weighting,
)
from torchhgp.models.values.circuit import Weights

# Each reason continues a sentence that starts with the operation's location.
PRODUCT = (
    "multiplies two signals, and a synapse only weights one. Replace the gate or the attention by a sum."
)
FOLDED_MAXIMUM = (
    'takes a maximum, which no weights compute. Pass pooling="neurons", which gives neurons to a pooling '
    "layer between spikes and weights. Anywhere else, train with average pooling."
)
NONLINEAR = (
    "is no weighted sum, and no known neuron. Take it out of the model: prepare inputs before the model, and "
    "apply functions of the outputs after it."
)
READS_STATE = (
    "passes on a voltage or another state of its neurons, and a neuron sends only its output. Read its "
    "spikes, or use a neuron with no threshold."
)
UNKNOWN_VALUES = "applies random or complex numbers. Switch noise off in eval mode, and use real numbers."


def takes_maximum(op: Operation) -> bool:
    """Whether `op` pools several elements by their maximum."""
    if "max" not in op.location.operator:
        return False
    if isinstance(op, Project):
        return any(np.bincount(axis.links[OUTPUT]).max(initial=0) > 1 for axis in op.projection.axes)
    return (
        isinstance(op, Reduce) and not op.is_softmax and any(op.operands[0].shape[at] > 1 for at in op.axes)
    )


def kept_operation(op: Operation, is_pooling_layer: bool) -> list[KeptOperation]:
    """What is kept of `op`: nothing if it writes nothing. A pooling layer is one that has neurons."""
    if op.result is None:
        return []
    head = op.location, op.operands, op.result
    is_maximum = takes_maximum(op)
    reason = FOLDED_MAXIMUM if is_maximum and not is_pooling_layer else _why_unstated(op)
    if reason is not None:
        return [Unstated(*head, reason)]
    if isinstance(op, Elementwise) and op.factors is not None:
        return [ScaledSum(*head, op.factors, op.constant, [mask is not None for mask in op.masks])]
    if isinstance(op, Rearrange):
        return [Copying(*head, op.function)]
    if isinstance(op, Reduce):
        return [Reduction(*head, op.axes, op.location.operator == "mean", is_maximum)]
    if isinstance(op, Project) and op.kernel is not None:
        weights = Weights(op.kernel, op.projection.groups, op.projection.axes, op.shares)
        return [Weighting(*head, weights, op.bias, is_maximum)]
    return [Unstated(*head, UNKNOWN_VALUES)]


def _why_unstated(op: Operation) -> str | None:
    operator = op.location.operator
    if op.sends_for is not None or op.within is not None:
        return READS_STATE
    if isinstance(op, MatrixProduct) or (isinstance(op, Elementwise) and op.is_product):
        return PRODUCT
    if isinstance(op, Elementwise):
        is_sum = not op.is_nonlinear and operator not in MAXIMA and not operator.endswith("_or")
        return None if is_sum else NONLINEAR
    if isinstance(op, Reduce):
        return None if operator in ("sum", "nansum", "mean", "max", "amax") else NONLINEAR
    return NONLINEAR if isinstance(op, Fire) else None
