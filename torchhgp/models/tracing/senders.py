"""Find what each layer of neurons really sends: its spikes, a function of them, or its voltage."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from torchhgp.models.tracing.tape import Call, Fire, Project, Step, Tape, Use, View


def note_senders(tape: Tape) -> None:
    """Leave `spikes` on one `Fire` of each call, and mark the calls whose voltage goes to other neurons."""
    _fire_exposed_state(tape)
    if not any(step.sends_for for step in tape.steps):
        return
    sent: dict[Call, list[Step]] = defaultdict(list)
    fires: dict[Call, list[Fire]] = defaultdict(list)
    marked: dict[Call, list[Step]] = defaultdict(list)
    targets: dict[int, set[Hashable]] = defaultdict(set)  # the sites that a buffer goes to; None for weights
    for step in reversed(tape.steps):
        reached = targets[step.result.buffer] if step.result else set()
        if step.sends_for:
            marked[step.sends_for].append(step)
            sent[step.sends_for] += [step] if reached - {step.sends_for.site} else []
        operands = step.operands
        if isinstance(step, Fire):
            fires[step.call].append(step)
            operands, reached = [*operands, *filter(None, [step.drive])], {step.call.site}
        elif isinstance(step, Project) and step.weights is not None:
            reached = {None}
        elif step.sends_for:
            continue
        for view in operands:
            targets[view.buffer] |= reached
    usual = {(call.site, each.place) for call, steps in sent.items() for each in steps}
    for call, steps in fires.items():
        counted = [each for each in reversed(steps) if each.spikes is not None]
        call.sends_voltage = any(each.spikes is None for each in sent[call])
        if counted:
            unheard = [each for each in marked[call] if (call.site, each.place) in usual]  # as in a last step
            _count_once(counted, sent[call] or unheard[:1])


def _count_once(fires: list[Fire], senders: list[Step]) -> None:
    first = fires[0].spikes
    assert first is not None
    values = [each.spikes for each in senders if each.spikes is not None and each.spikes.shape == first.shape]
    for each in fires:
        each.spikes = None
    fires[0].spikes = np.maximum.reduce(values) if values else first


def _fire_exposed_state(tape: Tape) -> None:
    """Where code outside a neuron class reads the state that it keeps, that state stands for its neurons."""
    outputs = {step.call: step for step in tape.steps if isinstance(step, Fire) and step.loops_only}
    if not outputs:
        return
    inside: dict[int, Call] = {}
    steps: list[Step] = []
    for step in tape.steps:
        if step.within is None and not (isinstance(step, Fire) and step.call in outputs):
            for view in _exposed(step, inside):
                fire = outputs[inside.pop(view.buffer)]
                if view.shape == fire.shape:
                    steps.append(Fire(fire.place, [view], view, fire.call, view.shape, sends_for=fire.call))
        steps.append(step)
        if step.result is not None and step.within in outputs and step.within is not None:
            inside[step.result.buffer] = step.within
        elif step.result is not None:
            inside.pop(step.result.buffer, None)
    tape.steps = steps


def _exposed(step: Step, inside: dict[int, Call]) -> list[View]:
    views = [step.drive] if isinstance(step, Fire) and step.drive else step.operands
    found = {view.buffer: view for view in views if view.buffer in inside}
    return list(found.values()) if isinstance(step, Fire | Project) or step.use >= Use.NEURON else []
