"""Keep the steps that matter, and refuse the model if one of them cannot be followed."""

from collections import defaultdict
from collections.abc import Hashable, Set

from torchhgp.models.tracing.tape import (
    THRESHOLDS,
    Add,
    Contract,
    Fire,
    Output,
    Project,
    Reduce,
    Refuse,
    Step,
    Tape,
    Use,
    reads,
)


def prune(tape: Tape, keeps_thresholds: bool = False) -> None:
    """Drop what reaches no neuron and no output, and note the use of every other step and input.

    With `keeps_thresholds`, a threshold function that matters in one step is kept in all: its spikes count.
    """
    kept = _needed(tape, frozenset())
    sites = {step.site for step in kept if isinstance(step, Add)} - {None} if keeps_thresholds else set()
    if sites and any(step.site in sites and not step.use for step in tape.steps):
        kept = _needed(tape, sites)
    tape.steps = kept
    for step in tape.steps:
        if isinstance(step, Refuse):
            raise step.place.refusal(step.reason)


def _needed(tape: Tape, sites: Set[Hashable]) -> list[Step]:
    uses: dict[int, Use] = defaultdict(lambda: Use.NONE)
    kept: list[Step] = []
    for step in reversed(tape.steps):
        step.use = Use.NONE if step.result is None else uses[step.result.buffer]
        if step.use == Use.LAST and step.within is None:
            step.use = Use.NEURON
        if sites and step.site in sites:
            step.use = max(step.use, Use.OUTPUT)
        if isinstance(step, Refuse) and step.is_readout and step.use == Use.OUTPUT:
            step = Output(step.place, step.operands[:1], None)
        elif isinstance(step, Reduce) and step.is_readout and step.use == Use.LAST:
            step = Add(step.place, [], step.result, [], use=step.use)
        if step.use or step.result is None or (isinstance(step, Fire) and not step.inner):
            kept.append(step)
            passed = _passed_back(step)
            for at, view in enumerate(reads(step)):
                uses[view.buffer] = max(uses[view.buffer], passed if at < len(step.operands) else Use.NEURON)
    for step in tape.inputs:
        step.use = uses[step.result.buffer] if step.result else Use.NONE
    return kept[::-1]


def _passed_back(step: Step) -> Use:
    if isinstance(step, Output):
        return Use.OUTPUT
    if isinstance(step, Fire):
        is_smooth = step.inner and step.place.operation not in THRESHOLDS
        is_last = (is_smooth and step.use == Use.LAST) or (step.closes and step.use <= Use.OUTPUT)
        return Use.LAST if is_last else Use.NEURON
    if isinstance(step, Refuse):
        return Use.NEURON
    if isinstance(step, Project) and step.weights is not None:
        return Use.WEIGHTS
    if isinstance(step, Contract) or (isinstance(step, Add) and step.zeros is not None):
        return max(step.use, Use.FACTOR)
    return step.use
