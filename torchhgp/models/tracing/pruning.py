"""Keep the steps that matter, and refuse the model if one of them cannot be followed."""

from collections import defaultdict

from torchhgp.models.tracing.tape import Add, Fire, Output, Project, Refuse, Step, Tape, Use, reads


def prune(tape: Tape) -> None:
    """Drop what reaches no neuron and no output, and note the use of every other step and input."""
    uses: dict[int, Use] = defaultdict(lambda: Use.NONE)
    kept: list[Step] = []
    for step in reversed(tape.steps):
        step.use = Use.NONE if step.result is None else uses[step.result.buffer]
        if isinstance(step, Refuse) and step.is_readout and step.use == Use.OUTPUT:
            step = Output(step.place, step.operands[:1], None)
        if step.use or step.result is None or (isinstance(step, Fire) and not step.inner):
            kept.append(step)
            for view in reads(step):
                uses[view.buffer] = max(uses[view.buffer], _passed_back(step))
    tape.steps = kept[::-1]
    for step in tape.steps:
        if isinstance(step, Refuse):
            raise step.place.refusal(step.reason)
    for step in tape.inputs:
        step.use = uses[step.result.buffer] if step.result else Use.NONE


def _passed_back(step: Step) -> Use:
    if isinstance(step, Output):
        return Use.OUTPUT
    if isinstance(step, Fire | Refuse):
        return Use.NEURON
    if isinstance(step, Project) and step.weights is not None:
        return Use.WEIGHTS
    if isinstance(step, Add) and step.nonlinear and len(step.operands) > 1:
        return max(step.use, Use.NEURON)  # a softmax that gates another signal is no readout
    return step.use
