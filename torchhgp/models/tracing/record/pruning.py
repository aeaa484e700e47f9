"""Keep the operations that matter, and refuse the model if one of them cannot be followed."""

from collections import defaultdict
from collections.abc import Set

from torchhgp.models.tracing.record.tape import (
    THRESHOLDS,
    Elementwise,
    Fire,
    FunctionSite,
    MatrixProduct,
    Operation,
    Output,
    Project,
    Reduce,
    Tape,
    Unsupported,
    Use,
    views_read,
)


def prune(tape: Tape, keeps_thresholds: bool = False) -> None:
    """Drop what reaches no neuron and no output, and set the `use` of every other operation and input.

    With `keeps_thresholds`, a threshold function that matters in one step is kept in all. It may turn out to
    be a layer of neurons, and then its spikes count in every step.
    """
    kept = _needed_operations(tape, frozenset())
    if keeps_thresholds:
        sites = {op.site for op in kept if isinstance(op, Elementwise) and op.site}
        if sites and any(op.site in sites and op.use == Use.NONE for op in tape.operations):
            kept = _needed_operations(tape, sites)
    tape.operations = kept
    for op in kept:
        if isinstance(op, Unsupported):
            raise op.location.refusal(op.reason)


def _needed_operations(tape: Tape, kept_sites: Set[FunctionSite]) -> list[Operation]:
    """One pass from the end of the tape, which hands each result's use on to the buffers that it reads."""
    uses: dict[int, Use] = defaultdict(lambda: Use.NONE)
    kept: list[Operation] = []
    for op in reversed(tape.operations):
        op.use = Use.NONE if op.result is None else uses[op.result.buffer]
        if op.use == Use.LAST_LAYER and op.within is None:
            op.use = Use.NEURON  # Seen from outside its class, a last layer is neurons like any other.
        if kept_sites and op.site in kept_sites:
            op.use = max(op.use, Use.OUTPUT)

        if isinstance(op, Unsupported) and op.is_readout and op.use == Use.OUTPUT:
            op = Output(op.location, op.operands[:1], None, values=op.values)  # The network ends here.
        elif isinstance(op, Reduce) and op.is_softmax and op.use == Use.LAST_LAYER:
            op = Elementwise(op.location, [], op.result, [], use=op.use)  # The denominator is a constant.

        is_neurons = isinstance(op, Fire) and not op.is_inner
        if op.use == Use.NONE and op.result is not None and not is_neurons:
            continue
        kept.append(op)
        operand_use = _use_of_operands(op)
        for at, view in enumerate(views_read(op)):
            use = operand_use if at < len(op.operands) else Use.NEURON
            uses[view.buffer] = max(uses[view.buffer], use)
    for each in tape.inputs:
        each.use = uses[each.result.buffer]
    return kept[::-1]


def _use_of_operands(op: Operation) -> Use:
    """The use that `op` makes of its operands. Most operations pass on the use of their result."""
    if isinstance(op, Output):
        return Use.OUTPUT
    if isinstance(op, Fire):
        if op.is_class_output and op.use <= Use.OUTPUT:
            return Use.LAST_LAYER
        is_smooth = op.is_inner and op.location.operator not in THRESHOLDS
        return Use.LAST_LAYER if is_smooth and op.use == Use.LAST_LAYER else Use.NEURON
    if isinstance(op, Unsupported):
        return Use.NEURON
    if isinstance(op, Project) and op.weights is not None:
        return Use.WEIGHTS
    if isinstance(op, MatrixProduct) or (isinstance(op, Elementwise) and op.is_product):
        return max(op.use, Use.FACTOR)
    return op.use
