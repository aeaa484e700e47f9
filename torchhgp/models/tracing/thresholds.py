"""Find neurons that are written out in `forward`, around a threshold that is a function or a bare module.

The tape is rewritten so that it reads as if a neuron class had been there: thresholds fire, and a membrane
and its reset stand for the neuron.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable

import numpy as np

from torchhgp.models.tracing.membranes import Survey, Trigger, Value
from torchhgp.models.tracing.tape import Add, Call, Fire, Project, Step, Tape
from torchhgp.models.tracing.triggers import (
    earlier_than,
    families_of,
    groups_of,
    is_function,
    is_neuron,
    keeps_state,
)


def find_neurons(tape: Tape) -> bool:
    """Whether any were found. The tape must have been pruned, and must then be pruned again."""
    sites = _possible_triggers(tape)
    while any(is_threshold for _, is_threshold in sites.values()):
        survey = Survey(tape, sites)
        groups = groups_of(survey.triggers)
        kept = [group for group in groups if is_neuron(group, survey)]
        if len(kept) == len(groups):
            _rewrite(tape, survey, kept)
            return True
        dropped = {sites[each.step][0] for group in groups if group not in kept for each in group}
        sites = {step: site for step, site in sites.items() if site[0] not in dropped}
    return False


def _possible_triggers(tape: Tape) -> dict[Step, tuple[Hashable, bool]]:
    """Threshold functions, activations, and neuron modules that are called often yet keep no state."""
    fires = [step for step in tape.steps if isinstance(step, Fire) and not step.inner and step.result]
    calls, own_state = (
        Counter(each.call.site for each in fires),
        {each.call.site for each in fires if each.call.stateful},
    )
    sites: dict[Step, tuple[Hashable, bool]] = {}
    for step in tape.steps:
        if isinstance(step, Add) and step.site is not None:
            sites[step] = step.site, True
    for step in fires:
        call = step.call
        is_threshold = call.is_threshold or not call.is_activation
        if step.drive and call.site not in own_state and (calls[call.site] > 1 or not is_threshold):
            sites[step] = step.site or call.site, is_threshold
    return sites


def _rewrite(tape: Tape, survey: Survey, groups: list[list[Trigger]]) -> None:
    following: dict[Step, list[Step]] = defaultdict(list)
    fires: dict[Value, list[Fire]] = {}  # for each value that depends on a trigger, all those of its family
    holders = {step.weights.path for step in tape.steps if isinstance(step, Project) and step.weights}
    for group in groups:
        is_stateful, sites = keeps_state(group), {each.site for each in group}
        site = next((each for each in group if each.is_threshold and not is_function(each)), group[0]).site
        name, depth = _name(group, holders), max((len(each.path) for each in group if each.is_sum), default=0)
        for number, family in families_of(group, None if is_stateful else survey):
            own = [each.step.call for each in family if each.is_threshold and isinstance(each.step, Fire)]
            call = own[0] if own else Call((site, number), name)
            call.is_activation, call.stateful, call.resets = not is_stateful, is_stateful, is_stateful
            earlier = [
                each
                for each in earlier_than(family[0], sites)
                if each.is_sum or each in family[0].spikes.values()
            ]
            call.carried = [each.result.view for each in earlier[:1]]
            call.is_start = is_stateful and sites.isdisjoint(family[0].membranes)
            made = [_fire(tape, each.step, call, following[each.step]) for each in family]
            for trigger, fire in zip(family, made, strict=True):
                fires[trigger.result] = made
                following[trigger.step] += _membrane_steps(trigger, fire, depth) if is_stateful else []
    for step, value in survey.values.items():
        behind = [fires[each] for each in value.sources if each in fires]
        if value.fired and behind and not value.trigger:
            _absorb(step, value, fires.setdefault(value, behind[0]))
    tape.steps = [each for step in tape.steps for each in (step, *following.get(step, ()))]


def _name(group: list[Trigger], holders: set[str]) -> str | None:
    """That of a module which is only the neuron. Otherwise it comes from the weights before it."""
    for each in group:
        if isinstance(each.step, Fire) and each.step.call.name:
            return each.step.call.name
    path = group[0].step.place.path
    return path if path and not any(f"{each}.".startswith(f"{path}.") for each in holders) else None


def _fire(tape: Tape, step: Step, call: Call, following: list[Step]) -> Fire:
    if isinstance(step, Fire):
        step.call, step.sends_for = call, call
        return step
    assert isinstance(step, Add) and step.result is not None
    drive = step.result._replace(buffer=len(tape.sizes))
    tape.sizes.append(tape.sizes[step.result.buffer])
    fire = Fire(
        step.place,
        [],
        step.result,
        call,
        drive.shape,
        drive,
        spikes=step.spikes,
        site=step.site,
        sends_for=call,
    )
    step.result, step.nonlinear, step.spikes = drive, False, None
    following.append(fire)
    return fire


def _membrane_steps(trigger: Trigger, fire: Fire, depth: int) -> list[Step]:
    """From here on, to read the membrane is to read the neuron."""
    assert fire.result is not None
    path = trigger.path if trigger.is_sum else trigger.path[:-1][:depth]
    views = [each.view for each in path if each.view.shape == fire.shape and each.view != fire.result]
    return [Add(fire.place, [fire.result], view, [None], sends_for=fire.call) for view in views]


def _absorb(step: Step, value: Value, fires: list[Fire]) -> None:
    """A function of a neuron's spikes and its membrane depends on that neuron alone."""
    if isinstance(step, Fire):
        step.call = step.sends_for = fires[0].call
    if not isinstance(step, Add) or (not step.nonlinear and len(value.sources) == 1):
        return
    kept = [at for at, each in enumerate(value.sources) if each.fired]
    step.operands, step.masks = [step.operands[at] for at in kept], [step.masks[at] for at in kept]
    step.nonlinear, step.zeros, step.sends_for = False, None, fires[0].call
    if value.is_spikes or step.spikes is None or step.spikes.shape != fires[0].shape:
        return
    spikes = [each.spikes for each in fires if each.spikes is not None]
    if step.spikes.any() and spikes and not any(np.logical_and(step.spikes, each).any() for each in spikes):
        step.spikes = None  # the voltage after a reset, which is zero only where the neuron fired
